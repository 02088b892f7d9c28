"""Give each row of a sheet its time, and drop the rows that have none."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats, Mask, Sheet, listed, quoted
from kerbwatch_exporters.history.dates import Moments, parse_moments, settle_days
from kerbwatch_exporters.history.headings import as_heading
from kerbwatch_exporters.history.numbers import parse_numbers
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.slots import SLOTS_IN_A_DAY
from kerbwatch_exporters.history.stated_zones import stated_offsets
from kerbwatch_exporters.history.time_columns import find_clock, find_date, time_candidates
from kerbwatch_exporters.history.vocabulary import is_role, mentions

_DATE_IN_TEXT = re.compile(
    r"(?<!\d)(?:(?P<y>(?:19|20)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)|\d{1,4}([-./_])\d\d?\4\d{1,4}"
    r"|\d\d?\.? [^\W\d]{3,}\.? \d{4}|[^\W\d]{3,}\.? \d\d?,? \d{4}|\d{4}年\d+月\d+)(?!\d)"
)
_ROWS_TO_JUDGE_BY = 200_000


@dataclass(frozen=True)
class RowTimes:
    wall_s: Floats  # As a clock on the wall showed it, in seconds since 1970.
    offset_s: Floats | None  # How far that clock was ahead of UTC, where the file says.
    marks_end: bool = False  # Of its interval.

    def take(self, rows: np.ndarray) -> "RowTimes":
        offset_s = None if self.offset_s is None else self.offset_s[rows]
        return RowTimes(self.wall_s[rows], offset_s, self.marks_end)


def read_row_times(
    sheet: Sheet, options: ReadOptions, *, want_date: bool = True, want_clock: bool = True
) -> RowTimes | None:
    """Return the times, or None if no column has any. The columns used leave the sheet.

    Where the headings supply the date or the time of day, that part is not wanted.
    """
    candidates = time_candidates(sheet)
    dates, used = (find_date(candidates) if want_date else None) or (None, [])
    clock = None
    if want_clock and not (dates and dates.has_clocks):
        others = [column for column in candidates if column not in used]
        as_starts = options.times_mark is not None
        clock = find_clock(sheet, others, dates, as_starts=as_starts)

    offset_s: Floats | None = None
    if clock:
        clock_s, offset_s, clock_columns = clock
        used = used + clock_columns
        if dates:
            days = _days_beside_clocks(sheet, dates, clock_s, options)
        else:
            days = _days_from_title(sheet, clock_s, options) if want_date else np.zeros(1)
        wall_s = days * DAY_S + clock_s
    elif dates:
        clock_s = dates.clock_s
        spread = not want_clock or _is_round_the_clock(clock_s)
        days = settle_days(sheet, dates, options.date_order, round_the_clock=spread)
        wall_s = days * DAY_S + (np.nan_to_num(clock_s) if want_clock else 0)
        # Beside a row for midnight, a row with the date alone is that day's total.
        wall_s[np.isnan(clock_s) & np.isin(days, days[clock_s == 0]) & dates.has_clocks] = np.nan
        wall_s = wall_s[dates.column.codes]
        if want_clock and not np.isnan(dates.offset_s).all():
            offset_s = dates.offset_s[dates.column.codes]
    else:
        return None

    if offset_s is not None and np.isnan(offset_s).all():
        offset_s = None
    if offset_s is None:
        offset_s = stated_offsets(sheet, used)
    marks_end = _marks_end(used[-1], clock_s, options)
    if [column.name for column in used] != ["time"]:
        sheet.remarks.append(f"The time is from {listed(used)}.")
    times = RowTimes(wall_s, offset_s, marks_end)
    timeless = np.isnan(wall_s)
    _check_timeless(sheet, timeless, used)
    sheet.columns = [column for column in sheet.columns if column not in used]
    sheet.drop(timeless, "with no readable time, such as totals and notes")
    return times.take(~timeless) if timeless.any() else times


def _marks_end(column: Column, clock_s: Floats, options: ReadOptions) -> bool:
    if options.times_mark:
        return options.times_mark == "end"
    if ends_at_midnight(clock_s) or (column.name != "time" and _are_last_minutes(clock_s)):
        return True
    # Intervals that are numbered from 1 have been moved to their starts already.
    return mentions("end", column.name) and (
        np.fmax.reduce(parse_numbers(column)) not in SLOTS_IN_A_DAY
    )


def _are_last_minutes(clock_s: Floats) -> bool:
    """Tell whether the times run 00:14, 00:29, 00:44 or 00:59, 01:59."""
    known = clock_s[~np.isnan(clock_s)]
    return len(known) > 3 and bool(np.mean(known % 900 == 840) > 0.8)


def ends_at_midnight(clock_s: Floats) -> bool:
    """Tell whether a day's times run to 24:00, rather than from 00:00."""
    return bool((clock_s == DAY_S).any() and not ((clock_s == 0) | (clock_s > DAY_S)).any())


