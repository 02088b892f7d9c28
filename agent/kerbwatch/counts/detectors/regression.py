"""`regression`: how far a count is from what its peers' counts imply, in standard errors.

Each peer has a line for each hour of the day. The score is the mean of |error| / sigma over the
peers that reported and are sound, so it stays low when the whole city moves. It is blind to what
a sensor shares with its peers. After Zameni and others, City Traffic Event Detection.
"""

from functools import lru_cache

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.detectors.base import Detector, Shapes
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.recent import Recent
from kerbwatch.counts.sensor import GroupModel

PEERS = 10
KEPT_INTERVALS = 8  # A sensor that lags further is scored without its peers.


def regress(
    count: np.ndarray, peer_counts: np.ndarray, lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores and the peers' estimates: NaN for a count whose peers are all NaN.

    `peer_counts` has a row for each peer, as have the slopes, intercepts and sigmas of `lines`.

    >>> lines = np.array([[[2.0], [1.0]], [[0.0], [0.0]], [[5.0], [5.0]]])
    >>> [a.tolist() for a in regress(np.array([70.0]), np.array([[50.0], [np.nan]]), lines)]
    [[6.0], [100.0]]
    """
    error, weight = count - (lines[0] * peer_counts + lines[1]), 1.0 / lines[2]
    unknown = np.isnan(error)
    error *= weight
    error[unknown] = weight[unknown] = 0.0
    peers = len(unknown) - unknown.sum(0, float)
    peers[peers == 0.0] = np.nan
    score, weights = np.abs(error).sum(0) / peers, weight.sum(0)
    weights[np.isnan(peers)] = np.nan
    return score, np.maximum(count - error.sum(0) / weights, 0.0)


class Regression(Detector):
    name = "regression"
    question = "How far is it from what its peers imply?"
    judges_count = True

    def __init__(self, model: GroupModel) -> None:
        super().__init__(model)
        keys = "peer_counts", "peer_ends"
        self._recent = Recent(keys, len(model.sensors), model.step_s, KEPT_INTERVALS)
        self.running = self._recent.arrays
        self._peers = model.arrays["peers"].astype(int)
        self._lines_at = lru_cache(1)(lambda hour: model.arrays["lines"][hour].astype(float))

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {"lines": (24, 3, PEERS)}  # By hour: the slope, intercept and sigma.

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores:
        self._recent.add(now.beat, now.rows, np.where(now.sound & now.awaited, now.count, np.nan))
        peers = self._recent.at(now.beat)[self._peers.take(now.rows, 1)]
        lines = self._lines_at(now.moment.hour).take(now.rows, 2)
        score, estimate = regress(now.count, peers, lines)
        return self.scored(
            now, score, thresholds, count=now.count, estimate=estimate, peer_counts=peers.T
        )
