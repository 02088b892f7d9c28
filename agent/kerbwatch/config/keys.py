"""A gateway's config: its keys and defaults, and how it is loaded."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import yaml
from msgspec import Meta, field

from kerbwatch.config.metrics import MetricsSettings
from kerbwatch.config.remote import RemoteSettings
from kerbwatch.core import topics, typed_yaml
from kerbwatch.core.errors import printable
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.core.versions import refuse_newer
from kerbwatch.formats.source import Source
from kerbwatch.mqtt.broker import Broker
from kerbwatch.outbound.thin_edge import THIN_EDGE, ThinEdge
from kerbwatch.outbound.webhook import Webhook
from kerbwatch.pipeline.pipeline import Settings
from kerbwatch.store.outbox import UPSTREAM
from kerbwatch.store.retention import StoreSettings

FORMAT_VERSION = 1


class Config(Settings, frozen=True, kw_only=True):
    gateway: str
    state_dir: Path
    local: Broker
    upstream: Broker
    sources: tuple[Source, ...]
    models: Path | None = None
    store: StoreSettings = field(default_factory=StoreSettings)
    remote: RemoteSettings = field(default_factory=RemoteSettings)
    thin_edge: ThinEdge | None = None
    alertmanager: tuple[Webhook, ...] = ()
    metrics: MetricsSettings | None = None
    log_scores: bool = False
    status_every_s: Annotated[float, Meta(ge=1, le=86_400)] = 300.0
    version: Annotated[int, Meta(ge=1)] = FORMAT_VERSION

    def __post_init__(self) -> None:
        if not topics.NAME.fullmatch(self.gateway):
            shown = printable(self.gateway, 70)
            raise BadKey("gateway", f"{shown!r} can't be part of a topic. {topics.NAME_RULE}")
        if not self.sources:
            raise BadKey("sources", 'empty. Add one, as `- {topic: "sensors/#", format: count}`.')
        filters = [source.topic for source in self.sources]
        if repeated := [topic for topic in filters if filters.count(topic) > 1]:
            raise BadKey("sources", f"two have the topic {repeated[0]!r}. Keep one of them.")
        local, upstream = ((b.host, b.port, b.client_id) for b in (self.local, self.upstream))
        if self.local.client_id and local == upstream:
            raise BadKey(
                "upstream",
                "it has the broker and `client_id` of `local`, so each link would throw the other "
                "off. Give it another `client_id`, or none.",
            )
        if len(set(self.destinations)) < len(self.destinations):
            raise BadKey("alertmanager", "two have the same name. Give each its own `name`.")

    @property
    def destinations(self) -> tuple[str, ...]:
        """The outbox's names for the places that each alert goes to."""
        alarms = [THIN_EDGE] if self.thin_edge else []
        return (UPSTREAM, *alarms, *(webhook.destination for webhook in self.alertmanager))


def parse_config(text: str, name: str) -> yaml.MappingNode:
    """Parse a config's YAML, and refuse a newer format before its keys are looked at."""
    node = typed_yaml.parse_mapping(text, name)
    for key, value in node.value:
        written = str(value.value)
        if key.value == "version" and written.isdecimal():
            subject = f"{name}:{key.start_mark.line + 1}: version: this config"
            # The first digits decide, and `int` refuses thousands of them.
            refuse_newer(subject, int(written.lstrip("0")[:20] or 0), FORMAT_VERSION)
    return node


@dataclass(frozen=True)
class ConfigFile:
    """A config with the YAML that it was read from, over which a pushed one can be laid."""

    path: Path
    node: yaml.MappingNode
    config: Config


def read_config_file(path: Path) -> ConfigFile:
    """Read and check a config file. Relative paths in it start at its folder."""
    node = parse_config(typed_yaml.read_text(path), str(path))
    return ConfigFile(path, node, typed_yaml.convert(node, Config, path.absolute().parent))


def load_config(path: Path) -> Config:
    return read_config_file(path).config
