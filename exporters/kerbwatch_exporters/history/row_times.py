"""Give each row of a sheet its time, and drop the rows that have none."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats, Mask, Sheet, listed, quoted
from kerbwatch_exporters.history.clocks import Clock
from kerbwatch_exporters.history.dates import Moments, days_in_order, joined_date, parse_moments
from kerbwatch_exporters.history.headings import as_heading
from kerbwatch_exporters.history.layout import DATE_PLACES, OFFSET, Layout
from kerbwatch_exporters.history.moments import parse_moment
from kerbwatch_exporters.history.vocabulary import is_role, mentions

_DATE_IN_TEXT = re.compile(
    r"(?<!\d)(?:(?P<y>(?:19|20)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)|\d{1,4}([-./_])\d\d?\4\d{1,4}"
    r"|\d\d?\.? [^\W\d]{3,}\.? \d{4}|[^\W\d]{3,}\.? \d\d?,? \d{4}|\d{4}年\d+月\d+)(?!\d)"
)
_WHERE = {"title": "above the rows", "sheet": "in the sheet's name", "file": "in the file's name"}


@dataclass(frozen=True)
class RowTimes:
    wall_s: Floats  # As a clock on the wall showed it, in seconds since 1970.
    offset_s: Floats | None  # How far that clock was ahead of UTC, where the file says.
    marks_end: bool = False  # Of its interval.

    def take(self, rows: np.ndarray) -> "RowTimes":
        offset_s = None if self.offset_s is None else self.offset_s[rows]
        return RowTimes(self.wall_s[rows], offset_s, self.marks_end)


def read_row_times(sheet: Sheet, layout: Layout) -> RowTimes:
    """Return the times. Where the headings give the date or the time of day, that part is 0."""
    used = sheet.pick(layout.time)
    dates = None
    if used:
        dates = joined_date(*used) if used[1:] else parse_moments(used[0], layout.time_format)
    offset_s: Floats | None = None
    if clock := clock_of(sheet, layout):
        clock_s, offset_s = clock.read()
        used += clock.columns
        if dates:
            days = days_of_rows(sheet, dates, layout)
            days = days + (clock_s < round((layout.day_starts_at or 0) * HOUR_S))
        else:
            days = np.zeros(1) if layout.across_dates else _days_from_title(sheet, clock_s, layout)
        wall_s = days * DAY_S + clock_s
    elif dates:
        clock_s = np.zeros(1) if layout.across else dates.clock_s
        days = days_in_order(sheet, dates, layout.date_order)
        wall_s = days * DAY_S + np.nan_to_num(clock_s)
        # Beside a row for midnight, a row with the date alone is that day's total.
        alone = np.isnan(dates.clock_s) & np.isin(days, days[dates.clock_s == 0])
        wall_s[alone & dates.has_clocks] = np.nan
        wall_s = wall_s[dates.column.codes]
        if not layout.across and not np.isnan(dates.offset_s).all():
            offset_s = dates.offset_s[dates.column.codes]
    else:
        day = 0 if layout.across_dates else day_of_sheet(sheet, layout)
        wall_s = np.full(len(sheet.lines), float(day * DAY_S))

    if offset_s is None or np.isnan(offset_s).all():
        offset_s = _stated_offsets(sheet, layout)
    if [column.name for column in used] not in ([], ["time"]):
        sheet.remarks.append(f"The time is from {listed(used)}.")
    # Intervals that are numbered from 1 have been moved to their starts already.
    times = RowTimes(wall_s, offset_s, layout.times_mark == "end" and not layout.clock_from)
    timeless = np.isnan(wall_s)
    _check_timeless(sheet, timeless, used)
    sheet.drop(timeless, "with no readable time, such as totals and notes")
    return times.take(~timeless) if timeless.any() else times


def clock_of(sheet: Sheet, layout: Layout) -> Clock | None:
    if layout.clock is None:
        return None
    parts = (sheet.column(c) if c else None for c in (layout.minute, layout.second, layout.am_pm))
    form = layout.clock_format, layout.clock_from, layout.intervals_a_day
    return Clock(sheet.column(layout.clock), *form, *parts)


def days_of_rows(sheet: Sheet, dates: Moments, layout: Layout) -> Floats:
    column = dates.column
    days = days_in_order(sheet, dates, layout.date_order)[column.codes]
    if column.label in layout.fill_down:
        sheet.remarks.append(f"An empty {column} is taken from the row above.")
        days = days[np.maximum.accumulate(np.where(column.filled, np.arange(len(days)), 0))]
    return days


def _stated_offsets(sheet: Sheet, layout: Layout) -> Floats | None:
    if layout.offset_column:
        column = sheet.column(layout.offset_column)
        return np.array([offset_seconds(text) for text in column.texts.to_pylist()])[column.codes]
    return np.full(len(sheet.lines), offset_seconds(layout.offset)) if layout.offset else None


def offset_seconds(text: str) -> float:
    """Read UTC, +02:00 or GMT-5. Anything else is NaN."""
    match = re.fullmatch(rf"(?:UTC|GMT|Z|(?=[+-])) ?{OFFSET}?", text)
    if match is None:
        return np.nan
    sign, hours, minutes = match.groups("0")
    return (-1.0 if sign == "-" else 1.0) * (int(hours) * HOUR_S + int(minutes) * 60)


def _days_from_title(sheet: Sheet, clock_s: Floats, layout: Layout) -> Floats:
    """Start at the sheet's date, and go on to the next wherever the rows pass midnight."""
    moves_s = np.diff(clock_s, prepend=np.nan)
    past_midnight = (moves_s < 0) & (moves_s % DAY_S <= HOUR_S)
    days_on = past_midnight.cumsum()
    # Where the next sensor's rows follow, the day starts over instead.
    for column in sheet.columns:
        is_time = any(is_role(role, column.name) for role in ("time", "day", "month", "calendar"))
        if is_time or column.label == layout.clock:
            continue
        changed = np.diff(column.codes, prepend=column.codes[0]) != 0
        if changed.any() and past_midnight[changed].all():
            days_on -= np.maximum.accumulate(np.where(changed, days_on, 0))
            break
    return day_of_sheet(sheet, layout) + days_on


