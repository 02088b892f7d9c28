"""`shortfall`: how sure it is that the road is nearly empty, added up over time.

It is a Poisson CUSUM of a shut road against a very quiet one. It uses no fitted spread and no peer,
so neither a troubled history nor other closures can hide one from it. It is blind to anything over
a quarter of the expected count.
"""

from math import log

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.constants import (
    BUDGET_POWER,
    DEFAULT_BUDGET,
    GARBLED_S,
    SHORTFALL_LIMIT,
    SHORTFALL_SHARES,
)
from kerbwatch.counts.detectors.base import Shapes
from kerbwatch.counts.detectors.cumulative import Cumulative
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.sensor import GroupModel


def log_odds(count: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return how much likelier a count is on a shut road than on a very quiet one.

    >>> log_odds(np.array([0.0, 25.0, 100.0]), np.array(100.0)).round().tolist()
    [40.0, -0.0, -121.0]
    """
    shut, quiet = SHORTFALL_SHARES
    return (quiet - shut) * expected - count * log(quiet / shut)


class Shortfall(Cumulative):
    name = "shortfall"
    question = "Is the road nearly empty?"

    def __init__(self, model: GroupModel) -> None:
        limits = np.full((1, len(model.sensors)), SHORTFALL_LIMIT)
        limits *= (DEFAULT_BUDGET / np.asarray(model.budgets)) ** BUDGET_POWER
        super().__init__(model, limits, ("shortfall", "shortfall_since"))

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {}

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores:
        gains = log_odds(now.count, now.ranges.least)
        if now.moment.clocks_changing:
            most = self.limits[0][now.rows] * thresholds * self.step_s / GARBLED_S
            gains = np.minimum(gains, most)
        return self.add_up(now, gains[None], thresholds)
