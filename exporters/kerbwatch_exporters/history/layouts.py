"""Decide what a sheet holds, and read it as that."""

import re

import numpy as np
import pandas as pd

from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.history.cells import NotHistory, Sheet, quoted
from kerbwatch_exporters.history.counts import read_counts
from kerbwatch_exporters.history.day_rows import find_slots, read_day_rows
from kerbwatch_exporters.history.draft import Draft, settle
from kerbwatch_exporters.history.intervals import intervals_of, starts_of
from kerbwatch_exporters.history.kinds import Kind, column_kind, kind_of
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.places import (
    are_fixes,
    check_no_unnamed_position,
    find_position,
    read_fixes,
    read_sites,
    sites_beside_counts,
)
from kerbwatch_exporters.history.repeats import NAMING_IN_A_FILE, without_repeats
from kerbwatch_exporters.history.roles import chosen, headed, hints_at, measure
from kerbwatch_exporters.history.row_times import RowTimes, read_row_times
from kerbwatch_exporters.history.units import read_rain
from kerbwatch_exporters.history.vocabulary import mentions


def read_sheet(sheet: Sheet, options: ReadOptions) -> tuple[str, dict[str, pd.DataFrame]]:
    """Return the layout in words, and the sheet's tables by kind, sorted and free of repeats."""
    if not len(sheet.lines):
        raise NotHistory(f"{sheet.place}: it has no rows of data. Export it again.")
    if slots := find_slots(sheet):
        draft = read_day_rows(sheet, slots, options)
    elif not _lists_sites(sheet) and (times := read_row_times(sheet, options)):
        draft = _read_timed_rows(sheet, times, options)
    else:
        _check_no_unread_times(sheet)
        sites, _ = without_repeats(read_sites(sheet, options), "sites", None, sheet.place, "")
        return "a row for each sensor", {"sites": sites}

    tables = {}
    if draft.kind == "counts" and (position := find_position(sheet)):
        tables["sites"] = sites_beside_counts(sheet, position, draft, options)
    kind, layout = draft.kind, draft.layout
    marks_end = draft.times.marks_end
    frame = settle(draft, sheet, options)
    del draft
    sheet.columns = []
    frame, remarks = without_repeats(frame, kind, options.repeats, sheet.place, NAMING_IN_A_FILE)
    sheet.remarks += remarks
    if marks_end and kind == "counts" and len(frame):
        frame = _from_ends(frame, sheet)
    if kind == "counts" and options.hourly_rates:
        frame["count"] = (
            (frame["count"] * intervals_of(frame) / HOUR_S).fillna(frame["count"]).round(2)
        )
    if kind == "counts" and len(frame) > 100 and _only_rise(frame["count"].to_numpy()[:5000]):
        sheet.remarks.append(
            "The counts hardly ever fall. Running totals must be differenced first."
        )
    return layout, {kind: frame.drop(columns="line"), **tables}


def _check_no_unread_times(sheet: Sheet) -> None:
    """Refuse a sheet that is headed as readings, rather than let it pass for something else."""
    has_readings = any(headed(sheet, role) for role in ("count", "vehicle", "rain"))
    for column in headed(sheet, "time") if has_readings else []:
        kinds = [kind_of(text) is Kind.MOMENT for text in column.texts.to_pylist()]
        row = int(np.argmin(np.array(kinds)[column.codes]))
        raise sheet.error(
            f"{quoted(column[row])} is no time. Write times as 2026-03-02 08:00, "
            "or name their column with --column time=HEADING.",
            row,
        )


def _lists_sites(sheet: Sheet) -> bool:
    """Tell whether each row is another sensor. Its dates are then those of its installation."""
    sensors = headed(sheet, "sensor")
    return (
        any(len(column.texts) == len(sheet.lines) > 2 for column in sensors)
        and not any(headed(sheet, role) for role in ("count", "vehicle", "speed"))
        and not any(re.fullmatch("(date)?time(stamp)?", c.name.lower()) for c in sheet.columns)
        and find_position(sheet) is not None
    )


def _read_timed_rows(sheet: Sheet, times: RowTimes, options: ReadOptions) -> Draft:
    position = find_position(sheet)
    rain = measure(sheet, "rain")
    if rain and _is_about_rain(sheet):
        frame = pd.DataFrame({"rain_mm_per_h": read_rain(sheet, rain, times.wall_s, options)})
        sheet.say_unused([rain])
        return Draft("rain", "a row for each time", frame, times, sheet.lines)
    if position and are_fixes(sheet, position):
        return read_fixes(sheet, position, times, options)
    if position is None:
        check_no_unnamed_position(sheet)
    return read_counts(sheet, times, options)


def _is_about_rain(sheet: Sheet) -> bool:
    """Tell a weather file from counts or fixes that have the weather beside them."""
    if chosen(sheet, "rain"):
        return True
    if headed(sheet, "count", numeric=True) or headed(sheet, "vehicle"):
        return False
    numeric = [column for column in sheet.columns if column_kind(column) is Kind.NUMBER]
    weather = [c for c in numeric if hints_at("weather", c) or hints_at("rain", c)]
    plain = ("other", "sensor", "lat", "lon", "row_number")
    unknown = [
        c for c in numeric if c not in weather and not any(mentions(r, c.name) for r in plain)
    ]
    counts = any(mentions(role, c.name) for c in unknown for role in ("street", "tally"))
    return len(unknown) <= len(weather) and not counts


def _only_rise(counts: np.ndarray) -> bool:
    steps = np.diff(counts)
    return bool((steps > 0).sum() > 30 * ((steps < 0).sum() + 1))


def _from_ends(counts: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    interval_s = intervals_of(counts)
    if "interval_s" in counts:
        interval_s = counts["interval_s"].fillna(pd.Series(interval_s)).to_numpy()
    counts["time_s"] = starts_of(counts["time_s"].to_numpy(), interval_s)
    sheet.remarks.append("Times mark the ends of intervals, so they are moved; see --times-mark.")
    lone = counts["time_s"].isna().to_numpy()
    sheet.say_dropped(counts["line"].to_numpy()[lone], "reading", "of an unknown interval")
    return counts[~lone].reset_index(drop=True)