def _is_round_the_clock(clock_s: Floats) -> bool:
    return bool((clock_s < 3 * HOUR_S).any() and (clock_s > 17 * HOUR_S).any())


def _days_beside_clocks(
    sheet: Sheet, dates: Moments, clock_s: Floats, options: ReadOptions
) -> Floats:
    spread = _is_round_the_clock(clock_s)
    column = dates.column
    days = settle_days(sheet, dates, options.date_order, round_the_clock=spread)[column.codes]
    if column.filled.mean() < 0.5:
        sheet.remarks.append(f"An empty {column} is taken from the row above.")
        days = days[np.maximum.accumulate(np.where(column.filled, np.arange(len(days)), 0))]
    if options.day_starts_at is not None:
        return days + (clock_s < options.day_starts_at * HOUR_S)
    start_s = _start_of_day(days[:_ROWS_TO_JUDGE_BY], clock_s[:_ROWS_TO_JUDGE_BY])
    if start_s:
        sheet.remarks.append(
            f"Each date's rows run from {start_s // HOUR_S:02.0f}:{start_s // 60 % 60:02.0f} "
            "past midnight, so earlier times are put on the next day. "
            "If that is wrong, give --day-starts-at 0."
        )
    return days + (clock_s < start_s)


def _start_of_day(days: Floats, clock_s: Floats) -> float:
    """Return the time of day at which the date changes, in rows that follow the clock."""
    known = ~np.isnan(days + clock_s)
    days, clock_s = days[known], clock_s[known]
    if len(days) and days[0] > days[-1]:  # The newest rows come first.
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


def _days_from_title(sheet: Sheet, clock_s: Floats, options: ReadOptions) -> Floats:
    """Start at the sheet's date, and go on to the next wherever the rows pass midnight."""
    moves_s = np.diff(clock_s, prepend=np.nan)
    past_midnight = (moves_s < 0) & (moves_s % DAY_S <= HOUR_S)
    days_on = past_midnight.cumsum()
    # Where the next sensor's rows follow, the day starts over instead.
    for column in sheet.columns:
        if any(is_role(role, column.name) for role in ("time", "day", "month", "calendar")):
            continue
        changed = np.diff(column.codes, prepend=column.codes[0]) != 0
        if changed.any() and past_midnight[changed].all():
            days_on -= np.maximum.accumulate(np.where(changed, days_on, 0))
            break
    return day_of_sheet(sheet, options) + days_on


def day_of_sheet(sheet: Sheet, options: ReadOptions) -> float:
    """Return the day of a sheet whose rows have no date, from --date, a title or a name."""
    if options.date:
        return (options.date - date(1970, 1, 1)).days
    places = {
        "above the rows": [*sheet.titles, *(column.name for column in sheet.columns)],
        "in the sheet's name": [sheet.sheet_name],
        "in the file's name": [sheet.file_name],
    }
    for where, texts in places.items():
        found = list(dict.fromkeys(_dates_in(texts)))
        moments = parse_moments(Column("", pa.array(found, pa.string()), np.arange(len(found))))
        readable = np.flatnonzero(~np.isnan(moments.days).all(axis=0))
        if len(readable) > 1:
            raise sheet.error(
                f"the rows have no date, and several stand {where}: {listed(found)}. "
                "Give the first row's, as in --date 2026-03-02."
            )
        if len(readable):
            days = settle_days(sheet, moments, options.date_order, round_the_clock=False)
            sheet.remarks.append(f"The date is {quoted(found[readable[0]])}, which stands {where}.")
            return float(days[readable[0]])
    raise sheet.error("the rows have times but no date. Give the first, as in --date 2026-03-02.")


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
