"""The values that everything passes around.

Times are Unix seconds by the sender's clock, since delivery can lag. Numbers are finite, but not
necessarily plausible: a negative count or a latitude of 99 is a reading, and a sign of a fault.
Readings are journalled by position, so a new field goes last and has a default.
"""

from msgspec import Struct

MAX_ID_CHARS = 200


class _Value(Struct, frozen=True, gc=False, array_like=True, tag=True):
    pass


class Count(_Value, frozen=True):
    """How many passed a sensor in the interval that starts at `time_s`."""

    sensor: str
    time_s: float
    count: float
    interval_s: float | None = None  # None when the sender doesn't say.
    occupancy_pct: float | None = None
    speed_kmh: float | None = None


class Fix(_Value, frozen=True):
    """Where a vehicle was at `time_s`."""

    vehicle: str
    time_s: float
    lat: float
    lon: float
    speed_kmh: float | None = None
    route: str | None = None
    direction: str | None = None
    trip: str | None = None


class Rain(_Value, frozen=True):
    """The rainfall from `time_s` on."""

    time_s: float
    rain_mm_per_h: float


class Total(_Value, frozen=True):
    """A running total as it stood at `time_s`."""

    sensor: str
    time_s: float
    total: float
    reset_s: float | None = None  # When the device says that it last started from zero.


class Sighting(_Value, frozen=True):
    """One tracked object, first seen at `time_s`. It may be reported many times."""

    sensor: str
    time_s: float
    object_id: str


class Rate(_Value, frozen=True):
    """The window that starts at `time_s`, scaled up to an hour. Windows may overlap."""

    sensor: str
    time_s: float
    rate_per_h: float
    interval_s: float


class Passage(_Value, frozen=True):
    """A loop becoming occupied, or clear."""

    sensor: str
    time_s: float
    occupied: bool


class Presence(_Value, frozen=True):
    """A sensor's device said that it is online, or its broker said that it is not."""

    sensor: str
    time_s: float  # Of arrival, or 0 if that is unknown, unless `is_dated`.
    online: bool
    is_dated: bool = False  # By the device, which may then send what it counted while offline.


Tally = Total | Sighting | Rate | Passage
"""What a device sends in place of a count per interval; `kerbwatch.tallies` makes counts of it."""

Reading = Count | Fix | Rain | Tally | Presence
