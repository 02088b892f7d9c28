"""Readings as a sheet gives them, and the steps that make a history's table of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kerbwatch.core.readings import MAX_ID_CHARS
from kerbwatch_exporters.history.cells import Floats, Mask, Rows, Sheet, counted, quoted
from kerbwatch_exporters.history.clock_changes import to_utc
from kerbwatch_exporters.history.row_times import RowTimes
from kerbwatch_exporters.history.tables import KEYS

NEEDED = {"counts": ["count"], "fixes": ["lat", "lon"], "rain": ["rain_mm_per_h"]}
MEASURES = ["occupancy_pct", "speed_kmh"]
# How agencies write that a count is missing. Any other negative count is a faulty reading.
_MISSING_CODES = (-1, -9, -99, -999, -9999, -99999)


@dataclass
class Draft:
    """A row for each reading, in the file's order. `frame` has no `time_s` yet."""

    kind: str
    shape: str  # In words.
    frame: pd.DataFrame
    times: RowTimes
    lines: Rows


def settle(draft: Draft, sheet: Sheet, timezone: str | None) -> pd.DataFrame:
    """Return the readings that have a subject, a value and a time, with their `line`."""
    frame, lines = draft.frame, draft.lines
    subject = KEYS[draft.kind][0]
    subjects = np.zeros(len(frame), np.int8)
    if subject in frame:
        subjects = frame[subject].cat.codes.to_numpy()
        _check_names(sheet, frame[subject], lines)
    frame["time_s"] = pd.Series(_utc(draft, subjects, sheet, timezone), copy=False)
    frame["line"] = pd.Series(lines, copy=False)

    uncounted = _are_uncounted(frame, subjects, sheet)
    for name in {"count", "speed_kmh", "occupancy_pct", "rain_mm_per_h"}.intersection(frame):
        coded = np.isin(frame[name].to_numpy(), _MISSING_CODES)
        if coded.any() and not sheet.verbatim:
            frame[name] = frame[name].mask(coded)
    valueless = frame[NEEDED[draft.kind]].isna().any(axis=1).to_numpy()
    if uncounted.any():
        valueless = valueless & ~(uncounted & frame.filter(MEASURES).notna().any(axis=1).to_numpy())
    nameless = (subjects < 0) & ~valueless
    skipped = frame["time_s"].isna().to_numpy() & ~valueless
    sheet.say_dropped(lines[valueless], "value", "marked as missing or left empty")
    sheet.say_dropped(lines[nameless], "reading", f"with no {subject}")
    sheet.say_dropped(lines[skipped], "reading", "in the hour that the clocks skipped")
    if nameless.sum() > (~valueless).sum() / 2:
        raise sheet.error(
            f"most rows name no {subject} (line {lines[nameless].min()} is the first). Fill it in, "
            f"or name another column with --column {subject}=HEADING."
        )
    dropped = valueless | nameless | skipped
    if not dropped.any():
        return frame
    # A column at a time, so that there are never two whole tables in memory.
    return pd.DataFrame({name: frame.pop(name).array[~dropped] for name in [*frame]}, copy=False)


def _are_uncounted(frame: pd.DataFrame, subjects: Rows, sheet: Sheet) -> Mask:
    """Tell the rows of sensors that measure only speed or occupancy."""
    if "count" not in frame or not frame.columns.isin(MEASURES).any():
        return np.zeros(1, bool)
    blank = frame["count"].isna().to_numpy()
    if sheet.verbatim or not blank.any():
        return blank
    measuring = subjects[(frame.filter(MEASURES) > 0).any(axis=1).to_numpy()]
    return np.isin(subjects, np.setdiff1d(measuring, subjects[~blank]))


def _check_names(sheet: Sheet, names: pd.Series, lines: Rows) -> None:
    for name in names.cat.categories:
        if (len(name) > MAX_ID_CHARS or "\0" in name) and (names == name).any():
            raise sheet.error(
                f"line {lines[(names == name).argmax()]} has the name {quoted(name)}, which a "
                f"gateway would refuse. Use up to {MAX_ID_CHARS} characters, and no NUL."
            )


def _utc(draft: Draft, subjects: Rows, sheet: Sheet, timezone: str | None) -> Floats:
    wall_s, offset_s = draft.times.wall_s, draft.times.offset_s
    if offset_s is not None and not np.isnan(offset_s).any():
        return (wall_s - offset_s).round(3)
    if timezone is None:
        raise sheet.error(
            "its times don't say their zone. Give it, as in --timezone Europe/Berlin."
        )
    local = slice(None) if offset_s is None else np.isnan(offset_s)
    values = draft.frame[NEEDED[draft.kind][0]].to_numpy()
    local_s, twice = to_utc(wall_s[local], subjects[local], timezone, values[local])
    if twice.any():
        sheet.remarks.append(
            f"The hour that came twice has {counted(int(twice.sum()), 'reading')}: "
            "a time is taken as the first pass, and as the second when it comes again."
        )
    if offset_s is None:
        return local_s
    time_s = wall_s - offset_s
    time_s[local] = local_s
    return time_s
