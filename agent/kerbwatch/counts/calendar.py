"""Place an interval in the local week."""

import functools
from collections.abc import Mapping
from datetime import date, datetime, timedelta, tzinfo
from typing import Any, NamedTuple

from kerbwatch.core.times import DAY_S, HOUR_S

QUARTER_S = 900
WEEK_S = 7 * DAY_S
SATURDAY, SUNDAY = 5, 6
# Files and devices garble the hours around a clock change: doubled, empty or negative counts.
CLOCK_CHANGE_S = 2 * HOUR_S


class Moment(NamedTuple):
    """The middle of an interval, by the local clock."""

    day: int  # Since 1970.
    second: float  # Of the day.
    holiday: str | None
    clocks_changing: bool
    weekday: int
    hour: int
    day_off: bool

    @property
    def week_s(self) -> float:
        return self.weekday * DAY_S + self.second

    @property
    def sunday_s(self) -> float:
        return SUNDAY * DAY_S + self.second


def weekday_of(day: Any) -> Any:
    """Return 0 for a Monday, of a day since 1970 or an array of them."""
    return (day + 3) % 7


def date_of(day: int) -> date:
    return date(1970, 1, 1) + timedelta(days=day)


def slot_length_s(step_s: int) -> int:
    """Return how finely the week is divided for sensors that count every `step_s`."""
    if step_s <= QUARTER_S:
        return QUARTER_S
    return step_s if DAY_S % step_s == 0 else HOUR_S


def slots_a_week(step_s: int) -> int:
    return WEEK_S // slot_length_s(step_s)


class Calendar:
    def __init__(self, zone: tzinfo, holidays: Mapping[str, str]) -> None:
        self._zone = zone
        epoch = date_of(0)
        self.holidays = {(date.fromisoformat(d) - epoch).days: n for d, n in holidays.items()}
        self._quarter_offset_s = functools.lru_cache(64)(self._look_up)

    def at(self, time_s: float) -> Moment:
        days, second = divmod(time_s + self.offset_s(time_s), DAY_S)
        day, hour = int(days), int(second // HOUR_S)
        weekday, holiday = weekday_of(day), self.holidays.get(day)
        changing = self.is_near_clock_change(time_s)
        day_off = weekday >= SATURDAY or holiday is not None
        return Moment(day, second, holiday, changing, weekday, hour, day_off)

    def offset_s(self, time_s: float) -> float:
        return self._quarter_offset_s(time_s // QUARTER_S)

    def is_near_clock_change(self, time_s: float) -> bool:
        return self.clocks_change(time_s - CLOCK_CHANGE_S, time_s + CLOCK_CHANGE_S)

    def clocks_change(self, from_s: float, until_s: float) -> bool:
        return self.offset_s(from_s) != self.offset_s(until_s)

    def _look_up(self, quarter: float) -> float:
        offset = datetime.fromtimestamp(quarter * QUARTER_S, self._zone).utcoffset()
        return offset.total_seconds() if offset else 0.0
