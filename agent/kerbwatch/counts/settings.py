"""The `counts` section of the config."""

from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta, Struct, structs

from kerbwatch.counts.detectors import DETECTORS

if TYPE_CHECKING:
    DetectorName = str
else:
    DetectorName = Literal[tuple(DETECTORS)]
SensorKind = Literal["flow_drop", "flow_surge", "queue", "unusual_pattern", "sensor_fault"]
Budget = Annotated[float, Meta(ge=0.01, le=100)]


class SensorSettings(Struct, frozen=True, kw_only=True):
    """What may be set for one sensor. None leaves it to the bundle."""

    alerts_per_month: Budget | None = None
    silent_after_s: Annotated[float, Meta(ge=30)] | None = None
    max_per_hour: Annotated[float, Meta(gt=0)] | None = None
    thresholds: dict[DetectorName, Annotated[float, Meta(ge=0)]] = {}
    mute: tuple[SensorKind, ...] | None = None  # An empty one undoes that of a pattern.

    def mutes(self, kind: SensorKind) -> bool:
        return kind in (self.mute or ())


_DEFAULTS = SensorSettings()


class CountSettings(Struct, frozen=True, kw_only=True):
    alerts_per_month: Budget | None = None
    new_level_after_days: Annotated[int, Meta(ge=2, le=28)] = 7
    sensors: dict[str, SensorSettings] = {}  # By name, or by a pattern with * and ?.

    def of(self, sensor: str) -> SensorSettings:
        """Return a sensor's settings: later patterns override earlier ones, and its name all."""
        entries = [entry for key, entry in self.sensors.items() if fnmatchcase(sensor, key)]
        if sensor in self.sensors:
            entries.append(self.sensors[sensor])
        merged = _DEFAULTS
        for entry in entries:
            given = {
                key: value
                for key, value in structs.asdict(entry).items()
                if value not in (None, {})
            }
            merged = structs.replace(merged, **given)
        return merged
