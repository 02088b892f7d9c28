"""A layout: which rows and columns of a table hold what, and in which units, date order and zone.

Guessing yields one, a person may correct it, and reading follows it. A column goes by its heading,
or by its number.
"""

import re
from collections.abc import Callable, Iterator
from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from kerbwatch.core.errors import InputError
from kerbwatch.core.times import time_zone
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch_exporters.history.options import DateOrder, check_encoding, check_sensor_name

VERSION = 1
BUNDLE_SECTION = "layouts"
DATE_PLACES = ("title", "sheet", "file")
OFFSET = r"(?:([+-]) ?([01]?\d)(?::?([0-5]\d))?)"

TimeFormat = Literal[
    "text", "yyyymmdd", "yymmdd", "ddmmyyyy", "spreadsheet",
    "unix-s", "unix-ms", "unix-us", "unix-ns",
]  # fmt: skip
ClockFormat = Literal[
    "text", "hours", "intervals", "seconds", "day-fraction", "hh.mm", "hh.mm.ss", "hhmm", "hhmmss"
]
Line = Annotated[int, Meta(ge=0)]
Columns = tuple[str, ...]

# The keys whose values are columns. In the others that are mappings, the keys are.
_COLUMN_KEYS = (
    *("time", "clock", "minute", "second", "am_pm", "offset_column", "sensor", "count", "interval"),
    *("vehicle", "route", "direction", "trip", "lat", "lon", "position", "speed", "occupancy"),
    *("rain", "name", "road", "position_m", "lane", "fill_down", "unused"),
)
_MAPPINGS_BY_COLUMN = ("across", "skip_rows", "row_starts")


