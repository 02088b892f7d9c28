"""Read counts from a sheet whose rows are times: long, or wide with a column for each sensor."""

from collections import Counter

import numpy as np
import pandas as pd

from kerbwatch_exporters.history.cells import Column, Floats, Sheet, listed
from kerbwatch_exporters.history.draft import Draft
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.numbers import read_numbers
from kerbwatch_exporters.history.row_times import RowTimes
from kerbwatch_exporters.history.sensor_names import as_sensors, name_of_sheet, names_by
from kerbwatch_exporters.history.units import read_occupancies, read_speeds


def read_counts(sheet: Sheet, layout: Layout, times: RowTimes) -> Draft:
    key, columns = sheet.pick(layout.sensor), sheet.pick(layout.count)
    names, codes = (
        names_by(key, sheet, layout) if key else ([""], np.zeros(len(sheet.lines), np.int32))
    )
    shape = "long, with several counts in a row" if key else "wide, a column for each sensor"
    if len(columns) > 1 or (columns and layout.sensor_in_heading):
        headings = _headings(sheet, columns)
        codes = np.concatenate([codes + len(names) * n for n in range(len(columns))])
        names = [f"{n} {h}".strip() if n or not key else "" for h in headings for n in names]
    elif key:
        shape = "long, a row for each reading"
    else:
        names = [name_of_sheet(sheet, layout)]

    nothing = np.full(len(sheet.lines), np.nan)
    frame = {
        "sensor": as_sensors(names, codes, sheet, layout),
        "count": _stacked(read_numbers(sheet, columns, layout, whole=True) or [nothing]),
    }
    for field, stated, read in (
        ("occupancy_pct", layout.occupancy, read_occupancies),
        ("speed_kmh", layout.speed, read_speeds),
    ):
        if stated:
            partners = [
                stated if isinstance(stated, str) else stated.get(c) for c in layout.count or [""]
            ]
            frame[field] = _stacked(
                [read(sheet, sheet.column(c), layout) if c else nothing for c in partners]
            )
    if layout.interval:
        [stated_s] = read_numbers(sheet, [sheet.column(layout.interval)], layout)
        frame["interval_s"] = np.tile(np.where(stated_s > 0, stated_s, np.nan), len(columns) or 1)

    if not columns:
        sheet.remarks.append("There are no counts, so only speed and occupancy are read.")
    elif key and [column.name for column in (*key, *columns)] != ["sensor", "count"]:
        sheet.remarks.append(f"The sensor is from {listed(key)}; the count, {listed(columns)}.")
    elif not key and not layout.sensor_in_heading:
        sheet.remarks.append(f"The count is from {listed(columns)}.")
    if len(columns) <= 1:
        return Draft("counts", shape, pd.DataFrame(frame, copy=False), times, sheet.lines)
    rows = np.tile(np.arange(len(sheet.lines), dtype=np.int32), len(columns))
    return Draft(
        "counts", shape, pd.DataFrame(frame, copy=False), times.take(rows), sheet.lines[rows]
    )


def skip_rows(sheet: Sheet, layout: Layout, times: RowTimes) -> RowTimes:
    skipped = np.zeros(len(sheet.lines), bool)
    for label, texts in layout.skip_rows.items():
        skipped |= sheet.column(label).is_one_of(texts)
    sheet.drop(skipped, "of totals or of other measures")
    return times.take(~skipped) if skipped.any() else times


def _stacked(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _headings(sheet: Sheet, columns: list[Column]) -> list[str]:
    """Return the name that each column of counts gives its sensor."""
    same_heading = len({column.name for column in columns}) == 1
    names = [c.group if c.group and same_heading else c.full_name for c in columns]
    seen: Counter[str] = Counter()
    for place, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            names[place] = f"{name} ({seen[name]})"
            sheet.remarks.append(f"A heading comes again, so that sensor is {names[place]!r}.")
    return names
