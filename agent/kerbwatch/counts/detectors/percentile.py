"""`percentile`: how far a count is outside the quartiles of its weekly slot, in counts.

It is blind to whatever recurs in the same slot each week, and it doesn't follow drift.
"""

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.calendar import slots_a_week
from kerbwatch.counts.detectors.base import Detector, Shapes
from kerbwatch.counts.interval import Interval


def outside_band(value: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the distance to the band, which is 0 inside it.

    >>> outside_band(np.array([5.0, 12.0, 30.0]), np.array(10.0), np.array(20.0)).tolist()
    [5.0, 0.0, 10.0]
    """
    return np.maximum(np.maximum(low - value, value - high), 0.0)


class Percentile(Detector):
    name = "percentile"
    question = "How far outside its usual band is the count?"
    judges_count = True

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {"bands": (slots_a_week(step_s), 2)}

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores:
        band = self.arrays["bands"][now.slot].take(now.rows, 1).astype(float)
        low, high = band[0], band[1]
        score = outside_band(now.count, low, high)
        return self.scored(now, score, thresholds, count=now.count, low=low, high=high)
