"""One entry of the config's `sources`: which topics, in which format, and how to read them."""

from datetime import UTC, datetime
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from kerbwatch.core import topics
from kerbwatch.core.errors import InputError, printable, suggest
from kerbwatch.core.times import time_zone
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.formats import paths
from kerbwatch.formats.clock import EPOCH_UNITS_S
from kerbwatch.formats.names import Names, mask_serials
from kerbwatch.formats.values import MAX_INTERVAL_S, Unreadable, identifier

Kind = Literal["interval", "cumulative", "object", "rate", "passage", "position", "rain"]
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
AXIS_LABELS = ("car", "bus", "truck", "bike", "other", "human")

_EVERY_FORMAT = ("topic", "format", "silent_after_s", "timezone", "names")
_MEASURE = ("kind", "interval_s", "time_is", "on_change")
_NAMED_VALUES = (*_MEASURE, "field", "cumulative")
_MAPPING = ("paths", "items", "where", "time_format", "speed_unit", "occupancy_unit")

FORMATS: dict[str, tuple[str, tuple[str, ...]]] = {  # Name -> its module, and its further keys.
    "count": ("native", ("interval_s",)),
    "position": ("native", ()),
    "rain": ("native", ()),
    "json": ("mapped", ("sensor", "vehicle", *_MEASURE, *_MAPPING)),
    "hsl-hfp": ("hsl_hfp", ()),
    "gtfs-rt": ("gtfs_rt", ()),
    "nmea": ("nmea", ("vehicle",)),
    "owntracks": ("owntracks", ("vehicle",)),
    "teltonika": ("teltonika", ("vehicle",)),
    "axis-aoa": ("axis_aoa", ("sensor", "labels", "interval_s", "on_change")),
    "frigate": ("frigate", ("sensor", "labels", "zone", "interval_s")),
    "milesight": ("milesight", ("sensor", "kind", "interval_s")),
    "xovis": ("xovis", ("sensor", "field")),
    "sensorthings": ("sensorthings", ("sensor", *_MEASURE)),
    "fiware": ("fiware", ("interval_s", "time_is")),
    "digitraffic-tms": ("digitraffic_tms", ()),
    "chirpstack": ("chirpstack", ("sensor", *_NAMED_VALUES)),
    "things-stack": ("things_stack", ("sensor", *_NAMED_VALUES)),
    "senml": ("senml", _NAMED_VALUES),
    "sparkplug-b": ("sparkplug_b", _NAMED_VALUES),
}
_KINDS: dict[str, tuple[str, ...]] = {"json": get_args(Kind), "milesight": get_args(Kind)[:2]}
_MEASURED_KINDS = ("interval", "cumulative", "rate", "passage")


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
    def template(self) -> str | None:
        return self.sensor or self.vehicle

    @property
    def mapped_kind(self) -> Kind | None:
        """The kind of reading that `kind` or `paths` asks for."""
        return self.kind or next((k for p, k in KIND_OF_PART.items() if p in self.paths), None)

    @property
    def sends_on_change(self) -> bool:
        """Whether a running total that isn't sent has stayed as it was."""
        by_default = self.format in ("axis-aoa", "sparkplug-b")
        return by_default if self.on_change is None else self.on_change

    def _check(self, key: str) -> None:
        further = FORMATS[self.format][1]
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
            case "kind" if value not in (kinds := _KINDS.get(self.format, _MEASURED_KINDS)):
                raise ValueError(f"format {self.format} takes only: {', '.join(kinds)}.")
            case "labels" if self.format == "axis-aoa":
                for label in set(value) - set(AXIS_LABELS):
                    raise ValueError(f"{label!r} is not known. {suggest(label, AXIS_LABELS)}")
            case "paths":
                self._check_paths()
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
            if not given or (
                len(given) > 1 and part not in ("count", "total", "rate_per_h", "time")
            ):
                raise ValueError(f"give {part} one path.")
            for path in given:
                paths.steps(path)

    def _need_for_interval(self) -> str | None:
        if self.format == "sensorthings" or "end" in self.paths or "interval_s" in self.paths:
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
