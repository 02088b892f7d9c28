"""List every format: its module in `devices/`, and what a source of it may say.

A module has `read(message)`, which adds the message's readings, and `recognise(message)`, which
tells `kerbwatch discover` whether a message is of its format.
"""

import importlib
from dataclasses import dataclass
from types import ModuleType

MEASURED_KINDS = ("interval", "cumulative", "rate", "passage")

_MEASURE = ("kind", "interval_s", "time_is", "on_change")
_NAMED_VALUES = (*_MEASURE, "field", "cumulative")
_MAPPING = ("paths", "items", "where", "time_format", "speed_unit", "occupancy_unit")


@dataclass(frozen=True)
class Format:
    module: str
    keys: tuple[str, ...] = ()  # Beyond those that every source has.
    kinds: tuple[str, ...] = MEASURED_KINDS  # The values that `kind` may have.
    labels: tuple[str, ...] = ()  # The values that `labels` may have, if they are fixed.
    on_change: bool = False  # The default of that key.
    timezone: str | None = None  # Of times without an offset, if the format lays it down.
    states_interval: bool = False  # Whether a rate's message can give its own window.
    topic_is_private: bool = False
    # Where its devices say that they are offline: a level of the source's topic, and what
    # replaces the topic from there on.
    last_will: tuple[str, str] | None = None

    def load(self) -> ModuleType:
        """Import the module. Only those in use are loaded, as protobuf costs memory."""
        return importlib.import_module(f"kerbwatch.formats.devices.{self.module}")


FORMATS = {
    "count": Format("native", ("interval_s",)),
    "position": Format("native"),
    "rain": Format("native"),
    "json": Format(
        "mapped",
        ("sensor", "vehicle", *_MEASURE, *_MAPPING, "scale", "split"),
        kinds=(*MEASURED_KINDS, "object", "event", "position", "rain"),
    ),
    "hsl-hfp": Format("hsl_hfp"),
    "gtfs-rt": Format("gtfs_rt"),
    "nmea": Format("nmea", ("vehicle",)),
    "owntracks": Format("owntracks", ("vehicle",), topic_is_private=True),
    "teltonika": Format("teltonika", ("vehicle",)),
    "axis-aoa": Format(
        "axis_aoa",
        ("sensor", "labels", "interval_s", "on_change"),
        labels=("car", "bus", "truck", "bike", "other", "human"),
        on_change=True,
        last_will=("event", "event/connection"),
    ),
    "frigate": Format(
        "frigate", ("sensor", "labels", "zone", "interval_s"), last_will=("events", "available")
    ),
    "milesight": Format(
        "milesight", ("sensor", "kind", "interval_s"), kinds=("interval", "cumulative")
    ),
    "xovis": Format("xovis", ("sensor", "field")),
    "sensorthings": Format("sensorthings", ("sensor", *_MEASURE), states_interval=True),
    "fiware": Format(
        "fiware",
        ("sensor", "kind", "interval_s", "time_is"),
        kinds=("interval", "rate"),
        timezone="UTC",
        states_interval=True,
    ),
    "digitraffic-tms": Format("digitraffic_tms"),
    "chirpstack": Format("chirpstack", ("sensor", *_NAMED_VALUES)),
    "things-stack": Format("things_stack", ("sensor", *_NAMED_VALUES)),
    "senml": Format("senml", _NAMED_VALUES),
    "sparkplug-b": Format("sparkplug_b", _NAMED_VALUES, on_change=True),
}
