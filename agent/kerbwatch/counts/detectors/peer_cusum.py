"""`peer_cusum`: how far counts have stayed under what their peers imply, added up over time.

Weather moves a sensor's peers as it moves the sensor. A ridge regression on their log ratios to
their own expected counts takes that out, which leaves less noise than the weekly profile does. It
is blind to a fall that the peers share, and it ignores rises, which are mostly passing groups.
"""

from typing import Any

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.constants import BUDGETS, FEW, PEER_ALLOWANCE, PEER_CLIP, PEER_NOISE
from kerbwatch.counts.detectors.base import Shapes
from kerbwatch.counts.detectors.cumulative import Cumulative, gain_of, limits_at
from kerbwatch.counts.detectors.regression import KEPT_INTERVALS, PEERS
from kerbwatch.counts.expectation import Smoothed
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.recent import Recent
from kerbwatch.counts.sensor import GroupModel


def log_ratio(on: Smoothed) -> np.ndarray:
    return np.log((on.observed + FEW) / (on.expected + FEW))


def clipped(ratios: np.ndarray) -> np.ndarray:
    """Bring the peers' log ratios [peer, n] near their median, which stands in for absent ones.

    >>> clipped(np.array([[0.0], [0.1], [2.0], [np.nan]])).ravel().tolist()
    [0.0, 0.1, 0.4, 0.1]
    """
    known = ratios == ratios
    number, ordered, columns = known.sum(0), np.sort(ratios, 0), np.arange(ratios.shape[1])
    median = (ordered[(number - 1) // 2, columns] + ordered[number // 2, columns]) / 2.0
    near = np.minimum(np.maximum(ratios, median - PEER_CLIP), median + PEER_CLIP)
    return np.where(known, near, median)


def estimate_of(on: Smoothed, peers: np.ndarray, weights: np.ndarray, shift: Any) -> np.ndarray:
    """Return the counts that the `clipped` ratios imply: NaN where no peer has reported."""
    # The weights are from ordinary days. A fall of the whole city is followed in full.
    fall = np.minimum(shift, 0.0)
    ratio = fall + ((peers - fall) * weights).sum(0)
    return np.maximum((on.expected + FEW) * np.exp(ratio) - FEW, 0.0)


def deviation_of(
    on: Smoothed, estimate: np.ndarray, share: np.ndarray, scatter: Any, normal: np.ndarray
) -> np.ndarray:
    """Return the deviation under the estimate, for counts that are under the `normal` one too.

    `share` is that of the noise which the peers leave, and `scatter` that of a changed city.
    """
    noise = np.sqrt((share * on.noise) ** 2 + (PEER_NOISE**2 + scatter**2) * on.expected**2)
    low = estimate * (normal + on.offset) / on.level
    # A crowd at its peers doesn't make an ordinary count a drop.
    return on.outside(low, np.inf, noise) * (on.observed < normal)


class PeerCusum(Cumulative):
    name = "peer_cusum"
    question = "Have they stayed under what its peers imply?"

    def __init__(self, model: GroupModel) -> None:
        limits = limits_at(model.arrays["peer_cusum_limits"], model)
        super().__init__(model, limits, ("peer_sums", "peer_since"))
        keys = "peer_ratios", "peer_ratio_ends"
        self._ratios = Recent(keys, len(model.sensors), model.step_s, KEPT_INTERVALS)
        self.running |= self._ratios.arrays
        self._peers = model.arrays["peers"].astype(int)
        self._weights = model.arrays["peer_weights"].astype(float)

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {
            "peer_weights": (PEERS,),
            "peer_noise": (2, 24),  # By day off and hour.
            "peer_cusum_limits": (1, len(BUDGETS)),
        }

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores:
        on, rows, moment, arrays = now.smoothed, now.rows, now.moment, self.arrays
        self._ratios.add(now.beat, rows, np.where(now.awaited & ~now.held, log_ratio(on), np.nan))
        ratios = self._ratios.at(now.beat)[self._peers.take(rows, 1)]
        estimate = estimate_of(on, clipped(ratios), self._weights.take(rows, 1), now.ranges.shift)
        share = arrays["peer_noise"][int(moment.day_off), moment.hour][rows].astype(float)
        # Growth that its peers have shared is no level for this sensor alone to return to.
        normal = np.where(now.new_level, now.ranges.normal_low, on.expected)
        deviation = deviation_of(on, estimate, share, now.ranges.scatter, normal)
        # Without its peers an interval adds nothing, and on a known holiday they go their own ways.
        deviation[np.isnan(deviation) | (moment.holiday is not None)] = 0.0
        gains = gain_of(-deviation, self.step_s, PEER_ALLOWANCE)
        if moment.clocks_changing:
            gains *= 0.0
        return self.add_up(now, gains[None], thresholds, deviation=deviation, estimate=estimate)
