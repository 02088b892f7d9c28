"""Find the columns that say which sensor a row is from."""

import re

import numpy as np
import pandas as pd

from kerbwatch.core.times import DAY_S
from kerbwatch_exporters.history.cells import Column, Floats, Rows, Sheet
from kerbwatch_exporters.history.clock_changes import both_passes
from kerbwatch_exporters.history.guess.roles import chosen, headed
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.layout import Columns
from kerbwatch_exporters.history.sensor_names import joined_codes
from kerbwatch_exporters.history.vocabulary import is_role, mentions

_TIMES_TO_JUDGE_BY = 300
_NEVER_NAMES = (
    *("count", "speed", "occupancy", "lat", "lon", "rain", "other", "weather"),
    *("calendar", "time", "hour", "minute"),
)


def find_key(
    sheet: Sheet, wall_s: Floats, timezone: str | None, known: Columns, *, counted: bool
) -> list[Column]:
    """Return the columns that together tell apart the rows of one time. A wide sheet has none.

    `known` are those that a file with the same headings needed. `counted` says that the columns
    with the counts are known, so none of these is one.
    """
    if given := chosen(sheet, "sensor"):
        return given
    candidates = [
        column
        for column in sheet.columns
        if not column.role and column.sample and column_kind(column) is not Kind.MOMENT
        if not any(is_role(role, column.name) for role in _NEVER_NAMES)
    ]
    named = [
        column
        for column in headed(sheet, "sensor")
        if column.sample and (counted or _is_label(column, len(wall_s)))
        if counted or not _flickers(column, wall_s)
    ]
    key = [column for column in sheet.columns if column.label in known]
    key = key or ([max(named, key=_merit_as_id)] if named else [])
    if len(candidates) <= len(key):
        return key

    rows = _rows_to_judge_by(sheet, wall_s, timezone)
    groups = joined_codes(pd.factorize(wall_s[rows])[0], *(column.codes[rows] for column in key))
    most_at_once = np.unique(wall_s[rows], return_counts=True)[1].max(initial=1)
    candidates = [c for c in candidates if len(np.unique(c.codes[rows])) <= 1.5 * most_at_once + 1]
    while (clashes := _clashes(groups)) > 0:
        left = {
            c: _clashes(joined_codes(groups, c.codes[rows])) for c in candidates if c not in key
        }
        # A number under an unknown heading may be a measurement that merely varies.
        useful = [
            column
            for column, after in left.items()
            if (clashes - after > len(rows) / 50 if _standing(column) else after <= clashes / 50)
            and (_standing(column) or (clashes > len(rows) / 5 and _is_label(column, len(wall_s))))
        ]
        if not useful:
            break
        key.append(max(useful, key=lambda c: (_standing(c), -left[c], -len(c.texts))))
        groups = joined_codes(groups, key[-1].codes[rows])
        _check_not_a_clock(sheet, key, wall_s[rows])
    return sorted(key, key=sheet.columns.index)


def _check_not_a_clock(sheet: Sheet, key: list[Column], wall_s: Floats) -> None:
    """Refuse to make a daily sensor of each hour, where the time of day wasn't recognised."""
    column = key[-1]
    daily = len(key) > 1 and not (wall_s % DAY_S).any()
    if daily and len(column.texts) >= 12 and _standing(column) < 2:
        raise sheet.error(
            f"the rows have only a date, and {column} tells them apart. If it is the time of day, "
            "write it as 08:00. If it is part of the sensor's name, give --column sensor=HEADING "
            "for it and for the other parts."
        )


def _flickers(column: Column, wall_s: Floats) -> bool:
    """Tell whether a number keeps changing although each row has a time of its own."""
    codes, times_s = column.codes[:2000], wall_s[:2000]
    changes = int(np.count_nonzero(np.diff(codes)))
    lone = len(np.unique(times_s)) > 0.9 * len(times_s)
    return lone and changes > len(codes) / 4 and column_kind(column) is Kind.NUMBER


def _is_label(column: Column, rows: int) -> bool:
    return column_kind(column) is Kind.TEXT or len(column.texts) <= max(1, rows / 4)


def _merit_as_id(column: Column) -> tuple[bool, ...]:
    name = column.name
    return name.lower() == "sensor", mentions("row_number", name), not mentions("name", name)


def _standing(column: Column) -> int:
    """Rank a column by how surely it is a name."""
    if any(re.search(r"\d\.\d{4}", text) for text in column.sample[:3]):  # Coordinates.
        return int(column_kind(column) is Kind.TEXT)
    if is_role("sensor", column.name) or is_role("part", column.name):
        return 4
    if any(mentions(role, column.name) for role in ("sensor", "part")):
        return 3
    if mentions("row_number", column.name) or is_role("name", column.name):
        return 2
    return int(column_kind(column) is Kind.TEXT)


def _rows_to_judge_by(sheet: Sheet, wall_s: Floats, timezone: str | None) -> Rows:
    """Return the distinct rows of some of the times, none from an hour that came twice."""
    times_s = pd.unique(wall_s)
    times_s = times_s[:: max(1, len(times_s) // _TIMES_TO_JUDGE_BY)]
    earlier, later = both_passes(times_s, timezone or "UTC")
    rows = np.flatnonzero(pd.Series(wall_s, copy=False).isin(times_s[~(later > earlier)]))
    # Rows that agree on their count are repeats, whatever else they say.
    counts = headed(sheet, "count", numeric=True)
    telling = counts + [c for c in sheet.columns if _standing(c) > 2] if counts else sheet.columns
    cells = joined_codes(pd.factorize(wall_s[rows])[0], *(column.codes[rows] for column in telling))
    return rows[np.unique(cells, return_index=True)[1]]


def _clashes(groups: Rows) -> int:
    return len(groups) - len(np.unique(groups))
