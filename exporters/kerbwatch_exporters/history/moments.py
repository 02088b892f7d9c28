"""Read one cell as a date, a time of day, or both."""

import re
from datetime import date
from functools import lru_cache
from math import isnan, nan
from typing import NamedTuple
from unicodedata import normalize

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.calendar_words import is_weekday, month_number

Days = tuple[float, float, float]  # Since 1970, if day, month or year comes first. NaN: it can't.

_NO_DAYS = (nan, nan, nan)
_EPOCH = date(1970, 1, 1).toordinal()
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
    **dict.fromkeys(("cst", "ist"), nan),  # Several zones use each, so --timezone decides.
}
_FILLERS = re.compile(
    "t|at|of|del?|um|uhr|h|hrs?|klo?|u|à|às|alle|st|nd|rd|th|er|feira|[\u0433\u0440年月日년월일]"
)
_HALF = r"(?: ?([ap])\.? ?m\b\.?)"
_CLOCK = rf"(\d{{1,2}})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?{_HALF}?"
_TIME_OF_DAY = re.compile(
    rf"(?<![\d:])(?=\d{{1,2}}(?::\d\d|{_HALF.replace('([ap])', '[ap]')})){_CLOCK}(?![\d:])"
)
_UNTIL = re.compile(rf" ?(?:-|to|bis|à|a|~) ?{_CLOCK}$")
_OFFSET = re.compile(
    rf" ?(?:({'|'.join(_ZONE_HOURS)})\b)? ?(?:([+-])(\d\d?)(?::?(\d\d))?(?![\d:]))?"
    r"(?: ?\[.*\]| \(.*\)| [a-z]{3,4}$)?"
)
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"[\u2013\u2014\u2212]", "-"),
        (r"^(\d{4})(\d\d)(\d\d)[t _-](\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3t\4:\5:\6"),
        (r"^(\d{4})(\d\d)(\d\d)[t _-](\d\d?):?(\d\d)", r"\1-\2-\3t\4:\5"),
        (r"^(\d{4}-\d\d-\d\d)[t _-](\d\d)[-_](\d\d)[-_](\d\d)", r"\1t\2:\3:\4"),
        (r"^(\d{4}-\d\d-\d\d)[_-](\d\d)[-_](\d\d)$", r"\1t\2:\3"),
        (r"(?<= )(\d\d?)\.(\d\d)\.(\d\d(?:\.\d+)? [ap]m)$", r"\1:\2:\3"),
        (r"(?<=\d{4}):(?=\d\d:\d\d)", " "),
        (r"(?<=\d) ?(?:h|時|时|시) ?(\d\d)(?:分|분)?", r":\1"),
        (r"(^| )(\d\d?) ?h? ?- ?(\d\d?) ?(?:h|uhr|時|时|시)$", r"\1\2:00-\3:00"),
        (r"(^|(?<=\d) )(\d\d?) ?(?:h|uhr|時|时|시)$", r"\1\2:00"),
        (r"(?:午前|上午|오전) ?([\d:]+)", r"\1 am"),
        (r"(?:午後|下午|오후) ?([\d:]+)", r"\1 pm"),
        (
            r"^(\d+[-./]\d+[-./]\d+\.?(?:t|,? (?:klo |kl\. )?))(\d\d?)\.(\d\d)\.(\d\d)",
            r"\1\2:\3:\4",
        ),
        (r"^(\d+[-./]\d+[-./]\d+\.?(?:t|,? (?:klo |kl\. )?))(\d\d?)\.?(\d\d)$", r"\1\2:\3"),
        (r"^(\d+[-./]\d+[-./]\d+[t ])(\d\d?)(z?)$", r"\1\2:00\3"),
    )
]


class Moment(NamedTuple):
    """What a cell leaves out is NaN. In `08:00-09:00` only the column can tell an offset."""

    days: Days = _NO_DAYS
    clock_s: float = nan
    offset_s: float = nan
    until_s: float = nan

    @property
    def has_date(self) -> bool:
        return self.days is not _NO_DAYS


def parse_moment(text: str) -> Moment | None:
    if len(text) > 80 or not re.search(r"\d", text):
        return None
    text = " ".join(normalize("NFKC", text).lower().split())
    if moment := _parse(text):
        return moment
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    halves = re.split(r" (?:-|to|bis) |(?<=[\dz])/(?=\d{4}-)", text)
    if len(halves) == 2 and all(_TIME_OF_DAY.search(half) for half in halves):
        return _parse(text) or _parse(halves[0])
    return _parse(text)


def _parse(text: str) -> Moment | None:
    clock = _TIME_OF_DAY.search(text)
    if clock is None:
        days = _parse_days(text)
        return Moment(days) if days and days is not _NO_DAYS else None
    before, after = text[: clock.start()], text[clock.end() :]
    clock_s, offset_s, until_s = _seconds(*clock.groups()), nan, nan
    until = _UNTIL.match(after.removesuffix(" uhr"))
    if until and not re.search(r"\dt$", before):
        until_s = _seconds(*until.groups())
        if until[4] and not clock[4]:  # In 11:00-12:00 PM, the PM is the end's.
            clock_s = (until_s - (until_s - clock_s) % (DAY_S / 2)) % DAY_S
    zone = _OFFSET.match(after)
    if zone and (zone[1] or zone[2]) and (before or not until):
        after = after[zone.end() :]
        offset_s = _ZONE_HOURS.get(zone[1], 0) * HOUR_S
        if zone[2]:
            offset_s = int(f"{zone[2]}1") * (int(zone[3]) * HOUR_S + int(zone[4] or 0) * 60)
    if until and not isnan(until_s):
        after = ""
    days = _parse_days(f"{before} {after}")
    return Moment(days, clock_s, offset_s, until_s) if days and not isnan(clock_s) else None


def _seconds(hour: str, minute: str | None, second: str | None, half: str | None) -> float:
    hours, minutes, seconds = int(hour), int(minute or 0), float((second or "0").replace(",", "."))
    if half and hours <= 12:
        hours = hours % 12 + 12 * (half == "p")
    # Timetables run past 24:00.
    return (
        hours * HOUR_S + minutes * 60 + seconds
        if hours < 31 and max(minutes, seconds) < 60
        else nan
    )


@lru_cache(20_000)
def _parse_days(text: str) -> Days | None:
    """Return the days that a date may be, `_NO_DAYS` if there is none, and None for other text."""
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLERS.fullmatch(word)]
    if not numbers:
        return None if words else _NO_DAYS
    if len(numbers) not in (2, 3) or any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if len(numbers) == 2:
        month = next((word for word in reversed(words) if month_number(word)), None)
        if month is None:
            return None
        words.remove(month)
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        days = (_day(year, str(month_number(month)), day),) * 3
    elif {numbers[0], numbers[2]} & {"1899", "1900", "1904"}:
        return _NO_DAYS  # A spreadsheet's day zero, which stands before a bare time of day.
    elif len(numbers[0]) == 4:
        days = (_day(*numbers),) * 3
    else:
        first, second, third = numbers
        year_first = _day(first, second, third) if len(first) == len(third) == 2 else nan
        days = _day(third, second, first), _day(third, first, second), year_first
    known = not all(map(isnan, days)) and all(map(is_weekday, words))
    return days if known else None


def _day(year: str, month: str, day: str) -> float:
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    try:
        known = len(year) > 1 and 1900 <= number <= 2200
        return date(number, int(month), int(day)).toordinal() - _EPOCH if known else nan
    except ValueError:
        return nan
