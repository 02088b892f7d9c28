"""Guess how a sheet's rows give their times."""

import numpy as np

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats, Sheet, labels_of
from kerbwatch_exporters.history.clocks import Clock
from kerbwatch_exporters.history.dates import Moments
from kerbwatch_exporters.history.guess.date_order import guess_date_order
from kerbwatch_exporters.history.guess.time_columns import find_clock, find_date, time_candidates
from kerbwatch_exporters.history.guess.zones import guess_offset
from kerbwatch_exporters.history.layout import DATE_PLACES, Layout
from kerbwatch_exporters.history.row_times import (
    RowTimes,
    dates_about,
    days_of_rows,
    read_row_times,
)
from kerbwatch_exporters.history.vocabulary import mentions

_ROWS_TO_JUDGE_BY = 200_000


def guess_times(
    sheet: Sheet, layout: Layout, *, want_date: bool = True, want_clock: bool = True
) -> bool:
    """Fill in the layout's lines on times, and say whether any column has them.

    Where the headings supply the date or the time of day, that part is not wanted.
    """
    candidates = time_candidates(sheet)
    dates, used = (find_date(candidates) if want_date else None) or (None, [])
    clock = None
    if want_clock and not (dates and dates.has_clocks):
        others = [column for column in candidates if column not in used]
        clock = find_clock(sheet, others, dates, as_starts=layout.times_mark is not None)
    if clock:
        clock_s, offset_s = clock.read()
        _state_clock(clock, layout)
    elif dates:
        clock_s, offset_s = dates.clock_s, dates.offset_s
    else:
        return False
    if dates:
        layout.time, layout.time_format, layout.date = labels_of(used), dates.form, None
        spread = not want_clock or _is_round_the_clock(clock_s)
        guess_order(sheet, layout, dates, round_the_clock=spread)
        if clock:
            _guess_days_beside_clocks(sheet, layout, dates, clock_s)
    elif want_date:
        guess_date_of_sheet(sheet, layout)
    used += clock.columns if clock else []
    if np.isnan(offset_s).all() or not want_clock:
        guess_offset(sheet, layout, used)
    if layout.times_mark is None and want_clock:
        ends = not layout.clock_from and _marks_end(clock.column if clock else used[-1], clock_s)
        layout.times_mark = "end" if ends else "start"
    return True


def guess_order(sheet: Sheet, layout: Layout, dates: Moments, *, round_the_clock: bool) -> None:
    if layout.date_order is None:
        layout.date_order = guess_date_order(sheet, dates, round_the_clock=round_the_clock)


def guess_date_of_sheet(sheet: Sheet, layout: Layout) -> None:
    """Find where a sheet whose rows have no date gives it."""
    for place in () if layout.date else DATE_PLACES:
        dates = dates_about(sheet, place)
        if len(dates.clock_s):
            layout.date = place
            if len(dates.clock_s) == 1:
                guess_order(sheet, layout, dates, round_the_clock=False)
            return
    if layout.date is None:
        sheet.doubt("the rows have times but no date. Give the first, as in --date 2026-03-02.")
        layout.date = "1970-01-01"  # So that the rest can be guessed.


def try_times(sheet: Sheet, layout: Layout) -> RowTimes:
    """Return the times as they will be read. Their columns, and rows with none, leave the sheet."""
    remarks, sheet.remarks = sheet.remarks, []
    times = read_row_times(sheet, layout)
    used = {*layout.time, layout.clock, layout.minute, layout.second, layout.am_pm}
    sheet.columns = [column for column in sheet.columns if column.label not in used]
    sheet.remarks = remarks
    return times


def _state_clock(clock: Clock, layout: Layout) -> None:
    layout.clock, layout.clock_format = clock.column.label, clock.form
    layout.clock_from, layout.intervals_a_day = 1 if clock.first else 0, clock.intervals_a_day
    parts = (clock.minute, clock.second, clock.am_pm)
    layout.minute, layout.second, layout.am_pm = (c.label if c else None for c in parts)


def _guess_days_beside_clocks(
    sheet: Sheet, layout: Layout, dates: Moments, clock_s: Floats
) -> None:
    if dates.column.filled.mean() < 0.5:
        layout.fill_down += (dates.column.label,)
    if layout.day_starts_at is not None:
        return
    days = days_of_rows(sheet.copy(), dates, layout)
    if start_s := _start_of_day(days[:_ROWS_TO_JUDGE_BY], clock_s[:_ROWS_TO_JUDGE_BY]):
        layout.day_starts_at = start_s / HOUR_S
        sheet.remarks.append(
            f"Each date's rows run from {start_s // HOUR_S:02.0f}:{start_s // 60 % 60:02.0f} "
            "past midnight, so earlier times are put on the next day. "
            "If that is wrong, give --day-starts-at 0."
        )


def _start_of_day(days: Floats, clock_s: Floats) -> float:
    """Return the time of day at which the date changes, in rows that follow the clock."""
    known = ~np.isnan(days + clock_s)
    days, clock_s = days[known], clock_s[known]
    moves_s = np.diff(clock_s)
    if (moves_s < 0).sum() > (moves_s > 0).sum():  # The newest rows come first.
        days, clock_s = days[::-1], clock_s[::-1]
    moves_s, new_day = np.diff(clock_s), np.diff(days)
    onward = (moves_s % DAY_S > 0) & (moves_s % DAY_S <= HOUR_S)
    past_midnight = onward & (moves_s < 0)
    stays = (past_midnight & (new_day == 0)).sum()
    if stays <= past_midnight.sum() * 0.9 or onward.sum() < (moves_s != 0).sum() * 0.8:
        return 0
    # The first row may be from any hour, so it counts only where the date never changes.
    firsts_s = clock_s[1:][new_day != 0] if new_day.any() else clock_s[:1]
    starts_s, numbers = np.unique(firsts_s, return_counts=True)
    return float(starts_s[::-1][numbers[::-1].argmax()])


def _marks_end(
    column: Column,
    clock_s: Floats,
) -> bool:
    if ends_at_midnight(clock_s) or (column.name != "time" and _are_last_minutes(clock_s)):
        return True
    return mentions("end", column.name)


def _are_last_minutes(clock_s: Floats) -> bool:
    """Tell whether the times run 00:14, 00:29, 00:44 or 00:59, 01:59."""
    known = clock_s[~np.isnan(clock_s)]
    return len(known) > 3 and bool(np.mean(known % 900 == 840) > 0.8)


def ends_at_midnight(clock_s: Floats) -> bool:
    """Tell whether a day's times run to 24:00, rather than from 00:00."""
    return bool((clock_s == DAY_S).any() and not ((clock_s == 0) | (clock_s > DAY_S)).any())


def _is_round_the_clock(clock_s: Floats) -> bool:
    return bool((clock_s < 3 * HOUR_S).any() and (clock_s > 17 * HOUR_S).any())
