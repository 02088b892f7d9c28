"""Find the columns that hold the date and the time of day, however they are split up."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.calendar_words import month_number
from kerbwatch_exporters.history.cells import Column, Floats, Mask, Sheet
from kerbwatch_exporters.history.dates import Moments, parse_moments, parse_numeric_moments, respelt
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.numbers import parse_numbers
from kerbwatch_exporters.history.roles import chosen
from kerbwatch_exporters.history.slots import SLOTS_IN_A_DAY
from kerbwatch_exporters.history.vocabulary import is_role, mentions, words_of

_DATE_RANGES = ((1990, 2100), (1, 12), (1, 31))
_NEVER_TIMES = (
    "sensor",
    "vehicle",
    "trip",
    "route",
    "name",
    "count",
    "lat",
    "lon",
    "speed",
    "zone",
)


def time_candidates(sheet: Sheet) -> list[Column]:
    return [column for column in chosen(sheet, "time") if column.sample] or [
        column
        for column in sheet.columns
        if not column.role and column.sample
        if not any(is_role(role, column.name) for role in _NEVER_TIMES)
        or (mentions("time", column.unit) and column_kind(column) is Kind.MOMENT)
    ]


def find_date(columns: list[Column]) -> tuple[Moments, list[Column]] | None:
    """Return the best column of dates, with or without times, and the columns it is made of."""
    found = [parse_moments(c) for c in columns if column_kind(c) is Kind.MOMENT]
    numeric = [column for column in columns if column_kind(column) is Kind.NUMBER]
    for column in filter(_is_headed_as_time, numeric):
        found += filter(None, [parse_numeric_moments(column, headed_as_time=True)])
    found = [moments for moments in found if moments.has_dates]
    if not any(not mentions("bookkeeping", moments.column.name) for moments in found):
        if parts := _date_from_parts(columns):
            return parts
        unheaded = (parse_numeric_moments(c, headed_as_time=False) for c in numeric)
        found += [moments for moments in unheaded if moments and len(moments.column.texts) > 2]
    elif not any(moments.has_clocks for moments in found):
        found += _unix_times_on(found[0], numeric)
    if not found:
        return None
    finest = max(len(moments.column.texts) for moments in found)

    def merit(moments: Moments) -> tuple[bool, ...]:
        column = moments.column
        return (
            not mentions("bookkeeping", column.name),
            len(column.texts) > finest / 2,
            not mentions("end", column.name),
            not mentions("relay", column.name),
            says_utc(column) or not np.isnan(moments.offset_s).all(),
            _is_headed_as_time(column),
        )

    best = max(found, key=merit)
    return best, [best.column]


def _unix_times_on(dates: Moments, numeric: list[Column]) -> Iterator[Moments]:
    """Yield the Unix times that no heading announces, but that the rows' dates bear out."""
    for column in numeric:
        moments = parse_numeric_moments(column, headed_as_time=False)
        if (
            moments
            and (moments.offset_s == 0).all()
            and len(column.texts) > len(dates.column.texts)
        ):
            apart_days = moments.days[0][column.codes] - dates.days[0][dates.column.codes]
            if np.mean(abs(apart_days) <= 1) > 0.9:
                yield moments


def says_utc(column: Column) -> bool:
    heading = f"{column.name} {column.unit}"
    return bool({"utc", "gmt"} & set(words_of(heading))) and not re.search(r"[+-] ?\d", heading)


def _is_headed_as_time(column: Column) -> bool:
    return column.role == "time" or mentions("time", column.name) or is_role("hour", column.name)


def _part(columns: list[Column], role: str, lowest: int, highest: int) -> Column | None:
    for column in columns:
        if is_role(role, column.name):
            values = _month_numbers(column) if role == "month" else parse_numbers(column)
            if np.mean((values >= lowest) & (values <= highest)) > 0.8:
                return column
    return None


