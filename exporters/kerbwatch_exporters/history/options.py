"""What a user can say about history files, where the files don't say it themselves."""

import datetime
from dataclasses import dataclass

DATE_ORDERS = ("day-first", "month-first", "year-first")
COLUMN_ROLES = (
    *("time", "sensor", "count", "occupancy", "speed", "name"),
    *("vehicle", "lat", "lon", "route", "direction", "trip", "rain", "ignore"),
)
KMH_PER_UNIT = {"kmh": 1.0, "mph": 1.609344, "ms": 3.6, "knots": 1.852}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the flag of that name. None leaves the matter to the file."""

    timezone: str | None = None
    date_order: str | None = None  # One of DATE_ORDERS.
    date: datetime.date | None = None
    day_starts_at: int | None = None
    times_mark: str | None = None  # "start" or "end".
    columns: tuple[tuple[str, str], ...] = ()  # A role, and a heading or a column's number.
    sensor_name: str | None = None
    repeats: str | None = None  # "first" or "sum".
    missing: tuple[str, ...] = ()
    decimal: str | None = None  # "point" or "comma".
    hourly_rates: bool = False
    speed_unit: str | None = None  # A key of KMH_PER_UNIT.
    encoding: str | None = None
    sheets: tuple[str, ...] = ()
