"""Guess the layout of a sheet whose headings are times."""

import re
from dataclasses import replace

import numpy as np

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats, Sheet
from kerbwatch_exporters.history.day_rows import dated_headings
from kerbwatch_exporters.history.guess.counts import guess_other_rows, state_key
from kerbwatch_exporters.history.guess.decimal_mark import guess_decimal
from kerbwatch_exporters.history.guess.keys import find_key
from kerbwatch_exporters.history.guess.time_columns import find_clock, find_date, time_candidates
from kerbwatch_exporters.history.guess.times import (
    ends_at_midnight,
    guess_date_of_sheet,
    guess_order,
    guess_times,
    try_times,
)
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.layout import Columns, Layout
from kerbwatch_exporters.history.moments import Moment
from kerbwatch_exporters.history.slots import heading_slots
from kerbwatch_exporters.history.vocabulary import mentions


def find_slots(sheet: Sheet) -> dict[int, Moment]:
    """Return the columns that are times, or nothing if it is the rows that have the times."""
    slots = heading_slots([column.name for column in sheet.columns])
    if any(m.has_date for m in slots.values()) and not all(m.has_date for m in slots.values()):
        slots = {place: moment for place, moment in slots.items() if not np.isnan(moment.clock_s)}
    if not slots or any(column.role == "count" for column in sheet.columns):
        return {}
    # Sensors may be numbered 1 to 24, or like dates, but then the rows have times of day.
    others = [c for c in time_candidates(sheet) if sheet.columns.index(c) not in slots]
    dates, used = find_date(others) or (None, [])
    clock_s = dates.clock_s if dates else np.zeros(1)
    numbered = not any(m.has_date or ":" in sheet.columns[p].name for p, m in slots.items())
    if dates and not dates.has_clocks and numbered:
        others = [column for column in others if column not in used]
        clock = find_clock(replace(sheet, remarks=[]), others, dates, as_starts=False)
        clock_s = clock.read()[0] if clock else clock_s
    return {} if len(np.unique(clock_s[clock_s >= 0])) > 2 else slots


def guess_day_rows(
    sheet: Sheet, layout: Layout, slots: dict[int, Moment], known_key: Columns
) -> None:
    for place in slots:
        sheet.columns[place] = replace(sheet.columns[place], role="count")
    clock_s = np.array([moment.clock_s for moment in slots.values()])
    if all(moment.has_date for moment in slots.values()):
        layout.across_dates, layout.date = True, None
        moments = dated_headings(sheet)[1]
        guess_order(sheet, layout, moments, round_the_clock=moments.has_clocks)
        if not (clock_s > 0).any():
            guess_times(sheet, layout, want_date=False)
    else:
        clocks = map(_spelt, clock_s + DAY_S * _past_midnight(sheet, clock_s))
        layout.across = {
            sheet.columns[p].label: clock for p, clock in zip(slots, clocks, strict=True)
        }
        if not guess_times(sheet, layout, want_clock=False):
            guess_date_of_sheet(sheet, layout)
    layout.times_mark = layout.times_mark or ("end" if ends_at_midnight(clock_s) else "start")
    times = guess_other_rows(sheet, layout, try_times(sheet, layout))
    key = find_key(sheet, times.wall_s, layout.timezone, known_key, counted=True)
    state_key(sheet, layout, key or _lone_name(sheet))
    guess_decimal(sheet, layout, [column for column in sheet.columns if column.role == "count"])


def guess_half_day_rows(sheet: Sheet, layout: Layout, wall_s: Floats, known_key: Columns) -> bool:
    """Draft a layout where rows with only a date have twelve numbered columns, and say if so."""
    numbered = [c for c in sheet.columns if re.fullmatch(r"\D*\d\d?", c.name) and not c.role]
    numbers = [int(re.sub(r"\D", "", column.name)) for column in numbered]
    if numbers not in (list(range(12)), list(range(1, 13))) or (wall_s % DAY_S).any():
        return False
    if any(mentions(role, numbered[0].name) for role in ("sensor", "part", "stream")):
        return False
    others = replace(sheet, columns=[column for column in sheet.columns if column not in numbered])
    key = find_key(others, wall_s, layout.timezone, known_key, counted=True)
    endings = {c: sorted({text[-1:] for text in c.texts.to_pylist()}) for c in key}
    halves = [column for column in key if len(endings[column]) == 2]
    if not halves:
        return False
    state_key(sheet, layout, key)
    layout.across = {column.label: _spelt(n * HOUR_S) for n, column in enumerate(numbered)}
    layout.row_starts = {
        halves[-1].label: dict(zip(endings[halves[-1]], ("00:00", "12:00"), strict=True))
    }
    guess_decimal(sheet, layout, numbered)
    sheet.doubt(
        f"{numbered[0]} to {numbered[-1]} look like the hours of half a day, and {halves[-1]} like "
        "the mark of which half. No flag says that: check the layout's `across` and `row_starts`."
    )
    return True


def _spelt(clock_s: float) -> str:
    minutes, seconds = divmod(round(clock_s), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


def _past_midnight(sheet: Sheet, clock_s: Floats) -> Floats:
    """Return 1 for the headings after 23:00 is followed by 00:00, and 0 for those before."""
    moves_s = np.diff(clock_s, prepend=clock_s[0])
    later = ((moves_s < 0) & (moves_s % DAY_S <= HOUR_S)).cumsum()
    if later.any():
        sheet.remarks.append("The headings run past midnight, so the last are on the next day.")
    return later


def _lone_name(sheet: Sheet) -> list[Column]:
    texts = (c for c in sheet.columns if not c.role and column_kind(c) is Kind.TEXT)
    return [column for column in texts if len(column.texts) == 1][:1]