def _month_numbers(column: Column) -> Floats:
    if column_kind(column) is Kind.NUMBER:
        return parse_numbers(column)
    names = (text.lower().strip(".") for text in column.texts.to_pylist())
    return np.array([month_number(name) or np.nan for name in names])[column.codes]


def _neighbours(columns: list[Column]) -> Iterator[tuple[Column, ...]]:
    """Yield each three columns that stand side by side, in both directions."""
    for three in zip(columns, columns[1:], columns[2:], strict=False):
        yield from (three, three[::-1])


def _is_within(column: Column, limits: tuple[int, int]) -> bool:
    return all(text.isdecimal() and limits[0] <= int(text) <= limits[1] for text in column.sample)


def _date_from_parts(columns: list[Column]) -> tuple[Moments, list[Column]] | None:
    year = _part(columns, "year", 0, 2200)
    month, day = _part(columns, "month", 1, 12), _part(columns, "day", 1, 31)
    if not (year and month and day):
        found = (
            three for three in _neighbours(columns) if all(map(_is_within, three, _DATE_RANGES))
        )
        year, month, day = next(found, (None, None, None))
    if not (year and month and day):
        return None
    years = parse_numbers(year)
    packed = (years + 2000 * (years < 100)) * 1e4 + _month_numbers(month) * 100 + parse_numbers(day)
    codes, distinct = pd.factorize(np.nan_to_num(packed).astype(int))
    texts = pa.array([f"{n // 10_000}-{n // 100 % 100}-{n % 100}" for n in distinct], pa.string())
    return parse_moments(Column("date", texts, codes)), [year, month, day]


def find_clock(
    sheet: Sheet, columns: list[Column], dates: Moments | None, *, as_starts: bool
) -> tuple[Floats, Floats, list[Column]] | None:
    """Return each row's seconds after midnight and UTC offset, and the columns that give them.

    `as_starts` keeps hours that are numbered 1 to 24 from being moved to 0 to 23.
    """
    spelt = [parse_moments(c) for c in columns if column_kind(c) is Kind.MOMENT]
    spelt += [_dotted_clock(column) for column in columns if _is_dotted_clock(column)]
    clocks = [m for m in spelt if m.share(m.clock_s) > 0.5 and not m.has_dates]
    clocks = [
        m for m in clocks if len(m.column.texts) > 1 or not is_role("interval", m.column.name)
    ]
    if clocks:
        finest = max(len(moments.column.texts) for moments in clocks)
        fine = (moments for moments in clocks if len(moments.column.texts) > finest / 2)
        best = min(fine, key=lambda moments: mentions("end", moments.column.name))
        codes = best.column.codes
        return _with_half_of_day(best.clock_s[codes], columns), best.offset_s[codes], [best.column]

    undated = np.zeros(len(sheet.lines), bool)  # A row of totals may add up the hours too.
    if dates and dates.column.filled.mean() > 0.5:
        undated = np.isnan(np.fmax.reduce(dates.days))[dates.column.codes]
    by_heading = sorted(
        (c for c in columns if is_role("hour", c.name) or is_role("time", c.name) or c.role),
        key=lambda column: (mentions("end", column.name), not is_role("hour", column.name)),
    )
    by_heading = [c for c in by_heading if not is_role("day", c.name) or is_role("hour", c.name)]
    for column in by_heading + [
        c for c in columns if dates and _cycles_through_the_day(c, undated)
    ]:
        clock_s = _numeric_clock(sheet, column, undated, as_starts)
        if clock_s is not None:
            used = [column]
            minute = _part(columns, "minute", 0, 59) or next(filter(_is_minutes, columns), None)
            for part, unit_s in ((minute, 60), (_part(columns, "second", 0, 59), 1)):
                if part and not (clock_s % (60 * unit_s) > 0).any():
                    clock_s = clock_s + parse_numbers(part) * unit_s
                    used.append(part)
            return _with_half_of_day(clock_s, columns), np.full(len(clock_s), np.nan), used
    for column in by_heading if dates else []:
        if column.role or (is_role("hour", column.name) and len(column.texts) > 1):
            raise sheet.error(
                f"{column} does not hold times of day. Write them as 08:00 or as hours from 0 to "
                f'23, or give --column "ignore={column.name}".'
            )
    return None


