"""`density`: how isolated a peak period is among recent ones, in standard deviations.

Each day's morning or evening peak is a point, by PCA to two dimensions. Its relative density is
the number of points near it, over the mean of that number in a wider circle. The score is how far
that is from the mean of all the days, on either side. It finds about half of the odd peaks, so it
is supporting evidence more than an alarm. After Liu and others, Accumulated Relative Density.
"""

from typing import NamedTuple

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.detectors.base import Detector, Shapes
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.memory import PastWindows
from kerbwatch.counts.sensor import GroupModel


class Peak(NamedTuple):
    start_s: int
    wide: float  # The wider circle's radius, as a share of the points' diagonal.
    near: float  # The nearer circle's, as a share of the wider one's.
    alpha: float


PEAKS = (Peak(7 * HOUR_S, 0.5, 0.7, 3.1), Peak(17 * HOUR_S, 0.68, 0.6, 2.2))
PEAK_S = 3 * HOUR_S
PARTS = 6
CELLS = 2 * len(PEAKS)  # On work days, and on days off.
DEPTH = 59  # With today's, 60 days.
MIN_PAST = 10
MIN_COVER = 0.75
_SENSORS_AT_ONCE = 16


def part_of(into_s: np.ndarray | float, step_s: int) -> np.ndarray:
    """Return which part of a peak an interval falls in. Long intervals leave some parts at 0."""
    return np.floor_divide(into_s, max(PEAK_S / PARTS, step_s)).astype(int)


def point_of(sums: np.ndarray, readings: np.ndarray, step_s: int) -> np.ndarray:
    """Return each part's mean count [part, n], or NaN where too many readings are missing."""
    used = int(PEAK_S // max(PEAK_S / PARTS, step_s))
    full = (readings[:used] > 0).all(0) & (readings.sum(0) >= MIN_COVER * PEAK_S / step_s)
    return np.where(full, sums / np.maximum(readings, 1), np.nan)


def _squared_gaps(values: np.ndarray) -> np.ndarray:
    """Return them between each two of values [n, day], by a product: broadcasting is far slower."""
    ones = np.ones_like(values)
    gaps = np.stack([values, ones], 2) @ np.stack([ones, -values], 1)
    return np.square(gaps, out=gaps)


def relative_density(plane: np.ndarray, held: np.ndarray, peak: Peak) -> np.ndarray:
    """Return it for points [n, day, 2], of which `held` [n, day] exist and surround the origin."""
    x, y = plane[..., 0], plane[..., 1]
    wide = (peak.wide**2 * (np.ptp(x, axis=1) ** 2 + np.ptp(y, axis=1) ** 2))[:, None, None]
    apart = _squared_gaps(np.where(held, x, np.nan))
    apart += _squared_gaps(y)
    ones = np.ones((*held.shape, 1), np.float32)
    near = (apart <= wide * peak.near**2).astype(np.float32) @ ones
    around = (apart <= wide).astype(np.float32)
    # A point alone in its wide circle would be compared with itself, and so look ordinary.
    sensors, days = ((around @ ones)[..., 0] == 1).nonzero()
    around[sensors, days] = held[sensors]
    return (near * (around @ ones) / np.maximum(around @ near, 1))[..., 0]


def isolation(days: np.ndarray, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """Return the score [n, day] and place [n, day, 2] of peaks [n, day, part]; NaN if absent."""
    held = ~np.isnan(days[..., 0])
    number = np.maximum(held.sum(1, keepdims=True), 1)
    days = np.where(held[..., None], days, 0).astype(float)
    days = (days - days.sum(1, keepdims=True) / number[..., None]) * held[..., None]
    axes = np.linalg.eigh(days.transpose(0, 2, 1) @ days)[1][..., :-3:-1]
    plane = (days @ axes).astype(np.float32)
    relative = relative_density(plane, held, peak).astype(float)
    off = (relative - relative.sum(1, keepdims=True) / number) * held
    sigma = np.maximum(np.sqrt((off**2).sum(1, keepdims=True) / number), 0.01)
    score = np.where(held & (number > MIN_PAST), np.abs(off) / sigma, np.nan)
    return score, np.where(held[..., None], plane, np.nan)


class Density(Detector):
    name = "density"
    question = "Is this peak period like recent ones?"
    per_count = False
    past: PastWindows

    def __init__(self, model: GroupModel) -> None:
        super().__init__(model)
        size, peaks = len(model.sensors), model.arrays["peaks"]
        self._period = np.full(size, -np.inf)
        self._filling = np.zeros((2, PARTS, size))
        self._largest = float(np.finfo(peaks.dtype).max)
        self.past = PastWindows("peaks", peaks)
        self.running = {"period": self._period, "peak_parts": self._filling}

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {"peaks": (CELLS, DEPTH, PARTS), "density_alert_limit": ()}

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores | None:
        """Add an interval to its peak. If that ends it, return a score for each reading.

        `thresholds` are the mornings'. The evenings' are lower, in the ratio of the two alphas.
        """
        rows, moment = now.rows, now.moment
        which = int(moment.second >= PEAKS[1].start_s)
        peak = PEAKS[which]
        into_s = moment.second - peak.start_s
        if not 0 <= into_s < PEAK_S:
            return None
        period = 2 * moment.day + which
        self._filling[..., rows[self._period[rows] != period]] = 0
        self._period[rows] = period
        sums, readings = self._filling[:, part_of(into_s, self.step_s)]
        sums[rows] += now.count * now.sound
        readings[rows] += now.sound
        if into_s + self.step_s < PEAK_S:
            return None

        cell = 2 * which + moment.day_off
        filled = self._filling[..., rows]
        self._period[rows] = -np.inf
        today = np.minimum(point_of(filled[0], filled[1], self.step_s), self._largest)
        past = self.past.cell(cell)
        scores, planes = [], []
        for start in range(0, len(rows), _SENSORS_AT_ONCE):
            some = slice(start, start + _SENSORS_AT_ONCE)
            days = np.concatenate([today[None, :, some], past.take(rows[some], 2)])
            score, plane = isolation(days.transpose(2, 0, 1), peak)
            scores.append(score[:, 0])
            planes.append(plane)
        joins = ~np.isnan(today[0]) & (moment.holiday is None)
        self.past.add(cell, rows[joins], today[:, joins])
        return Scores(
            self.name,
            (),
            np.full(len(rows), now.end_s - self.step_s / 2 - into_s),
            np.concatenate(scores),
            thresholds * (peak.alpha / PEAKS[0].alpha),
            {"plane": np.concatenate(planes), "span_s": np.full(len(rows), PEAK_S)},
        )
