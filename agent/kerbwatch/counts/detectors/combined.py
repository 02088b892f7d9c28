"""`combined`: the product's own judgement of a count, roughly in standard deviations.

It weighs the count's distance from what is expected, after drift, with the same distance averaged
over the last half hour and the last few hours, and it takes the health rules' doubt where that is
greater. Each sensor's scores are scaled by its own history, so one threshold means the same at all.
It says that a count is unusual, not why: a holiday scores high, and it is the verdicts in
`verdicts` that tell the causes apart.
"""

from math import exp

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.detectors.base import Detector, Shapes
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.memory import put
from kerbwatch.counts.sensor import GroupModel

THRESHOLD = 3.0
MEMORIES_S = (1300.0, 22000.0)
_SLOT_SHARE = 0.65
_DROP_WEIGHT = 1.1  # Counts have a longer tail above than below.
_MAX_REMEMBERED = 5.0  # So that one wild count doesn't darken the next hours.


def scale_of(spread: np.ndarray, mean_spread: np.ndarray | float) -> np.ndarray:
    """Return the slot's spread, pulled towards the sensor's: a few cars at night matter less."""
    return mean_spread * (spread / mean_spread) ** _SLOT_SHARE


def deviation_of(
    count: np.ndarray, expected: np.ndarray, former: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Return the signed distance from the range between the present level and the former one.

    >>> deviation_of(np.array([130.0, 90.0]), np.array(100.0), np.array(80.0), np.array(10.0))
    array([3., 0.])
    """
    above = np.maximum(count - np.maximum(expected, former), 0.0)
    below = np.minimum(count - np.minimum(expected, former), 0.0)
    return (above + _DROP_WEIGHT * below) / scale


def remembered(deviation: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(deviation, -_MAX_REMEMBERED), _MAX_REMEMBERED)


def retention(step_s: int) -> list[float]:
    """Return the share of each moving mean that is kept from one interval to the next."""
    return [exp(-step_s / memory_s) for memory_s in MEMORIES_S]


def weigh(deviation: np.ndarray, short: np.ndarray, long: np.ndarray, step_s: int) -> np.ndarray:
    # The finer the interval, the more of a single count is chance.
    alone = 0.6 * min(1.0, step_s / 900)
    return alone * np.abs(deviation) + np.abs(0.4 * short + 0.05 * long)


class Combined(Detector):
    name = "combined"
    question = "How far from expected, now and over the last hours?"
    judges_count = True

    def __init__(self, model: GroupModel) -> None:
        super().__init__(model)
        self._kept = retention(model.step_s)
        self._unit = model.arrays["combined_unit"].astype(float)
        self._means = np.zeros((len(MEMORIES_S), len(model.sensors)))
        self.running = {"combined": self._means}

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {"combined_unit": ()}

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores:
        rows = now.rows
        deviation = deviation_of(now.count, now.expected, now.former, now.scale)
        latest = remembered(deviation)
        short, long = (
            self._means[memory][rows] * kept**now.gap + (1 - kept) * latest
            for memory, kept in enumerate(self._kept)
        )
        put(self._means, rows, short, long)
        score = weigh(deviation, short, long, self.step_s) / self._unit[rows]
        return self.scored(
            now,
            np.maximum(score, now.doubt),
            thresholds,
            count=now.count,
            expected=now.expected,
            spread=now.spread,
            sound=now.sound,
        )
