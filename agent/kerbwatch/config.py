"""A gateway's config: its keys and defaults, and how it is loaded."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, field

from kerbwatch import topics, typed_yaml
from kerbwatch.errors import printable
from kerbwatch.formats.source import Source
from kerbwatch.mqtt.broker import Broker
from kerbwatch.pipeline import Settings
from kerbwatch.typed_yaml import BadKey

FORMAT_VERSION = 1


class StoreSettings(Struct, frozen=True, kw_only=True):
    max_mb: Annotated[float, Meta(ge=1, le=1_000_000)] = 256.0
    max_age_days: Annotated[float, Meta(gt=0, le=36_500)] = 90.0


class Config(Settings, frozen=True, kw_only=True):
    gateway: str
    state_dir: Path
    local: Broker
    upstream: Broker
    sources: tuple[Source, ...]
    models: Path | None = None
    store: StoreSettings = field(default_factory=StoreSettings)
    version: Annotated[int, Meta(ge=1)] = FORMAT_VERSION

    def __post_init__(self) -> None:
        if not topics.NAME.fullmatch(self.gateway):
            shown = printable(self.gateway, 70)
            raise BadKey("gateway", f"{shown!r} can't be part of a topic. {topics.NAME_RULE}")
        if not self.sources:
            raise BadKey("sources", 'empty. Add one, as `- {topic: "sensors/#", format: count}`.')


def load_config(path: Path) -> Config:
    """Read and check a config file. Relative paths in it start at its folder."""
    node = typed_yaml.parse_mapping(typed_yaml.read_text(path), str(path))
    return typed_yaml.convert(node, Config, path.absolute().parent)
