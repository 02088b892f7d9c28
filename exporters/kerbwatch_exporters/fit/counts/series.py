"""Split a history's counts into one regular series for each sensor, placed in the local week."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kerbwatch.core.readings import Count
from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S
from kerbwatch.counts.calendar import CLOCK_CHANGE_S, SATURDAY, slot_length_s, weekday_of
from kerbwatch.counts.resample import SAME_INTERVAL, Partial, resample

MIN_STEP_S, MAX_STEP_S = 30, HOUR_S
MIN_DAYS = 5
MAX_SPAN_S = 53 * 7 * DAY_S  # Older counts say little about today's road.
_COMMON_STEPS_S = np.array([30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600])


@dataclass(frozen=True)
class Series:
    id: str
    step_s: int
    time_s: np.ndarray
    count: np.ndarray
    occupancy_pct: np.ndarray
    speed_kmh: np.ndarray
    counted: bool = True  # Otherwise it sends only speed or occupancy, and `count` is all 0.

    @property
    def end_s(self) -> np.ndarray:
        return self.time_s + self.step_s

    @property
    def phase_s(self) -> float:
        return _phase_s(self.time_s, self.step_s)

    def only(self, kept: np.ndarray | slice) -> "Series":
        return replace(
            self,
            time_s=self.time_s[kept],
            count=self.count[kept],
            occupancy_pct=self.occupancy_pct[kept],
            speed_kmh=self.speed_kmh[kept],
        )


class Local(NamedTuple):
    """A `Moment` for each reading of a series."""

    day: np.ndarray
    second: np.ndarray
    holiday: np.ndarray
    clocks_changing: np.ndarray

    @property
    def hour(self) -> np.ndarray:
        return (self.second // HOUR_S).astype(int)

    @property
    def week_s(self) -> np.ndarray:
        return weekday_of(self.day) * DAY_S + self.second

    @property
    def day_off(self) -> np.ndarray:
        return (weekday_of(self.day) >= SATURDAY) | self.holiday

    def slot(self, step_s: int) -> np.ndarray:
        return (self.week_s // slot_length_s(step_s)).astype(int)

    def only(self, kept: np.ndarray) -> "Local":
        return Local(*(column[kept] for column in self))


@dataclass(frozen=True)
class Place:
    """Where the sensors are, as far as their calendar goes."""

    timezone: str
    holidays: tuple[int, ...] = ()  # Days since 1970.

    def local(self, series: Series) -> Local:
        middle_s = series.time_s + series.step_s / 2
        day, second = np.divmod(middle_s + self._offset_s(middle_s), DAY_S)
        changing = self._offset_s(middle_s - CLOCK_CHANGE_S) != self._offset_s(
            middle_s + CLOCK_CHANGE_S
        )
        return Local(day.astype(int), second, np.isin(day, self.holidays), changing)

    def _offset_s(self, time_s: np.ndarray) -> np.ndarray:
        whole_s = time_s.astype(np.int64)
        utc = pd.DatetimeIndex(whole_s.view("M8[s]"), tz="UTC")
        return utc.tz_convert(self.timezone).tz_localize(None).asi8 - whole_s


def split_counts(counts: pd.DataFrame) -> Iterator[Series]:
    """Yield each sensor's latest year, at its latest interval. Arrays are views if they can be."""
    codes = counts["sensor"].cat.codes.to_numpy()
    names = counts["sensor"].cat.categories
    bounds = [0, *(np.flatnonzero(codes[1:] != codes[:-1]) + 1), len(codes)]
    time_s, count, interval_s, occupancy_pct, speed_kmh = (
        counts[name].to_numpy()
        for name in ("time_s", "count", "interval_s", "occupancy_pct", "speed_kmh")
    )
    for start, stop in pairwise(bounds):
        # Counted back from the bulk of the readings, so that a stray date can't push them out.
        last_s = time_s[stop - 1 - (stop - start) // 100]
        first, beyond = np.searchsorted(
            time_s[start:stop], [last_s - MAX_SPAN_S, last_s + MAX_SPAN_S]
        )
        part = slice(start + first, start + beyond)
        name = str(names[codes[start]])
        series = Series(name, 0, time_s[part], count[part], occupancy_pct[part], speed_kmh[part])
        uncounted = np.isnan(series.count)
        if not uncounted.any():
            yield _regular(series, interval_s[part])
        elif len(np.unique(series.time_s[~uncounted] // DAY_S)) >= MIN_DAYS:
            yield _regular(series.only(~uncounted), interval_s[part][~uncounted])
        else:
            zeros = replace(series, count=np.zeros(len(uncounted)))
            yield replace(_regular(zeros, interval_s[part]), counted=False)


def _regular(series: Series, interval_s: np.ndarray) -> Series:
    """Return the series at one interval, which is 0 if it can't be told."""
    if np.isnan(interval_s).any():
        gaps_s = np.diff(series.time_s)
        if not len(gaps_s):
            return series
        interval_s = np.where(np.isnan(interval_s), np.median(gaps_s), interval_s)
    # The interval of the last days wins, if there are enough of them to fit on.
    lately = series.time_s >= series.time_s[-1] - MIN_DAYS * DAY_S
    latest_s = float(np.median(interval_s[lately]))
    step_s = _snapped(latest_s) if latest_s >= MIN_STEP_S * (1 - SAME_INTERVAL) else MINUTE_S
    same = np.abs(interval_s - step_s) < SAME_INTERVAL * step_s
    series = replace(series, step_s=step_s)
    if same.all():
        return series
    finer = same | (interval_s < step_s)
    if interval_s[finer].sum() < MIN_DAYS * DAY_S:
        series = replace(series, step_s=_snapped(float(interval_s.max())))
        finer[:] = True
    phase_s = _phase_s(series.time_s[same], step_s) if same.any() else 0.0
    return _summed(series.only(finer), interval_s[finer], phase_s)


def _snapped(interval_s: float) -> int:
    nearest_s = int(_COMMON_STEPS_S[np.abs(_COMMON_STEPS_S - interval_s).argmin()])
    return (
        nearest_s if abs(nearest_s - interval_s) < SAME_INTERVAL * nearest_s else round(interval_s)
    )


def _phase_s(time_s: np.ndarray, step_s: int) -> float:
    phases_s, often = np.unique(np.round(time_s[-200:]) % step_s, return_counts=True)
    return float(phases_s[often.argmax()])


def _summed(series: Series, interval_s: np.ndarray, phase_s: float) -> Series:
    partials: dict[str, Partial] = {}
    wholes = [
        whole
        for reading, span_s in zip(readings_of(series), interval_s.tolist(), strict=True)
        for whole in resample(partials, reading, span_s, series.step_s, phase_s, lambda _: 1.0)
    ]
    columns = [(w.time_s, w.count, w.occupancy_pct, w.speed_kmh) for w in wholes]
    return Series(series.id, series.step_s, *np.array(columns, float).reshape(-1, 4).T)


def optional(values: np.ndarray) -> list[Any]:
    """Return the values as a list, with None for NaN."""
    unknown = np.isnan(values)
    if unknown.all():
        return [None] * len(values)
    return np.where(unknown, np.array(None), values).tolist()


def readings_of(series: Series) -> Iterator[Count]:
    columns = series.time_s, series.count, series.occupancy_pct, series.speed_kmh
    for time_s, count, occupancy_pct, speed_kmh in zip(*map(optional, columns), strict=True):
        yield Count(series.id, time_s, count, None, occupancy_pct, speed_kmh)


def by_group(groups: np.ndarray, values: np.ndarray, number: int) -> np.ndarray:
    """Return the values in a row for each group, sorted and padded with NaN."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups, minlength=number)
    rows = np.full((number, max(sizes.max(), 1)), np.nan)
    ordered = groups[order]
    rows[ordered, np.arange(len(order)) - (sizes.cumsum() - sizes)[ordered]] = values[order]
    rows.sort(1)
    return rows


def row_quantile(rows: np.ndarray, share: float) -> np.ndarray:
    """Return numpy's default quantile of each row of `by_group`: NaN for an empty one."""
    position = share * np.maximum((rows == rows).sum(1) - 1, 0)
    below, above = (
        np.take_along_axis(rows, whole(position).astype(int)[:, None], 1)[:, 0]
        for whole in (np.floor, np.ceil)
    )
    return below + (above - below) * (position % 1)
