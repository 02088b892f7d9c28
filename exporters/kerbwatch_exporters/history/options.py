"""What a user can say about history files, where the files don't say it themselves."""

import codecs
import datetime
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

DateOrder = Literal["day-first", "month-first", "year-first"]
DATE_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
COLUMN_ROLES = (
    *("time", "sensor", "count", "occupancy", "speed", "name"),
    *("vehicle", "lat", "lon", "route", "direction", "trip", "rain", "ignore"),
)
KMH_PER_UNIT = {"kmh": 1.0, "mph": 1.609344, "ms": 3.6, "knots": 1.852}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the flag of that name. None leaves the matter to the file."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    date: datetime.date | None = None
    day_starts_at: int | None = None
    times_mark: str | None = None  # "start" or "end".
    columns: tuple[tuple[str, str], ...] = ()  # A role, and a heading or a column's number.
    sensor_name: str | None = None
    repeats: str | None = None  # "first" or "sum".
    missing: tuple[str, ...] = ()
    decimal: str | None = None  # "point" or "comma".
    hourly_rates: bool = False
    running_totals: bool = False
    speed_unit: str | None = None  # A key of KMH_PER_UNIT.
    encoding: str | None = None
    sheets: tuple[str, ...] = ()
    layout: Path | None = None  # A layout file, or a bundle.


def check_encoding(name: str) -> str:
    """Return Python's name for an encoding, or raise ValueError."""
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f"{name!r} is no encoding. Try utf-8 or cp1252.") from None
    return codecs.lookup(name).name.removesuffix("-sig")


def check_sensor_name(template: str) -> str:
    if re.search("[{}]", re.sub(r"\{(sensor|file|sheet|folder)\}", "", template)):
        raise ValueError("only {sensor}, {file}, {sheet} and {folder} can be filled in.")
    return template
