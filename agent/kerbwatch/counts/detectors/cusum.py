"""`cusum`: how far counts have stayed from the weekly profile, added up over time.

Each count adds its deviation from the range that drift, the city and a holiday would explain, less
an allowance. It is blind to a change within the sensor's ordinary swings. After Page, Continuous
Inspection Schemes.
"""

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.calendar import QUARTER_S
from kerbwatch.counts.constants import ALLOWANCE, BUDGETS
from kerbwatch.counts.detectors.base import Shapes
from kerbwatch.counts.detectors.cumulative import SIDES, Cumulative, gain_of, limits_at
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.sensor import GroupModel


class Cusum(Cumulative):
    name = "cusum"
    question = "Have the counts stayed away from the usual week?"

    def __init__(self, model: GroupModel) -> None:
        limits = limits_at(model.arrays["cusum_limits"], model)
        super().__init__(model, limits, ("evidence", "since"))

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {"cusum_limits": (2, len(BUDGETS))}

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores:
        on, low, high, deep = now.smoothed, now.ranges.low, now.ranges.high, now.ranges.deep
        if now.city_alerted or now.moment.holiday:
            # Districts keep a holiday in their own ways, which a sensor's peers know best.
            regression = now.scores["regression"]
            estimate = np.where(regression.score >= 0, regression.evidence["estimate"], np.nan)
            low, high = np.where(deep, low, np.fmin(low, estimate)), np.fmax(high, estimate)
        deviation = on.outside(low, high, on.noise)
        # A count in its weekly band is no drop. Crowds stretch the band, so it can be a surge.
        in_band = (now.scores["percentile"].score == 0.0) & ~deep
        deviation[in_band & (deviation < 0.0)] = 0.0
        gains, limits = gain_of(SIDES * deviation, self.step_s), self.limits.take(now.rows, 1)
        if now.confirmed is not None:
            # Half an hour of counts that a person's own threshold flags, and two at least, will do.
            enough = 0.51 * limits * thresholds * min(self.step_s / QUARTER_S, 1.0)
            outside = np.array([on.observed < low, on.observed > high])
            gains = np.where(now.confirmed & outside, np.maximum(gains, enough), gains)
        alone = (np.abs(deviation) - ALLOWANCE) / np.where(deviation < 0.0, limits[0], limits[1])
        if now.moment.clocks_changing:
            gains, alone = 0 * gains, 0 * alone
        return self.add_up(now, gains, thresholds, deviation=deviation, alone=alone)
