"""Read counts from a sheet whose rows are times: long, or wide with a column for each sensor."""

from collections import Counter

import numpy as np
import pandas as pd

from kerbwatch_exporters.history.cells import Column, Floats, Sheet, listed
from kerbwatch_exporters.history.count_columns import count_columns
from kerbwatch_exporters.history.draft import Draft
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.numbers import read_numbers
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.roles import chosen, headed, hints_at, measure
from kerbwatch_exporters.history.row_times import RowTimes
from kerbwatch_exporters.history.sensor_names import as_sensors, find_key, name_of_sheet, names_by
from kerbwatch_exporters.history.units import read_occupancies, read_speeds, remark_on_rates
from kerbwatch_exporters.history.vocabulary import is_role, without

_EXTRAS = {"occupancy": ("occupancy_pct", read_occupancies), "speed": ("speed_kmh", read_speeds)}


def read_counts(sheet: Sheet, times: RowTimes, options: ReadOptions) -> Draft:
    times = drop_other_rows(sheet, times)
    counted = sum(len(column.name) > 1 for column in headed(sheet, "count", numeric=True)) == 1
    key = find_key(sheet, times.wall_s, options.timezone, counted=counted)
    columns = count_columns(sheet, key, times.wall_s)
    if not key and len(columns) == 1:
        key = _lone_name(sheet)
    names, codes = names_by(key, sheet) if key else ([""], np.zeros(len(sheet.lines), np.int32))

    if key and len(columns) == 1:
        layout = "long, a row for each reading"
    else:
        layout = "long, with several counts in a row" if key else "wide, a column for each sensor"
        headings = _headings(sheet, columns, options)
        codes = np.concatenate([codes + len(names) * n for n in range(len(columns))])
        names = [f"{n} {h}".strip() if n or not key else "" for h in headings for n in names]

    frame = {
        "sensor": as_sensors(names, codes, sheet, options),
        "count": _stacked(read_numbers(sheet, columns, options, whole=True)),
    }
    if not options.hourly_rates:
        remark_on_rates(sheet, columns[0], times.wall_s)
    used = [*key, *columns]
    for role, (field, read) in _EXTRAS.items():
        partners = _partners(sheet, columns, role)
        if any(partners):
            nothing = np.full(len(sheet.lines), np.nan)
            frame[field] = _stacked([read(sheet, c, options) if c else nothing for c in partners])
            used += filter(None, partners)
    for column in sheet.columns:
        if column.name == "interval_s":
            [stated_s] = read_numbers(sheet, [column], options)
            frame["interval_s"] = np.tile(np.where(stated_s > 0, stated_s, np.nan), len(columns))
            used.append(column)

    if key and [column.name for column in (*key, *columns)] != ["sensor", "count"]:
        sheet.remarks.append(f"The sensor is from {listed(key)}; the count, {listed(columns)}.")
    sheet.say_unused(used)
    if len(columns) == 1:
        return Draft("counts", layout, pd.DataFrame(frame, copy=False), times, sheet.lines)
    rows = np.tile(np.arange(len(sheet.lines), dtype=np.int32), len(columns))
    return Draft(
        "counts", layout, pd.DataFrame(frame, copy=False), times.take(rows), sheet.lines[rows]
    )


def drop_other_rows(sheet: Sheet, times: RowTimes) -> RowTimes:
    """Drop the rows that say `Total` or `Speed` where the others name a sensor or say `Flow`."""
    other = np.zeros(len(sheet.lines), bool)
    for column in sheet.columns:
        if not sheet.verbatim and len(column.texts) < 5000 and not is_role("name", column.name):
            texts = [text for text in column.texts.to_pylist() if text[:1].isalpha()]
            odd = [t for t in texts if len(t) > 2 and not any(map(str.isdigit, t)) and _is_other(t)]
            if odd and (rows := column.is_one_of(odd)).sum() < column.filled.sum():
                other |= rows
    sheet.drop(other, "of totals or of other measures")
    return times.take(~other) if other.any() else times


def _is_other(text: str) -> bool:
    return any(is_role(role, text) for role in ("total", "speed", "occupancy"))


def _stacked(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _lone_name(sheet: Sheet) -> list[Column]:
    """Return the column that names the only sensor, under a heading that is unknown."""
    return [
        column
        for column in sheet.columns
        if len(column.texts) == 1
        and (column_kind(column) is Kind.TEXT or is_role("row_number", column.name))
        and not column.role
        and not any(hints_at(role, column) for role in ("other", "part", "calendar", "weather"))
    ][:1]


def _headings(sheet: Sheet, columns: list[Column], options: ReadOptions) -> list[str]:
    """Return the name that each column of counts gives its sensor."""
    if len(columns) == 1 and not columns[0].group:
        [only] = columns
        bare = not without(("count", "total"), only.name) or only.name.startswith("column ")
        return [name_of_sheet(sheet, options) if bare else only.name]
    same_heading = len({column.name for column in columns}) == 1
    names = [c.group if c.group and same_heading else c.full_name for c in columns]
    seen: Counter[str] = Counter()
    for place, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            names[place] = f"{name} ({seen[name]})"
            sheet.remarks.append(f"A heading comes again, so that sensor is {names[place]!r}.")
    return names


def _partners(sheet: Sheet, counts: list[Column], role: str) -> list[Column | None]:
    """Return the column of speeds or occupancies that goes with each column of counts."""

    def rest(column: Column) -> tuple[str, ...]:
        return without(("count", role), column.full_name)

    hinted = {
        rest(column): column
        for column in reversed(sheet.columns)
        if hints_at(role, column) and column not in counts and not column.role
        if column_kind(column) is Kind.NUMBER
    }
    if len(counts) > 1:
        return [hinted.get(rest(column)) for column in counts]
    best = (
        next(iter(chosen(sheet, role)), None) or hinted.get(rest(counts[0])) or measure(sheet, role)
    )
    return [None if best in counts else best]
