"""Read counts from a sheet whose headings are times, such as a row for each sensor and day."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats, Sheet, listed
from kerbwatch_exporters.history.clock_changes import both_passes
from kerbwatch_exporters.history.counts import drop_other_rows
from kerbwatch_exporters.history.dates import parse_moments, settle_days
from kerbwatch_exporters.history.draft import Draft
from kerbwatch_exporters.history.intervals import usual_step
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.moments import Moment
from kerbwatch_exporters.history.numbers import read_numbers
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.row_times import (
    RowTimes,
    day_of_sheet,
    ends_at_midnight,
    read_row_times,
)
from kerbwatch_exporters.history.sensor_names import as_sensors, find_key, name_of_sheet, names_by
from kerbwatch_exporters.history.slots import heading_slots
from kerbwatch_exporters.history.time_columns import find_clock, find_date, time_candidates


def find_slots(sheet: Sheet) -> dict[int, Moment]:
    """Return the columns that are times, or nothing if it is the rows that have the times."""
    slots = heading_slots([column.name for column in sheet.columns])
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
        clock_s = clock[0] if clock else clock_s
    return {} if len(np.unique(clock_s[clock_s >= 0])) > 2 else slots


def read_day_rows(sheet: Sheet, slots: dict[int, Moment], options: ReadOptions) -> Draft:
    for place in slots:
        sheet.columns[place] = replace(sheet.columns[place], role="count")
    clock_s = np.array([moment.clock_s for moment in slots.values()])
    dated = all(moment.has_date for moment in slots.values())
    if dated:
        layout = "a column for each date"
        across_s, offset_s = _dated_headings(sheet, options)
        times = None if (clock_s > 0).any() else read_row_times(sheet, options, want_date=False)
    else:
        layout = "a row for each day, with a column for each interval"
        across_s, offset_s = clock_s + DAY_S * _past_midnight(sheet, clock_s), None
        times = read_row_times(sheet, options, want_clock=False)
    are_ends = options.times_mark == "end" if options.times_mark else ends_at_midnight(clock_s)
    if are_ends and not (dated and times):
        sheet.remarks.append("The headings are taken as the ends of intervals; see --times-mark.")
        across_s = across_s - usual_step(np.unique(across_s))
    if times is None:
        day = 0 if dated else day_of_sheet(sheet, options)
        times = RowTimes(np.full(len(sheet.lines), float(day * DAY_S)), None)
    times = drop_other_rows(sheet, times)

    key = find_key(sheet, times.wall_s, options.timezone, counted=True) or _lone_name(sheet)
    if key:
        names, codes = names_by(key, sheet)
        sheet.remarks.append(f"The sensor is from {listed(key)}.")
    else:
        names, codes = [name_of_sheet(sheet, options)], np.zeros(len(sheet.lines), np.int32)
    columns = [column for column in sheet.columns if column.role == "count"]
    counts = np.column_stack(read_numbers(sheet, columns, options, whole=True))
    wall_s = times.wall_s[:, None] + across_s
    if not dated and options.timezone and times.offset_s is None:
        _spread_short_days(sheet, wall_s, counts, options.timezone)
    sheet.say_unused([*key, *columns])

    rows = np.arange(len(sheet.lines), dtype=np.int32).repeat(len(columns))
    frame = {"sensor": as_sensors(names, codes[rows], sheet, options), "count": counts.ravel()}
    offset_s = times.take(rows).offset_s if offset_s is None else np.tile(offset_s, len(wall_s))
    times = RowTimes(wall_s.ravel(), offset_s, dated and times.marks_end)
    return Draft("counts", layout, pd.DataFrame(frame, copy=False), times, sheet.lines[rows])


def _dated_headings(sheet: Sheet, options: ReadOptions) -> tuple[Floats, Floats | None]:
    names = [column.name for column in sheet.columns if column.role == "count"]
    moments = parse_moments(Column("", pa.array(names, pa.string()), np.arange(len(names))))
    days = settle_days(sheet, moments, options.date_order, round_the_clock=moments.has_clocks)
    offset_s = None if np.isnan(moments.offset_s).all() else moments.offset_s
    return days * DAY_S + np.nan_to_num(moments.clock_s), offset_s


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


def _spread_short_days(sheet: Sheet, wall_s: Floats, counts: Floats, timezone: str) -> None:
    """Mend days of 23 hours whose values stand side by side, leaving the last hour empty."""
    days, of_row = np.unique(wall_s[:, 0], return_inverse=True)
    lengths_s = both_passes(days + DAY_S, timezone)[0] - both_passes(days, timezone)[0]
    for day in np.flatnonzero(lengths_s < DAY_S):
        rows = of_row == day
        slots_s = wall_s[rows][0]
        real = ~np.isnan(both_passes(slots_s, timezone)[0])
        filled = ~np.isnan(counts[rows]).all(axis=0)
        if filled[~real].any() and filled[real.sum() - 1] and not filled[real.sum() :].any():
            wall_s[rows] = np.r_[slots_s[real], slots_s[~real]]
            sheet.remarks.append(
                f"On {np.datetime64(int(days[day] // DAY_S), 'D')} the clocks skipped an hour and "
                "the rows are an hour short, so the later values are moved on by an hour."
            )