class Layout(Struct, kw_only=True, omit_defaults=True):
    """Each field is a line of a layout file, and is described in docs/history-files.md."""

    holds: Literal["counts", "fixes", "rain", "sites"]
    unsettled: bool = False
    files: tuple[str, ...] = ()
    heading_line: Line | None = None
    first_line: Line | None = None

    time: Columns = ()
    time_format: TimeFormat = "text"
    date_order: DateOrder | None = None
    date: str | None = None
    clock: str | None = None
    clock_format: ClockFormat = "text"
    clock_from: Literal[0, 1] = 0
    intervals_a_day: Annotated[int, Meta(ge=1, le=86_400)] = 24
    minute: str | None = None
    second: str | None = None
    am_pm: str | None = None
    day_starts_at: Annotated[float, Meta(ge=0, lt=24)] | None = None
    times_mark: Literal["start", "end"] | None = None
    timezone: str | None = None
    offset: str | None = None
    offset_column: str | None = None

    sensor: Columns = ()
    sensor_in_heading: bool = False
    sensor_name: str | None = None
    count: Columns = ()
    across: dict[str, str] = {}
    across_dates: bool = False
    row_starts: dict[str, dict[str, str]] = {}
    counts_are: Literal["counts", "hourly-rates", "running-totals"] = "counts"
    interval: str | None = None

    vehicle: str | None = None
    route: str | None = None
    direction: str | None = None
    trip: str | None = None
    lat: Columns = ()
    lon: Columns = ()
    position: str | None = None
    position_order: Literal["lat-lon", "lon-lat"] | None = None

    speed: str | dict[str, str] | None = None
    speed_unit: Literal["kmh", "mph", "ms", "knots"] | None = None
    occupancy: str | dict[str, str] | None = None
    occupancy_unit: Literal["percent", "fraction"] | None = None
    rain: str | None = None
    rain_unit: Literal["mm/h", "mm", "in/h", "in"] | None = None

    name: str | None = None
    road: str | None = None
    position_m: str | None = None
    lane: str | None = None

    decimal: Literal["point", "comma"] | None = None
    missing: tuple[str, ...] = ()
    repeats: Literal["first", "sum"] | None = None
    fill_down: Columns = ()
    skip_rows: dict[str, tuple[str, ...]] = {}
    unused: Columns = ()

    def __post_init__(self) -> None:
        checks: dict[str, Callable[[str], object]] = {
            "timezone": time_zone,
            "sensor_name": check_sensor_name,
            "date": _check_date,
            "offset": _check_offset,
        }
        for key, check in checks.items():
            try:
                if (value := getattr(self, key)) is not None:
                    check(value)
            except (InputError, ValueError) as error:
                raise BadKey(key, str(error)) from None
        for key, clocks in (("across", [self.across]), ("row_starts", self.row_starts.values())):
            for text in (text for some in clocks for text in some.values()):
                if not re.fullmatch(r"\d\d?:[0-5]\d(:[0-5]\d)?", text):
                    raise BadKey(key, f"{text!r} is no time of day. Write it as 08:00.")
        if self.holds == "fixes" and isinstance(self.speed, dict):
            raise BadKey("speed", "fixes have one column of speeds.")
        if len(self.time) not in (0, 1, 3):
            raise BadKey("time", "give one column, or three: the year, the month and the day.")

    def lacks(self) -> str | None:
        """Return what must be added before anything can be read by this layout."""
        counts = (
            self.count
            or self.across
            or self.across_dates
            or isinstance(self.speed or self.occupancy, str)
        )
        placed = (self.lat and self.lon) or (self.position and self.position_order)
        needs = {
            "`time` or `date`": self.holds == "sites"
            or self.time
            or self.date
            or self.across_dates,
            "`count` or `across`": self.holds != "counts" or counts,
            "`lat` and `lon`, or `position` and `position_order`": placed
            or not (self.holds == "fixes" or self.lat or self.lon or self.position),
            "`rain` and `rain_unit`": self.holds != "rain" or (self.rain and self.rain_unit),
            "`sensor`": self.holds != "sites" or self.sensor,
            "`speed_unit`": not self.speed or self.speed_unit,
            "`occupancy_unit`": not self.occupancy or self.occupancy_unit,
        }
        return next((keys for keys, given in needs.items() if not given), None)

    def merged(self, other: "Layout") -> "Layout | None":
        """Return one layout for the files of both, unless they contradict each other."""
        either = {
            key: getattr(self, key) or getattr(other, key) for key in ("date_order", "decimal")
        }
        if any(getattr(other, key) not in (None, value) for key, value in either.items()):
            return None
        # A column or a row of totals that one file lacks, or leaves empty, contradicts nothing.
        listed = ["files", "unused", *(["count"] if self.sensor_in_heading else [])]
        either |= {k: tuple(dict.fromkeys(getattr(self, k) + getattr(other, k))) for k in listed}
        either["skip_rows"] = {
            column: tuple(
                sorted({*self.skip_rows.get(column, ()), *other.skip_rows.get(column, ())})
            )
            for column in self.skip_rows | other.skip_rows
        }
        both = replace(self, **either)
        return (
            both
            if both == replace(other, **either) and not {*both.count} & {*both.unused}
            else None
        )

    def columns(self) -> Iterator[tuple[str, str]]:
        """Yield each column that is named, after the key that names it."""
        for key in _COLUMN_KEYS:
            value = getattr(self, key) or ()
            value = value.values() if isinstance(value, dict) else value
            yield from ((key, c) for c in ([value] if isinstance(value, str) else value))
        for key in _MAPPINGS_BY_COLUMN:
            yield from ((key, column) for column in getattr(self, key))

    def renamed(self, rename: Callable[[str], str | None]) -> "Layout":
        """Return the layout with other names for its columns, and without those that get none."""
        changes: dict[str, object] = {}
        for key in _COLUMN_KEYS:
            value = getattr(self, key)
            if isinstance(value, str):
                changes[key] = rename(value)
            elif isinstance(value, dict):
                pairs = ((rename(count), rename(column)) for count, column in value.items())
                changes[key] = dict(filter(all, pairs))
            elif value:
                changes[key] = tuple(filter(None, map(rename, value)))
        for key in _MAPPINGS_BY_COLUMN:
            changes[key] = {new: v for c, v in getattr(self, key).items() if (new := rename(c))}
        return replace(self, **changes)


class Layouts(Struct, kw_only=True, omit_defaults=True):
    """A layout file, or a bundle's section: a layout for each kind of table in some files."""

    version: int
    encoding: str | None = None  # Of text that is not Unicode.
    sheets: tuple[str, ...] = ()
    tables: tuple[Layout, ...] = ()

    def __post_init__(self) -> None:
        try:
            self.encoding = self.encoding and check_encoding(self.encoding)
        except ValueError as error:
            raise BadKey("encoding", str(error)) from None


def clock_seconds(text: str) -> int:
    """Return the seconds after midnight of a layout's 08:00 or 08:00:30."""
    return sum(
        int(part) * unit_s for part, unit_s in zip(text.split(":"), (3600, 60, 1), strict=False)
    )


def _check_date(text: str) -> None:
    try:
        if text not in DATE_PLACES:
            date.fromisoformat(text)
    except ValueError:
        raise ValueError(
            f"write it as 2026-03-02, or as one of {', '.join(DATE_PLACES)}."
        ) from None


def _check_offset(text: str) -> None:
    if not re.fullmatch(OFFSET, text):
        raise ValueError("write it as +02:00.")
