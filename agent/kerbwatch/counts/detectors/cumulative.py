"""What the detectors that add up evidence share: a CUSUM for each side, over a limit.

The score is the greater sum as a share of the sensor's limit, which follows the budget. So the
threshold is 1 until a person tunes it.
"""

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.calendar import QUARTER_S
from kerbwatch.counts.constants import (
    ALLOWANCE,
    BUDGETS,
    LONG_COUNT_POWER,
    MOST_DEVIATION,
)
from kerbwatch.counts.detectors.base import Detector
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.sensor import GroupModel

THRESHOLD = 1.0
SIDES = np.array([[-1.0], [1.0]])  # A drop, and a surge.


def weight_of(step_s: float) -> float:
    """Return an interval's evidence in quarter hours."""
    quarters = step_s / QUARTER_S
    return min(quarters, quarters**LONG_COUNT_POWER)


def gain_of(deviation: np.ndarray, step_s: int, allowance: float = ALLOWANCE) -> np.ndarray:
    """Return the evidence that an interval adds, or takes away.

    >>> gain_of(np.array([0.0, 2.0, 50.0]), 900).tolist()
    [-1.5, 0.5, 2.5]
    """
    return (np.minimum(deviation, MOST_DEVIATION) - allowance) * weight_of(step_s)


def limits_at(ladders: np.ndarray, model: GroupModel) -> np.ndarray:
    """Return the limits [side, sensor] at the sensors' budgets, from [side, budget, sensor]."""
    wanted, fitted = np.broadcast_to(np.log(model.budgets), len(model.sensors)), np.log(BUDGETS)
    limits = np.zeros(ladders[:, 0].shape)
    for side, row in np.ndindex(limits.shape):
        limits[side, row] = np.interp(wanted[row], fitted, ladders[side, :, row])
    return limits


class Cumulative(Detector):
    def __init__(self, model: GroupModel, limits: np.ndarray, keys: tuple[str, str]) -> None:
        """`limits` has a row for drops, and perhaps one for surges. `keys` name its state."""
        super().__init__(model)
        self.limits = limits
        self._sums, self._since_s = np.zeros_like(limits), np.zeros_like(limits)
        self.running = dict(zip(keys, (self._sums, self._since_s), strict=True))

    def add_up(
        self, now: Interval, gains: np.ndarray, thresholds: np.ndarray, **evidence: np.ndarray
    ) -> Scores:
        """Add gains [side, reading]. The scores show them, and `since_s` when they add up."""
        if now.dismissed is not None:
            nothing = -ALLOWANCE * weight_of(self.step_s)
            gains = np.where(now.dismissed, np.minimum(gains, nothing), gains)
        score = self._add_side(now, 0, gains[0])
        if len(gains) > 1:
            score = np.maximum(score, self._add_side(now, 1, gains[1]))
        since_s = self._since_s.take(now.rows, 1)
        return self.scored(now, score, thresholds, gains=gains.T, since_s=since_s.T, **evidence)

    def _add_side(self, now: Interval, side: int, gains: np.ndarray) -> np.ndarray:
        rows, limits = now.rows, self.limits[side][now.rows]
        before = self._sums[side][rows]
        before[now.after_gap] = 0.0
        # However long a change was, its evidence is soon gone once it is over.
        np.putmask(before, gains < 0.0, np.minimum(before, limits))
        sums = np.maximum(before + gains, 0.0)
        sums[now.held] = 0.0
        self._sums[side][rows] = sums
        # A trace of evidence before a sharp change doesn't date it.
        starting = before + before <= np.maximum(gains, 0.0)
        self._since_s[side][rows[starting]] = now.end_s - self.step_s
        return sums / limits
