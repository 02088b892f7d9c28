"""Read a sheet as its layout says."""

import pandas as pd

from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.history.cells import Sheet
from kerbwatch_exporters.history.common_sense import check_counts, check_fixes, check_place
from kerbwatch_exporters.history.counts import read_counts, skip_rows
from kerbwatch_exporters.history.day_rows import read_day_rows
from kerbwatch_exporters.history.draft import Draft, settle
from kerbwatch_exporters.history.intervals import intervals_of, starts_of
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.places import read_fixes, read_sites, sites_beside_counts
from kerbwatch_exporters.history.repeats import NAMING_IN_A_FILE, without_repeats
from kerbwatch_exporters.history.row_times import read_row_times
from kerbwatch_exporters.history.units import read_rain


def read_sheet(sheet: Sheet, layout: Layout) -> tuple[str, dict[str, pd.DataFrame]]:
    """Return the sheet's shape in words, and its tables by kind, sorted and free of repeats.

    What is unlike traffic is added to the sheet's doubts. Its columns are used up.
    """
    if layout.holds == "sites":
        sites, _ = without_repeats(read_sites(sheet, layout), "sites", None, sheet.place, "")
        _say_unused(sheet, layout)
        check_place(sheet, layout, sites)
        return "a row for each sensor", {"sites": sites}

    draft = _read_draft(sheet, layout)
    _say_unused(sheet, layout)
    tables = {}
    if draft.kind == "counts" and (layout.lat or layout.position):
        tables["sites"] = sites_beside_counts(sheet, layout, draft)
    kind, shape = draft.kind, draft.shape
    marks_end, is_local = draft.times.marks_end, draft.times.offset_s is None
    frame = settle(draft, sheet, layout.timezone)
    del draft
    sheet.columns = []
    frame, remarks = without_repeats(frame, kind, layout.repeats, sheet.place, NAMING_IN_A_FILE)
    sheet.remarks += remarks
    if kind == "counts" and len(frame):
        frame = _as_counts_from_starts(frame, sheet, layout, marks_end)
        check_counts(sheet, layout, frame, is_local=is_local)
    elif kind == "fixes" and len(frame):
        check_fixes(sheet, layout, frame)
    return shape, {kind: frame.drop(columns="line"), **tables}


def _read_draft(sheet: Sheet, layout: Layout) -> Draft:
    times = skip_rows(sheet, layout, read_row_times(sheet, layout))
    if not len(sheet.lines):
        raise sheet.error("the layout's `skip_rows` leaves none of its rows.")
    if layout.holds == "fixes":
        return read_fixes(sheet, layout, times)
    if layout.holds == "rain":
        rain = read_rain(sheet, sheet.column(layout.rain or ""), times.wall_s, layout)
        frame = pd.DataFrame({"rain_mm_per_h": rain})
        return Draft("rain", "a row for each time", frame, times, sheet.lines)
    if layout.across or layout.across_dates:
        return read_day_rows(sheet, layout, times)
    return read_counts(sheet, layout, times)


def _say_unused(sheet: Sheet, layout: Layout) -> None:
    named = {label for key, label in layout.columns() if key != "unused"}
    others = (column for column in sheet.columns if column.label not in named)
    sheet.say_unused(
        [c for c in others if c.label in layout.unused or column_kind(c) is Kind.EMPTY]
    )


def _as_counts_from_starts(
    counts: pd.DataFrame, sheet: Sheet, layout: Layout, marks_end: bool
) -> pd.DataFrame:
    if marks_end:
        counts = _from_ends(counts, sheet)
    if layout.counts_are == "hourly-rates" and len(counts):
        sheet.remarks.append("The counts are scaled back from rates per hour.")
        scaled = counts["count"] * intervals_of(counts) / HOUR_S
        counts["count"] = scaled.fillna(counts["count"]).round(2)
    if layout.counts_are == "running-totals" and len(counts):
        counts = _differenced(counts, sheet)
    return counts


def _differenced(totals: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Take each total less the one before. A fall is a reset, after which it counts from 0."""
    by_sensor = totals.groupby("sensor", observed=True)
    rises = (
        by_sensor["count"].diff().where(by_sensor["time_s"].diff() <= 1.5 * intervals_of(totals))
    )
    could_be_one = totals["count"] <= rises.groupby(totals["sensor"], observed=True).transform(
        "max"
    )
    counts = rises.mask(rises < 0, totals["count"].where(could_be_one))
    sheet.remarks.append("The counts are the differences between running totals.")
    sheet.say_dropped(totals["line"].to_numpy()[counts.isna()], "total", "with none just before")
    return totals.assign(count=counts).dropna(subset="count").reset_index(drop=True)


def _from_ends(counts: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    interval_s = intervals_of(counts)
    if "interval_s" in counts:
        interval_s = counts["interval_s"].fillna(pd.Series(interval_s)).to_numpy()
    counts["time_s"] = starts_of(counts["time_s"].to_numpy(), interval_s)
    sheet.remarks.append("Times mark the ends of intervals, so they are moved; see --times-mark.")
    lone = counts["time_s"].isna().to_numpy()
    sheet.say_dropped(counts["line"].to_numpy()[lone], "reading", "of an unknown interval")
    return counts[~lone].reset_index(drop=True)
