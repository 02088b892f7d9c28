"""The config's `remote` key, which no release can change."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from kerbwatch.core import topics
from kerbwatch.core.errors import printable
from kerbwatch.core.typed_yaml import BadKey


class RemoteSettings(Struct, frozen=True, kw_only=True):
    public_key_file: Path | None = None  # Without one, push is off.
    root_key_file: Path | None = None
    groups: tuple[str, ...] = ()
    trial_s: Annotated[float, Meta(ge=1, le=86_400)] = 300.0
    files_dir: Path | None = None  # The one folder whose files a pushed config may name.
    max_mb: Annotated[float, Meta(gt=0, le=2000)] = 64.0

    def __post_init__(self) -> None:
        for group in self.groups:
            if not topics.NAME.fullmatch(group):
                shown = printable(group, 70)
                raise BadKey("groups", f"{shown!r} can't be part of a topic. {topics.NAME_RULE}")

    @property
    def is_on(self) -> bool:
        return bool(self.public_key_file or self.root_key_file)