def _is_dotted_clock(column: Column) -> bool:
    dotted = (re.fullmatch(r"[012]?\d\.[0-5]\d\.00", text) for text in column.sample)
    return sum(map(bool, dotted)) > len(column.sample) * 0.9


def _dotted_clock(column: Column) -> Moments:
    return respelt(column, [text.replace(".", ":") for text in column.texts.to_pylist()])


def _with_half_of_day(clock_s: Floats, columns: list[Column]) -> Floats:
    """Apply a column that says only AM or PM."""
    for column in columns:
        if {text.upper() for text in column.sample} <= {"AM", "PM"} and np.nanmax(clock_s) < 46_800:
            return clock_s % (DAY_S / 2) + column.is_one_of(["PM", "pm"]) * DAY_S / 2
    return clock_s


def _leading_numbers(column: Column, undated: Mask) -> Floats:
    """Read numbers, and ranges such as 7-8 by their start."""
    starts = [re.sub(r"^(\d+) ?[-\u2013] ?\d+$", r"\1", t) for t in column.texts.to_pylist()]
    return np.where(undated, np.nan, parse_numbers(column.retold(pa.array(starts, pa.string()))))


def _cycles_through_the_day(column: Column, undated: Mask) -> bool:
    """Tell whether a column counts off the hours or intervals, whatever its heading."""
    if not 24 <= len(column.texts) <= 290 or is_role("row_number", column.name):
        return False
    values = _leading_numbers(column, undated)
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    return _slots_of(values) > 0 and np.mean(abs(steps[steps != 0]) == 1) > 0.8


def _is_minutes(column: Column) -> bool:
    if len(column.texts) not in (4, 6, 12):
        return False
    return np.array_equal(np.unique(parse_numbers(column)), range(0, 60, 60 // len(column.texts)))


def _slots_of(values: Floats) -> int:
    """Return the number of intervals in a day, if these are all their numbers, and otherwise 0."""
    distinct = np.unique(values)
    numbered = len(distinct) in SLOTS_IN_A_DAY and distinct[0] in (0, 1)
    return len(distinct) if numbered and (np.diff(distinct) == 1).all() else 0


def _numeric_clock(sheet: Sheet, column: Column, undated: Mask, as_starts: bool) -> Floats | None:
    values = _leading_numbers(column, undated)
    known = values[~np.isnan(values)]
    if len(known) < len(values) / 2 or known.min() < 0:
        return None
    low, high = known.min(), known.max()
    if low == high and not is_role("hour", column.name) and not column.role:
        return None  # A length, such as `Interval` with 15 in every row.
    if (known % 1).any():
        if high <= 1:
            return (values * DAY_S).round()
        if all(re.fullmatch(r"\d\d?([.,][0-5]\d)?", text) for text in column.sample):
            return values // 1 * HOUR_S + (values % 1 * 100).round() * 60
        return (values * 60).round() * 60 if high <= 24 else None
    slots = _slots_of(known) or (24 if high <= 24 else 0)
    if slots:
        from_one = low >= 1 and high == slots and not as_starts
        if from_one:
            sheet.remarks.append(f"{column} runs from 1 to {slots}, so 1 starts at midnight.")
        return (values - from_one) * DAY_S / slots
    step_s = np.gcd.reduce(known.astype(int))
    if DAY_S - HOUR_S <= high < DAY_S and step_s % 30 == 0 and len(column.texts) > high / step_s:
        return values
    if 100 <= high <= 2400 and (known % 100 < 60).all():
        return values // 100 * HOUR_S + values % 100 * 60
    if 10_000 <= high <= 240_000 and (known % 100 < 60).all() and (known % 10_000 < 6000).all():
        return values // 10_000 * HOUR_S + values // 100 % 100 * 60 + values % 100
    return None
