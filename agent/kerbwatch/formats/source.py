"""One entry of the config's `sources`: which topics, in which format."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from kerbwatch import topics
from kerbwatch.typed_yaml import BadKey


class Source(Struct, frozen=True, kw_only=True):
    topic: str  # A subscription filter, and the name by which the pipeline knows the source.
    format: Literal["count", "position", "rain"]
    silent_after_s: Annotated[float, Meta(gt=0)] | None = None

    def __post_init__(self) -> None:
        try:
            topics.check_filter(self.topic)
        except ValueError as error:
            raise BadKey("topic", str(error)) from None
