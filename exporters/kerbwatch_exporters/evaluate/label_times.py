"""Read when each row of labels starts and ends, however its dates and times are split up."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S
from kerbwatch_exporters.history.cells import Column, Floats, Sheet, listed, quoted
from kerbwatch_exporters.history.clock_changes import both_passes, to_utc
from kerbwatch_exporters.history.dates import Moments, days_in_order, parse_moments
from kerbwatch_exporters.history.guess.date_order import guess_date_order
from kerbwatch_exporters.history.guess.time_columns import (
    find_clock,
    find_date,
    says_utc,
    time_candidates,
)
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.moments import parse_moment
from kerbwatch_exporters.history.numbers import parse_numbers
from kerbwatch_exporters.history.options import DateOrder, ReadOptions
from kerbwatch_exporters.history.vocabulary import mentions, without, words_of

_END = re.compile(r"\b(stop|finish|till|clear|resolv|reopen|restor|enddat|last\b(?! (up|mod|ed)))")
_DURATION = re.compile(r"\b(duration|dauer|duree|duracion|durata|length|minutes|hours)\b")
_UNITS_S = {r"s|secs?|seconds?": 1, r"m|mins?|minutes?": MINUTE_S, r"h|hrs?|hours?": HOUR_S}


@dataclass(frozen=True)
class LabelTimes:
    """A row for one reading has `end_s` equal to `start_s`. NaN is a time the clocks skipped."""

    start_s: Floats
    end_s: Floats


class _Side(NamedTuple):
    """Starts or ends, by row. What isn't given is NaN."""

    columns: list[Column]
    dates: Moments | None
    clock_s: Floats
    offset_s: Floats


def read_label_times(sheet: Sheet, subjects: np.ndarray, options: ReadOptions) -> LabelTimes | None:
    """Return the times, or None if no column has a date. The columns used leave the sheet."""
    assert options.timezone is not None
    # The history's readers take a number for a time only under a heading that says so.
    sheet.columns = [
        replace(c, name=f"{c.name} time") if _is_plainly_the_end(c) and _is_serial(c) else c
        for c in sheet.columns
    ]
    duration = next((c for c in sheet.columns if _DURATION.search(_heading(c))), None)
    candidates = [column for column in time_candidates(sheet) if column is not duration]
    ends = [c for c in candidates if mentions("end", c.name) or _END.search(_heading(c))]
    start, end = _side(sheet, [c for c in candidates if c not in ends]), _side(sheet, ends)
    for column in sheet.columns:
        if _is_plainly_the_end(column) and not end.columns:
            _refuse(sheet, np.ones(len(sheet.lines), bool), column, "is no time")
    marks_end = options.times_mark == "end"
    if start.dates is None or (not end.columns and not duration):
        others = _side(sheet, [c for c in candidates if c not in start.columns])
        if start.dates is None:
            start, end, marks_end = end, _side(sheet, []), options.times_mark != "start"
        elif others.columns and not any(mentions("bookkeeping", c.name) for c in others.columns):
            raise sheet.error(
                f"{listed(start.columns + others.columns)} all hold times. "
                "Head an event's two columns `start` and `end`, or remove the one too many."
            )
    if start.dates is None:
        return None

    start_day, end_day = _days(sheet, start.dates, end.dates, options.date_order)
    _refuse(sheet, np.isnan(start_day), start.columns[0], "is no date")
    if len(start.columns) > 1:
        unread = np.isnan(start.clock_s) & start.columns[1].filled
        _refuse(sheet, unread, start.columns[1], "is no time of day")
    start_wall_s = start_day * DAY_S + np.nan_to_num(start.clock_s)
    used = start.columns + end.columns
    if end.columns:
        end_wall_s = _end_wall_s(sheet, end, end_day, start_day, start_wall_s)
    elif duration:
        end_wall_s, used = start_wall_s, [*used, duration]
    else:
        end_wall_s = _own_end_wall_s(sheet, start, start_wall_s)
    sheet.columns = [column for column in sheet.columns if column not in used]
    sheet.remarks.append(f"The times are from {listed(used)}.")

    if not end.columns and not duration and (end_wall_s == start_wall_s).all():
        local_s = to_utc(start_wall_s, subjects, options.timezone)[0]
        time_s = np.where(np.isnan(start.offset_s), local_s, start_wall_s - start.offset_s)
        return LabelTimes(time_s - 0.001 * marks_end, time_s - 0.001 * marks_end)
    start_s = _utc(start_wall_s, start.offset_s, options.timezone)
    if duration and not end.columns:
        return LabelTimes(start_s, start_s + _duration_s(sheet, duration))
    end_s = _utc(end_wall_s, (end if end.dates else start).offset_s, options.timezone)
    _refuse(sheet, end_s < start_s, used[-1], "is before the event's start")
    return LabelTimes(start_s, end_s)


def _heading(column: Column) -> str:
    return " ".join(words_of(f"{column.name} {column.unit}"))


def _is_plainly_the_end(column: Column) -> bool:
    return mentions("end", column.name) and not without(("end", "time"), column.name)


