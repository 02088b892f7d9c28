"""`distribution`: how unlike its past ones a window's histogram of counts is, from 0 to about 0.7.

The score is the 8th smallest of sum a ln(2a / (a + b)), from the window's histogram `a` to the past
ones `b` of the same time and kind of day. It is blind to the order of the counts in the window.
After Djenouri and others, on k nearest neighbours among flow distributions.
"""

from functools import lru_cache
from math import log

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.detectors.base import Detector, Shapes
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.memory import PastWindows
from kerbwatch.counts.sensor import GroupModel

BINS = 10  # The first holds the zeros.
DEPTH = 24
NEIGHBOUR = 8
MIN_PAST = 4
MIN_COVER = 0.75
CEILING = log(2)
_MIN_READINGS = 12
_NORMAL_AFTER_STRIKES = 5  # What recurs this often in a row is the new pattern.


def window_length_s(step_s: int) -> int:
    hours = (h for h in (1, 2, 3, 4, 6, 8) if h * HOUR_S >= _MIN_READINGS * step_s)
    return next(hours, 12) * HOUR_S


def cells(step_s: int) -> int:
    """Return how many histories a sensor has: a window of the day, on work days and on days off."""
    return 2 * DAY_S // window_length_s(step_s)


def strangeness(histograms: np.ndarray, past: np.ndarray) -> np.ndarray:
    """Score histograms [bin, n] against their past ones [depth, bin, n], where empty ones are 0.

    A short history uses a nearer neighbour than the 8th. Under `MIN_PAST` there is no score.
    """
    a = (histograms / np.maximum(histograms.sum(0), 1)).astype(np.float32)
    sizes = past.sum(1, dtype=np.float32)
    b = past / np.maximum(sizes, 1)[:, None]
    held, safe = (sizes > 0).sum(0), np.maximum(a, np.float32(1e-9))
    shift = np.abs(np.arange(BINS) @ (a - b.sum(0) / np.maximum(held, 1))) / BINS
    b += safe  # This is the one large array, so the terms take its place.
    terms = np.multiply(a, np.log(np.divide(2 * safe, b, out=b), out=b), out=b)
    distances = np.where(sizes > 0, terms.sum(1), np.inf)
    rank = np.minimum(np.maximum(held // 3, 1), NEIGHBOUR) - 1
    score = np.sort(distances, 0)[rank, np.arange(len(rank))].astype(float)
    # Histograms with nothing in common all reach the ceiling: rank them by how far apart they lie.
    score += np.where(score > CEILING - 1e-4, 0.01 * shift, 0.0)
    return np.where(held >= MIN_PAST, np.maximum(score, 0.0), np.nan)


class Distribution(Detector):
    name = "distribution"
    question = "Are these hours' counts spread as usual?"
    per_count = False
    past: PastWindows

    def __init__(self, model: GroupModel) -> None:
        super().__init__(model)
        size = len(model.sensors)
        self.window_s = window_length_s(model.step_s)
        edges = model.arrays["edges"]
        self._edges_of = lru_cache(1)(lambda cell: edges[cell].astype(float))
        self._window = np.full(size, -np.inf)
        self._filling = np.zeros((BINS + 1, size), np.uint8)  # The last marks a faulty window.
        self._strikes = np.zeros((len(edges), size), np.uint8)
        self.past = PastWindows("histograms", model.arrays["histograms"])
        self.learnt = {"window": self._window, "filling": self._filling, "strikes": self._strikes}

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {
            "edges": (cells(step_s), BINS - 1),
            "histograms": (cells(step_s), DEPTH, BINS),
            "distribution_alert_limit": (),
        }

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores | None:
        """Add an interval to its window. If that ends it, return a score for each reading."""
        rows, moment = now.rows, now.moment
        of_day, into_s = divmod(moment.second, self.window_s)
        cell = 2 * int(of_day) + moment.day_off
        window = moment.day * 24 + of_day
        if len(starting := rows[self._window[rows] != window]):
            self._filling[:, starting], self._window[starting] = 0, window
        edges = self._edges_of(cell).take(rows, 1)
        self._filling[(now.count > edges).sum(0), rows] += 1
        self._filling[BINS][rows[~now.sound]] = 1
        if into_s + self.step_s < self.window_s:
            return None

        histograms, faulty = self._filling[:BINS, rows], self._filling[BINS, rows]
        self._window[rows] = -np.inf
        past = self.past.cell(cell).take(rows, 2)
        full = histograms.sum(0) >= MIN_COVER * self.window_s / self.step_s
        score = np.where(full, strangeness(histograms, past), np.nan)
        strikes = np.minimum(self._strikes[cell, rows] + 1, _NORMAL_AFTER_STRIKES)
        strikes[~(score > thresholds)] = 0
        self._strikes[cell, rows] = strikes
        joins = (
            full & (faulty == 0) & (strikes % _NORMAL_AFTER_STRIKES == 0) & (moment.holiday is None)
        )
        self.past.add(cell, rows[joins], histograms[:, joins])
        usual = past.sum(0, dtype=float)
        evidence = {
            "histogram": (histograms / np.maximum(histograms.sum(0), 1)).T,
            "usual_histogram": (usual / np.maximum(usual.sum(0), 1)).T,
            "edges": edges.T,
            "repeats": strikes,
            "span_s": np.full(len(rows), self.window_s),
        }
        start_s = np.full(len(rows), now.end_s - self.step_s / 2 - into_s)
        return Scores(self.name, (), start_s, score, thresholds, evidence)
