"""`regression`: how far a count is from what its peers' counts imply, in standard errors.

Each peer has a line for each hour of the day. The score is the mean of |error| / sigma over the
peers that reported and are sound, so it stays low when the whole city moves. It is blind to what
a sensor shares with its peers. After Zameni and others, City Traffic Event Detection.
"""

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.detectors.base import Detector, Shapes
from kerbwatch.counts.gather import beats_per_step
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.sensor import GroupModel

PEERS = 10
_KEPT_INTERVALS = 8  # A sensor that lags further is scored without its peers.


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


class RecentCounts:
    """A group's last few counts, from which each sensor takes those of its peers."""

    def __init__(self, size: int, beats_per_step: int) -> None:
        self._beats = beats_per_step
        self._counts = np.full((_KEPT_INTERVALS, size), np.nan)
        self._ends = np.full((_KEPT_INTERVALS, size), -np.inf)
        self.arrays = {"peer_counts": self._counts, "peer_ends": self._ends}

    def add(self, beat: int, rows: np.ndarray, counts: np.ndarray) -> None:
        place = beat // self._beats % _KEPT_INTERVALS
        self._counts[place][rows] = counts
        self._ends[place][rows] = beat

    def at(self, beat: int) -> np.ndarray:
        """Return each sensor's count that ended within the interval, and a last NaN for row -1."""
        counts = np.full(self._counts.shape[1] + 1, np.nan)
        step = beat // self._beats
        for place in (step - 1) % _KEPT_INTERVALS, step % _KEPT_INTERVALS:
            ends = self._ends[place]
            np.copyto(
                counts[:-1], self._counts[place], where=(ends <= beat) & (ends > beat - self._beats)
            )
        return counts


class Regression(Detector):
    name = "regression"
    question = "How far is it from what its peers imply?"

    def __init__(self, model: GroupModel) -> None:
        super().__init__(model)
        self._recent = RecentCounts(len(model.sensors), beats_per_step(model.step_s))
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
