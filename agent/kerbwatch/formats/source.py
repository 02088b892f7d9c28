"""One entry of the config's `sources`: which topics, in which format, and how to read them."""

from datetime import UTC, datetime
from math import inf
from typing import Annotated, Literal

from msgspec import Meta, Struct

from kerbwatch.core import topics
from kerbwatch.core.errors import InputError, printable, suggest
from kerbwatch.core.times import time_zone
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.formats import paths
from kerbwatch.formats.catalog import FORMATS
from kerbwatch.formats.clock import EPOCH_UNITS_S
from kerbwatch.formats.names import Names, mask_serials
from kerbwatch.formats.values import MAX_INTERVAL_S, Unreadable, identifier

Kind = Literal["interval", "cumulative", "object", "event", "rate", "passage", "position", "rain"]
Part = Literal[
    "sensor", "vehicle", "time", "end", "interval_s", "count", "total", "object_id", "rate_per_h",
    "state", "occupancy", "speed", "lat", "lon", "route", "direction", "trip", "rain_mm_per_h",
]  # fmt: skip

KIND_OF_PART: dict[Part, Kind] = {
    "lat": "position",
    "count": "interval",
    "total": "cumulative",
    "rate_per_h": "rate",
    "object_id": "object",
    "rain_mm_per_h": "rain",
    "state": "passage",
}

_VALUE_PARTS = ("count", "total", "rate_per_h")
_SCALED_PARTS = (*_VALUE_PARTS, "occupancy", "speed", "lat", "lon", "interval_s", "rain_mm_per_h")
_EVERY_FORMAT = ("topic", "format", "silent_after_s", "timezone", "names")


class Source(Struct, frozen=True, kw_only=True):
    topic: str  # A subscription filter.
    format: str
    silent_after_s: Annotated[float, Meta(gt=0)] | None = None
    timezone: str | None = None
    names: dict[str, str] = {}
    sensor: str | None = None
    vehicle: str | None = None
    kind: Kind | None = None
    interval_s: Annotated[float, Meta(ge=1, le=MAX_INTERVAL_S)] | None = None
    time_is: Literal["start", "end"] | None = None
    on_change: bool | None = None
    field: tuple[str, ...] = ()
    cumulative: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    zone: tuple[str, ...] = ()
    paths: dict[Part, tuple[str, ...]] = {}
    scale: dict[Part, float] = {}
    split: Annotated[str, Meta(min_length=1)] | None = None
    items: str | None = None
    where: dict[str, tuple[str, ...]] = {}
    time_format: str | None = None
    speed_unit: Literal["km/h", "m/s", "mph", "knots"] | None = None
    occupancy_unit: Literal["percent", "fraction"] | None = None

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            shown = printable(self.format, 60)
            raise BadKey("format", f"{shown!r} is not known. {suggest(self.format, FORMATS)}")
        for key in self.__struct_fields__:
            if getattr(self, key) not in (None, (), {}) or key == "topic":
                try:
                    self._check(key)
                except (ValueError, InputError, Unreadable) as error:
                    raise BadKey(key, str(error)) from None
        if self.interval_s is None and (need := self._need_for_interval()):
            raise BadKey("interval_s", f"missing, and {need}. Add it, as `interval_s: 300`.")

    @property
    def name(self) -> str:
        """What the pipeline, the store and alerts call this source: `topic`, less mapped ids."""
        hidden = Names(self.names).hide(self.topic) if self.names else self.topic
        return mask_serials(hidden) if self.template else hidden

    @property
    def filters(self) -> tuple[str, ...]:
        """What to subscribe to: `topic`, and where its devices say that they are offline."""
        levels = topics.unshared(self.topic).split("/")  # Every gateway must hear of a death.
        marker, ending = FORMATS[self.format].last_will or (None, "")
        if marker not in levels or levels[levels.index(marker) + 1 :] == ["#"]:
            return (self.topic,)
        will = "/".join([*levels[: levels.index(marker)], ending])
        return tuple(dict.fromkeys((self.topic, will)))

    @property
    def template(self) -> str | None:
        return self.sensor or self.vehicle

    @property
    def mapped_kind(self) -> Kind | None:
        """The kind of reading that `kind` or `paths` asks for."""
        return self.kind or next((k for p, k in KIND_OF_PART.items() if p in self.paths), None)

    @property
    def sends_on_change(self) -> bool:
        """Whether a running total that isn't sent has stayed as it was."""
        return FORMATS[self.format].on_change if self.on_change is None else self.on_change

    def _check(self, key: str) -> None:
        entry = FORMATS[self.format]
        further = entry.keys
        if key not in _EVERY_FORMAT + further:
            keys = ", ".join(_EVERY_FORMAT[2:] + further)
            raise ValueError(f"format {self.format} has no use for this. It takes: {keys}.")
        value = getattr(self, key)
        match key:
            case "topic":
                topics.check_filter(value)
            case "timezone":
                time_zone(value)
            case "names":
                for text in (*value, *value.values()):
                    identifier(text, "each id and name")
            case "sensor" | "vehicle":
                paths.check_template(value)
            case "kind" if value not in entry.kinds:
                raise ValueError(f"format {self.format} takes only: {', '.join(entry.kinds)}.")
            case "labels" if entry.labels:
                for label in set(value) - set(entry.labels):
                    raise ValueError(f"{label!r} is not known. {suggest(label, entry.labels)}")
            case "paths":
                self._check_paths()
            case "scale":
                for part, factor in value.items():
                    if part not in _SCALED_PARTS or not 0 < factor < inf:
                        raise ValueError(f"give a factor above 0, for: {', '.join(_SCALED_PARTS)}.")
            case "items":
                paths.steps(value)
            case "where":
                for path in value:
                    paths.steps(path)
            case "time_format" if value not in EPOCH_UNITS_S:
                _check_time_format(value)

    def _check_paths(self) -> None:
        values = [part for part in self.paths if part in KIND_OF_PART]
        if len({KIND_OF_PART[part] for part in values} | {self.mapped_kind}) > 1:
            raise ValueError(f"a source has one kind of reading. Keep one of kind, {values}.")
        for part, given in self.paths.items():
            if part in ("speed", "occupancy") and len(given) > 1:
                if len(given) != len(self.paths.get("count", ())):
                    raise ValueError(f"give {part} one path, or one for each of count's.")
            elif not given or (len(given) > 1 and part not in (*_VALUE_PARTS, "time")):
                raise ValueError(f"give {part} one path.")
            for path in given:
                paths.steps(path)

    def _need_for_interval(self) -> str | None:
        if FORMATS[self.format].states_interval or self.paths.keys() & {"end", "interval_s"}:
            return None
        if self.mapped_kind == "rate":
            return "a rate needs the length of its window"
        if self.time_is == "end" and self.mapped_kind in ("interval", None):
            return "`time_is: end` needs the interval's length"
        if self.kind == "interval" and self.format in ("chirpstack", "things-stack"):
            return "an uplink's time is the end of an interval, whose length it doesn't give"
        return None


def _check_time_format(layout: str) -> None:
    sample = datetime(2031, 11, 23, 17, tzinfo=UTC)
    try:
        read = datetime.strptime(sample.strftime(layout), layout)
    except Exception:  # strptime lets a regex error through for a repeated directive.
        read = None
    if read is None or read.replace(tzinfo=UTC) != sample:
        raise ValueError(
            'give the date and the hour as for strptime, such as "%d/%m/%Y %H:%M", '
            f"or one of: {', '.join(EPOCH_UNITS_S)}. ISO 8601 needs no time_format."
        )
