"""From times on the wall to UTC, through the hour that is skipped and the hour that comes twice."""

import numpy as np
import pandas as pd

from kerbwatch_exporters.history.cells import Floats, Mask, Rows


def both_passes(wall_s: Floats, timezone: str) -> tuple[Floats, Floats]:
    """Return the earlier and the later Unix time of each. Both are NaN in a skipped hour."""
    whole_s = np.floor(wall_s)
    naive = pd.DatetimeIndex(whole_s.astype("datetime64[s]"))
    passes = []
    for summer in (True, False):
        local = naive.tz_localize(
            timezone, ambiguous=np.full(len(naive), summer), nonexistent="NaT"
        )
        passes.append(np.where(local.isna(), np.nan, local.asi8 + (wall_s - whole_s)))
    return np.minimum(*passes), np.maximum(*passes)


def to_utc(
    wall_s: Floats, subjects: Rows, timezone: str, values: Floats | None = None
) -> tuple[Floats, Mask]:
    """Return Unix times for rows in the file's order, and which were in an hour that came twice.

    Such an hour is the first pass, unless a subject's rows go through it again. Where other
    rows come again with the same `values`, so may these, and that is no second pass.
    """
    codes, distinct = pd.factorize(wall_s)
    earlier, later = both_passes(distinct, timezone)
    time_s, twice = earlier[codes], (later > earlier)[codes]
    if not twice.any():
        return time_s, twice

    days = np.unique(wall_s[twice] // 86_400)
    near = np.flatnonzero(np.isin(distinct // 86_400, days)[codes])
    again = np.zeros(len(wall_s), bool)
    if values is not None:
        rows = np.flatnonzero(
            np.isin(distinct // 86_400, [d + n for d in days for n in range(-7, 8)])[codes]
        )
        again[rows] = pd.DataFrame(
            {"s": subjects[rows], "t": wall_s[rows], "v": values[rows]}
        ).duplicated()
        near = near[~again[near]] if again[~twice].any() else near
    for places in (
        pd.Series(near).groupby([subjects[near], wall_s[near] // 86_400]).indices.values()
    ):
        rows = near[places]
        inside, outside = rows[twice[rows]], wall_s[rows[~twice[rows]]]
        copies = round(len(outside) / len(np.unique(outside))) if len(outside) else 1
        if len(outside) > 1 and (np.diff(outside) <= 0).all() and outside[0] > outside[-1]:
            inside, outside = inside[::-1], outside[::-1]
        in_order = copies == 1 and bool((np.diff(outside) >= 0).all())
        second = inside[_second_pass(wall_s[inside], copies, in_order)]
        time_s[second] = later[codes[second]]
    return time_s, twice


def _second_pass(wall_s: Floats, copies: int, in_order: bool) -> Mask:
    """`copies` is how often the file has each of that day's other rows."""
    steps_back = np.flatnonzero(np.diff(wall_s) < 0)
    if in_order and len(steps_back) == 1:
        return np.arange(len(wall_s)) > steps_back[0]
    same = pd.Series(wall_s).groupby(wall_s)
    seen_before, seen = same.cumcount().to_numpy(), same.transform("size").to_numpy()
    return (seen > copies) & (seen_before % 2 == 1)
