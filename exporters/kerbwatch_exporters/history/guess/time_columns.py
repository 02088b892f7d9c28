"""Find the columns that hold the date and the time of day, however they are split up."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats, Mask, Sheet
from kerbwatch_exporters.history.clocks import Clock, leading_numbers
from kerbwatch_exporters.history.dates import (
    UNIX_PER_SECOND,
    Moments,
    joined_date,
    month_numbers,
    parse_moments,
    respelt,
    spelt_out,
)
from kerbwatch_exporters.history.guess.roles import chosen
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.layout import ClockFormat
from kerbwatch_exporters.history.moments import parse_moment
from kerbwatch_exporters.history.numbers import parse_numbers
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
        found += filter(None, [_numeric_moments(column, headed_as_time=True)])
    found = [moments for moments in found if moments.has_dates]
    if not any(not mentions("bookkeeping", moments.column.name) for moments in found):
        if parts := _date_from_parts(columns):
            return parts
        unheaded = (_numeric_moments(c, headed_as_time=False) for c in numeric)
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


def _numeric_moments(column: Column, *, headed_as_time: bool) -> Moments | None:
    """Recognise 20240131 and its longer forms, Unix times, and a spreadsheet's serial days."""
    if np.mean([bool(parse_moment(spelt_out(text))) for text in column.sample]) > 0.9:
        return parse_moments(column, "yyyymmdd")
    values = parse_numbers(column)
    if np.isnan(values).all():
        return None
    usual = np.nanmedian(values)
    for form, per_second in UNIX_PER_SECOND.items():
        if 6e8 < usual / per_second < 2.5e9:  # 1989 to 2049.
            return parse_moments(column, form)
    if not headed_as_time:
        return None
    if all(re.fullmatch(r"\d\d[01]\d[0-3]\d", text) for text in column.sample):
        return parse_moments(column, "yymmdd")
    if all(re.fullmatch(r"\d{3,4}(19|20)\d\d", text) for text in column.sample):
        return parse_moments(column, "ddmmyyyy")
    are_serial = np.mean((values > 32_000) & (values < 55_000)) > np.mean(~np.isnan(values)) / 2
    return parse_moments(column, "spreadsheet") if are_serial else None


def _unix_times_on(dates: Moments, numeric: list[Column]) -> Iterator[Moments]:
    """Yield the Unix times that no heading announces, but that the rows' dates bear out."""
    for column in numeric:
        moments = _numeric_moments(column, headed_as_time=False)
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
            values = month_numbers(column) if role == "month" else parse_numbers(column)
            if np.mean((values >= lowest) & (values <= highest)) > 0.8:
                return column
    return None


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
    return joined_date(year, month, day), [year, month, day]


def find_clock(
    sheet: Sheet, columns: list[Column], dates: Moments | None, *, as_starts: bool
) -> Clock | None:
    """Return the columns that give the time of day, and their form.

    `as_starts` keeps hours that are numbered 1 to 24 from being moved to 0 to 23.
    """
    spelt = [parse_moments(c) for c in columns if column_kind(c) is Kind.MOMENT]
    dotted = [_dotted_clock(column) for column in columns if _is_dotted_clock(column)]
    spelt += dotted
    clocks = [m for m in spelt if m.share(m.clock_s) > 0.5 and not m.has_dates]
    clocks = [
        m for m in clocks if len(m.column.texts) > 1 or not is_role("interval", m.column.name)
    ]
    if clocks:
        finest = max(len(moments.column.texts) for moments in clocks)
        fine = (moments for moments in clocks if len(moments.column.texts) > finest / 2)
        best = min(fine, key=lambda moments: mentions("end", moments.column.name))
        form: ClockFormat = "hh.mm.ss" if any(best is moments for moments in dotted) else "text"
        return _with_half_of_day(Clock(best.column, form), columns)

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
        if clock := _numeric_clock(sheet, column, undated, as_starts):
            minute = _part(columns, "minute", 0, 59) or next(filter(_is_minutes, columns), None)
            if minute and not (clock.read()[0] % HOUR_S > 0).any():
                clock = replace(clock, minute=minute)
            if (second := _part(columns, "second", 0, 59)) and not (clock.read()[0] % 60 > 0).any():
                clock = replace(clock, second=second)
            return _with_half_of_day(clock, columns)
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


def _with_half_of_day(clock: Clock, columns: list[Column]) -> Clock:
    """Add a column that says only AM or PM."""
    for column in columns:
        halves = {text.upper() for text in column.sample} <= {"AM", "PM"}
        if halves and np.nanmax(clock.read()[0]) < 13 * HOUR_S:
            return replace(clock, am_pm=column)
    return clock


def _cycles_through_the_day(column: Column, undated: Mask) -> bool:
    """Tell whether a column counts off the hours or intervals, whatever its heading."""
    if not 24 <= len(column.texts) <= 290 or is_role("row_number", column.name):
        return False
    values = leading_numbers(column)
    values = values[~np.isnan(values) & ~undated]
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


def _numeric_clock(sheet: Sheet, column: Column, undated: Mask, as_starts: bool) -> Clock | None:
    values = leading_numbers(column)
    known = values[~np.isnan(values) & ~undated]
    if len(known) < len(values) / 2 or known.min() < 0:
        return None
    low, high = known.min(), known.max()
    if low == high and not is_role("hour", column.name) and not column.role:
        return None  # A length, such as `Interval` with 15 in every row.
    if (known % 1).any():
        if high <= 1:
            return Clock(column, "day-fraction")
        if all(re.fullmatch(r"\d\d?([.,][0-5]\d)?", text) for text in column.sample):
            return Clock(column, "hh.mm")
        return Clock(column, "hours") if high <= 24 else None
    if slots := _slots_of(known) or (24 if high <= 24 else 0):
        from_one = low >= 1 and high == slots and not as_starts
        if from_one:
            sheet.remark(f"{column} runs from 1 to {slots}, so 1 starts at midnight.")
        return Clock(column, "hours" if slots == 24 else "intervals", int(from_one), slots)
    step_s = np.gcd.reduce(known.astype(int))
    if DAY_S - HOUR_S <= high < DAY_S and step_s % 30 == 0 and len(column.texts) > high / step_s:
        return Clock(column, "seconds")
    if 100 <= high <= 2400 and (known % 100 < 60).all():
        return Clock(column, "hhmm")
    if 10_000 <= high <= 240_000 and (known % 100 < 60).all() and (known % 10_000 < 6000).all():
        return Clock(column, "hhmmss")
    return None
