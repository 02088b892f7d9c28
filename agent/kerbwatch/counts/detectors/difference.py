"""`difference`: how far a count's change is outside the quartiles of its weekly slot, in counts.

It sees the start and the end of an anomaly, and not its middle. There is no score after a gap.
"""

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.calendar import slots_a_week
from kerbwatch.counts.detectors.base import Detector, Shapes
from kerbwatch.counts.detectors.percentile import outside_band
from kerbwatch.counts.interval import Interval


def change(count: np.ndarray, previous: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Return the change from the interval before, or NaN where that one is missing.

    >>> change(np.array([9.0, 9.0]), np.array([4.0, 4.0]), np.array([1.0, 2.0])).tolist()
    [5.0, nan]
    """
    return np.where(np.abs(gap - 1.0) < 0.5, count - previous, np.nan)


class Difference(Detector):
    name = "difference"
    question = "How odd is the change from the count before?"
    judges_count = True

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {"change_bands": (slots_a_week(step_s), 2)}

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores:
        band = self.arrays["change_bands"][now.slot].take(now.rows, 1).astype(float)
        low, high = band[0], band[1]
        changed = change(now.count, now.previous, now.gap)
        score = outside_band(changed, low, high)
        return self.scored(now, score, thresholds, change=changed, low=low, high=high)