def day_of_sheet(sheet: Sheet, layout: Layout) -> float:
    """Return the day of a sheet whose rows have no date."""
    if layout.date not in DATE_PLACES:
        return (date.fromisoformat(layout.date or "") - date(1970, 1, 1)).days
    moments, where = dates_about(sheet, layout.date), _WHERE[layout.date]
    found = moments.column.texts.to_pylist()
    if len(found) != 1:
        seen = f"several stand {where}: {listed(found)}" if found else f"none stands {where}"
        raise sheet.error(
            f"the rows have no date, and {seen}. Give the first row's, as in --date 2026-03-02."
        )
    sheet.remarks.append(f"The date is {quoted(found[0])}, which stands {where}.")
    return float(days_in_order(sheet, moments, layout.date_order)[0])


def dates_about(sheet: Sheet, place: str) -> Moments:
    """Return the dates in one of DATE_PLACES."""
    texts = {
        "title": [*sheet.titles, *(column.name for column in sheet.columns)],
        "sheet": [sheet.sheet_name],
        "file": [sheet.file_name],
    }[place]
    found = [text for text in dict.fromkeys(_dates_in(texts)) if parse_moment(text)]
    return parse_moments(Column("", pa.array(found, pa.string()), np.arange(len(found))))


def _dates_in(texts: list[str]) -> list[str]:
    labels = ["", *texts]
    return [
        f"{match['y']}-{match['m']}-{match['d']}" if match["y"] else match[0]
        for label, text in zip(labels, texts, strict=False)
        if not any(mentions(role, f"{label} {text}") for role in ("bookkeeping", "end"))
        for match in _DATE_IN_TEXT.finditer(text)
    ]


def _follows_another_site(sheet: Sheet, row: int) -> bool:
    title = [cell for cell in sheet.row(max(0, row - 1)) if cell]
    return is_role("sensor", title[0].partition(":")[0]) and not set(title) <= set(sheet.titles)


def _check_timeless(sheet: Sheet, timeless: Mask, used: list[Column]) -> None:
    """Refuse to drop so many rows that the times must be misunderstood, or a second table."""
    if not timeless.any():
        return
    headings = [column.name for column in sheet.columns]
    for column in sheet.columns:
        for row in np.flatnonzero(timeless & column.is_one_of([used[0].name]))[:1000].tolist():
            if _follows_another_site(sheet, row) or any(
                as_heading(cell) not in (name, "")
                for cell, name in zip(sheet.row(row), headings, strict=True)
            ):
                raise sheet.error("a second table starts here. Give it a file of its own.", row)
    rows = np.flatnonzero(timeless)
    broken = [r for r in rows[:1000].tolist() if all(re.search(r"\d", c[r]) for c in used)]
    many = len(broken) / min(len(rows), 1000) * len(rows) > max(2, len(timeless) / 10)
    if many or timeless.mean() > 0.6:
        row = (broken or rows.tolist())[0]
        raise sheet.error(
            f"{quoted(' '.join(c[row] for c in used))} is no time, and {len(rows):,} of "
            f"{len(timeless):,} rows have none. Write times as 2026-03-02 08:00, "
            "or name their column with --column time=HEADING.",
            row,
        )
