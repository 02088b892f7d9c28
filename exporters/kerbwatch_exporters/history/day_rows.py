"""Read counts from a sheet whose headings are times, such as a row for each sensor and day."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from kerbwatch.core.times import DAY_S
from kerbwatch_exporters.history.cells import Column, Floats, Sheet, listed, quoted
from kerbwatch_exporters.history.clock_changes import both_passes
from kerbwatch_exporters.history.dates import Moments, days_in_order, parse_moments
from kerbwatch_exporters.history.draft import Draft
from kerbwatch_exporters.history.intervals import usual_step
from kerbwatch_exporters.history.layout import Layout, clock_seconds
from kerbwatch_exporters.history.moments import parse_moment
from kerbwatch_exporters.history.numbers import read_numbers
from kerbwatch_exporters.history.row_times import RowTimes
from kerbwatch_exporters.history.sensor_names import as_sensors, name_of_sheet, names_by


def read_day_rows(sheet: Sheet, layout: Layout, times: RowTimes) -> Draft:
    offset_s = None
    if layout.across_dates:
        shape = "a column for each date"
        columns, moments = dated_headings(sheet)
        if not columns:
            raise sheet.error("the layout says `across_dates`, but no heading is a date.")
        days = days_in_order(
            replace(sheet, lines=np.full(len(columns), sheet.heading_line or 1)),
            moments,
            layout.date_order,
        )
        across_s = days * DAY_S + np.nan_to_num(moments.clock_s)
        offset_s = None if np.isnan(moments.offset_s).all() else moments.offset_s
    else:
        shape = "a row for each day, with a column for each interval"
        columns = sheet.pick(layout.across)
        across_s = np.array([clock_seconds(text) for text in layout.across.values()], float)
    if times.marks_end and not layout.clock:
        sheet.remarks.append("The headings are taken as the ends of intervals; see --times-mark.")
        across_s = across_s - usual_step(np.unique(across_s))
    wall_s = (times.wall_s + _row_starts_s(sheet, layout))[:, None] + across_s

    if key := sheet.pick(layout.sensor):
        names, codes = names_by(key, sheet, layout)
        sheet.remarks.append(f"The sensor is from {listed(key)}.")
    else:
        names, codes = [name_of_sheet(sheet, layout)], np.zeros(len(sheet.lines), np.int32)
    counts = np.column_stack(read_numbers(sheet, columns, layout, whole=True))
    if layout.across and layout.timezone and times.offset_s is None and not layout.row_starts:
        _spread_short_days(sheet, wall_s, counts, layout.timezone)

    rows = np.arange(len(sheet.lines), dtype=np.int32).repeat(len(columns))
    frame = {"sensor": as_sensors(names, codes[rows], sheet, layout), "count": counts.ravel()}
    offset_s = times.take(rows).offset_s if offset_s is None else np.tile(offset_s, len(wall_s))
    times = RowTimes(wall_s.ravel(), offset_s, times.marks_end and bool(layout.clock))
    return Draft("counts", shape, pd.DataFrame(frame, copy=False), times, sheet.lines[rows])


def dated_headings(sheet: Sheet) -> tuple[list[Column], Moments]:
    columns = [c for c in sheet.columns if (moment := parse_moment(c.name)) and moment.has_date]
    names = pa.array([column.name for column in columns], pa.string())
    return columns, parse_moments(Column("", names, np.arange(len(columns))))


def _row_starts_s(sheet: Sheet, layout: Layout) -> Floats:
    """Return when in its day each row starts. The ending that says so is cut off its cell."""
    starts_s = np.zeros(len(sheet.lines))
    for label, clocks in layout.row_starts.items():
        column = sheet.column(label)
        texts = column.texts.to_pylist()
        endings = [max(filter(text.endswith, clocks), key=len, default=None) for text in texts]
        known = [ending for ending in endings if ending is not None]
        if len(known) < len(endings):
            row = int((column.codes == endings.index(None)).argmax())
            raise sheet.error(
                f"{quoted(column[row])} has none of the endings in `row_starts`.", row
            )
        starts_s += np.array([clock_seconds(clocks[ending]) for ending in known])[column.codes]
        rests = pa.array(map(str.removesuffix, texts, known), pa.string())
        sheet.columns[sheet.columns.index(column)] = column.retold(rests)
    return starts_s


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
