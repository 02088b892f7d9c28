"""Decide what a sheet holds, and guess its layout."""

import re
from dataclasses import replace

import numpy as np

from kerbwatch_exporters.history.cells import Sheet, listed, quoted
from kerbwatch_exporters.history.guess.counts import guess_counts
from kerbwatch_exporters.history.guess.day_rows import (
    find_slots,
    guess_day_rows,
    guess_half_day_rows,
)
from kerbwatch_exporters.history.guess.fixes import are_fixes, guess_fixes
from kerbwatch_exporters.history.guess.places import (
    guess_position,
    guess_sites,
    guess_unnamed_position,
)
from kerbwatch_exporters.history.guess.roles import chosen, headed, hints_at, measure
from kerbwatch_exporters.history.guess.times import guess_times, try_times
from kerbwatch_exporters.history.guess.units import guess_rain_unit
from kerbwatch_exporters.history.kinds import Kind, column_kind, kind_of
from kerbwatch_exporters.history.layout import Columns, Layout
from kerbwatch_exporters.history.moments import parse_moment
from kerbwatch_exporters.history.vocabulary import mentions


def guess_layout(sheet: Sheet, layout: Layout, known_key: Columns = ()) -> None:
    """Fill in what the flags have left open in a layout, and add to the sheet's doubts.

    If this raises, the layout is a draft of what was found so far. `known_key` are the columns
    that named the sensors in a file with the same headings.
    """
    layout.heading_line = sheet.heading_line
    if sheet.first_line and sheet.first_line != (sheet.heading_line or 0) + 1:
        layout.first_line = sheet.first_line
    trial = replace(sheet, columns=[c for c in sheet.columns if c.role != "ignore"])
    try:
        if slots := find_slots(trial):
            guess_day_rows(trial, layout, slots, known_key)
            guess_position(trial, layout)
        elif not _lists_sites(trial) and guess_times(trial, layout):
            _guess_timed_rows(trial, layout, known_key)
        else:
            _check_no_unread_times(trial)
            guess_sites(trial, layout)
    finally:
        used = {label for key, label in layout.columns() if key != "skip_rows"}
        # A column that is empty here may hold a sensor in the next file, so it isn't written off.
        others = (column for column in sheet.columns if column.label not in used and column.name)
        unused = (c for c in others if c.role or column_kind(c) is not Kind.EMPTY)
        layout.unused = tuple(
            c.label for c in unused if not (layout.across_dates and parse_moment(c.name))
        )
        layout.speed_unit = layout.speed_unit if layout.speed else None


def _guess_timed_rows(sheet: Sheet, layout: Layout, known_key: Columns) -> None:
    _doubt_unheaded_times(sheet)
    times = try_times(sheet, layout)
    rain = measure(sheet, "rain")
    if rain and _is_about_rain(sheet):
        layout.holds, layout.rain, layout.times_mark = "rain", rain.label, None
        guess_rain_unit(layout, rain)
        return
    lat = guess_position(sheet, layout) or guess_unnamed_position(sheet, layout)
    if lat and are_fixes(sheet, lat):
        guess_fixes(sheet, layout, times)
    elif not guess_half_day_rows(sheet, layout, times.wall_s, known_key):
        guess_counts(sheet, layout, times, known_key)


def _doubt_unheaded_times(sheet: Sheet) -> None:
    if sheet.heading_line != 0 or chosen(sheet, "time"):
        return
    timed = [c for c in sheet.columns if column_kind(c) is Kind.MOMENT and ":" in c.sample[0]]
    if len(timed) > 1:
        sheet.doubt(
            f"{listed(timed)} all hold times, and no heading says which is the reading's. "
            "Give --column time=NUMBER."
        )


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
        and guess_position(sheet, Layout(holds="sites")) is not None
    )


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
