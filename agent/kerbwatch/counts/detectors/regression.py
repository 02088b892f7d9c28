"""`regression`: how far a count is from what its peers' counts imply, in standard errors.

Each peer has a line for each hour of the day. The score is the mean of |error| / sigma over the
peers that reported and are sound, so it stays low when the whole city moves. It is blind to what
a sensor shares with its peers. After Zameni and others, City Traffic Event Detection.
"""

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
    slope, intercept, sigma = lines
    error = count - (slope * peer_counts + intercept)
    known = error == error
    error = np.where(known, error, 0.0)
    weight = np.where(known, 1 / sigma, 0.0)
    error *= weight
    peers = known.sum(0)
    some = np.where(peers, 1.0, np.nan)
    estimate = count - error.sum(0) / (weight.sum(0) * some)
    return np.abs(error).sum(0) / (peers * some), np.maximum(estimate, 0.0)


class Regression(Detector):
    name = "regression"
    question = "How far is it from what its peers imply?"
    judges_count = True

    def __init__(self, model: GroupModel) -> None:
        super().__init__(model)
        keys = "peer_counts", "peer_ends"
        self._recent = Recent(keys, len(model.sensors), model.step_s, KEPT_INTERVALS)
        self.running = self._recent.arrays

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {"lines": (24, 3, PEERS)}  # By hour: the slope, intercept and sigma.

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores:
        self._recent.add(now.beat, now.rows, np.where(now.sound & now.awaited, now.count, np.nan))
        peers = self._recent.at(now.beat)[self.arrays["peers"].take(now.rows, 1)]
        lines = self.arrays["lines"][now.moment.hour].take(now.rows, 2).astype(float)
        score, estimate = regress(now.count, peers, lines)
        return self.scored(
            now, score, thresholds, count=now.count, estimate=estimate, peer_counts=peers.T
        )