def _is_serial(column: Column) -> bool:
    return column_kind(column) is Kind.NUMBER and not mentions("time", column.name)


def _side(sheet: Sheet, columns: list[Column]) -> _Side:
    dates, used = find_date(columns) or (None, [])
    clock_s = offset_s = np.full(len(sheet.lines), np.nan)
    if dates:
        clock_s, offset_s = dates.clock_s[dates.column.codes], dates.offset_s[dates.column.codes]
    others = [column for column in columns if column not in used]
    if not (dates and dates.has_clocks) and (
        clock := find_clock(sheet, others, None, as_starts=True)
    ):
        (clock_s, offset_s), used = clock.read(), used + clock.columns
    if any(map(says_utc, used)):
        offset_s = np.nan_to_num(offset_s)
    return _Side(used, dates, clock_s, offset_s)


def _days(
    sheet: Sheet, starts: Moments, ends: Moments | None, order: DateOrder | None
) -> tuple[Floats, Floats]:
    """Return each row's two days. Starts and ends together settle the order of day and month."""
    parts = [starts, ends] if ends else [starts]
    texts = pa.concat_arrays([part.column.texts for part in parts])
    codes = [starts.column.codes] + ([ends.column.codes + len(starts.clock_s)] if ends else [])
    both = replace(
        starts,
        column=Column(starts.column.name, texts, np.concatenate(codes), starts.column.unit),
        days=np.concatenate([part.days for part in parts], -1),
    )
    twice = Sheet(sheet.place, "", [], np.tile(sheet.lines, len(parts)), remarks=sheet.remarks)
    days = days_in_order(twice, both, order or guess_date_order(twice, both, round_the_clock=False))
    return days[codes[0]], days[codes[-1]]


def _end_wall_s(
    sheet: Sheet, end: _Side, end_day: Floats, start_day: Floats, start_wall_s: Floats
) -> Floats:
    if end.dates is None:
        _refuse(sheet, np.isnan(end.clock_s), end.columns[0], "is no time of day")
        wall_s = start_day * DAY_S + end.clock_s
        return wall_s + DAY_S * (wall_s < start_wall_s)
    _refuse(sheet, np.isnan(end_day), end.columns[0], "is no date")
    last = end.columns[-1]
    _refuse(sheet, np.isnan(end.clock_s) & last.filled & (len(end.columns) > 1), last, "is no time")
    # Among ends with times of day, a spreadsheet writes midnight as the date alone.
    if not (end.clock_s > 0).any() and np.isnan(end.clock_s).any():
        sheet.remarks.append("An end with no time of day includes that day.")
        return end_day * DAY_S + np.nan_to_num(end.clock_s, nan=DAY_S)
    wall_s = end_day * DAY_S + np.nan_to_num(end.clock_s)
    whole = np.isnan(end.clock_s) & (start_wall_s % DAY_S == 0)
    return wall_s + DAY_S * (whole | (np.isnan(end.clock_s) & (wall_s <= start_wall_s)))


def _own_end_wall_s(sheet: Sheet, start: _Side, start_wall_s: Floats) -> Floats:
    """Return the ends of rows that give one cell: a day, a range as 08:00-09:30, or an instant."""
    if not (start.clock_s > 0).any():
        sheet.remarks.append("A date with no time of day stands for the whole day.")
        return start_wall_s + DAY_S
    column = start.columns[-1]
    if not any(re.search(r"\d:\d\d.*\d:\d\d", text) for text in column.sample):
        return start_wall_s
    moments = map(parse_moment, column.texts.to_pylist())
    until_s = np.array([m.until_s if m else np.nan for m in moments])[column.codes]
    return start_wall_s + np.nan_to_num((until_s - start.clock_s) % DAY_S)


def _duration_s(sheet: Sheet, column: Column) -> Floats:
    units = [s for unit, s in _UNITS_S.items() if re.search(rf"\b({unit})\b", _heading(column))]
    duration_s = parse_moments(column).clock_s[column.codes]
    if np.isnan(duration_s).all():
        if len(units) != 1:
            raise sheet.error(f"{column} has no unit. Head it `duration_min`, or give an `end`.")
        duration_s = parse_numbers(column) * units[0]
    _refuse(sheet, ~(duration_s >= 0), column, "is no duration", "90, or as 1:30")
    return duration_s


def _utc(wall_s: Floats, offset_s: Floats, timezone: str) -> Floats:
    """An event may start or end in the hour that the clocks skip: it is then the next hour's."""
    local_s = both_passes(wall_s, timezone)[0]
    skipped = np.isnan(local_s)
    local_s[skipped] = both_passes((wall_s[skipped] // HOUR_S + 1) * HOUR_S, timezone)[0]
    return np.where(np.isnan(offset_s), local_s, wall_s - offset_s)


def _refuse(
    sheet: Sheet, bad: np.ndarray, column: Column, cause: str, form: str = "2026-03-02 08:00"
) -> None:
    if bad.any():
        row = int(bad.argmax())
        fault = (
            f"{quoted(column[row])} in {column} {cause}" if column[row] else f"{column} is empty"
        )
        raise sheet.error(f"{fault}. Write it as {form}, or remove the row.", row)
