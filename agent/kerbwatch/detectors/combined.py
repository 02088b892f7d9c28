"""`combined`: the product's own judgement of a count, roughly in standard deviations.

It weighs the count's distance from what is expected, after drift, with the same distance averaged
over the last half hour and the last few hours. Each sensor's scores are scaled by its own history,
so that one threshold means the same at all. It says that a count is unusual, not why: a holiday
scores high, and it is the verdicts in `kerbwatch.alerts` that tell the causes apart.
"""

from math import exp

import numpy as np

from kerbwatch.counts.interval import Interval

THRESHOLD = 3.0
MEMORIES_S = (1300.0, 8000.0)
_SLOT_SHARE = 0.65
_MAX_REMEMBERED = 8.0  # So that one wild count doesn't darken the next hours.


def standardise(
    residual: np.ndarray, spread: np.ndarray, mean_spread: np.ndarray | float
) -> np.ndarray:
    """Scale by the slot's spread, pulled towards the sensor's: a few cars at night matter less."""
    return residual / (spread**_SLOT_SHARE * mean_spread ** (1 - _SLOT_SHARE))


def remembered(deviation: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(deviation, -_MAX_REMEMBERED), _MAX_REMEMBERED)


def retention(step_s: int) -> list[float]:
    """Return the share of each moving mean that is kept from one interval to the next."""
    return [exp(-step_s / memory_s) for memory_s in MEMORIES_S]


def weigh(deviation: np.ndarray, short: np.ndarray, long: np.ndarray, step_s: int) -> np.ndarray:
    # The finer the interval, the more of a single count is chance.
    alone = 0.4 * min(1.0, step_s / 900) ** 0.5
    return alone * np.abs(deviation) + np.abs(0.5 * short + 0.1 * long)


class Combined:
    def __init__(self, step_s: int, mean_spread: np.ndarray, unit: np.ndarray) -> None:
        self._step_s = step_s
        self._kept = np.array(retention(step_s))[:, None]
        self._mean_spread = mean_spread.astype(float)
        self._unit = unit.astype(float)
        self._means = np.zeros((len(MEMORIES_S), len(unit)))
        self.arrays = {"combined": self._means}

    def score(self, now: Interval) -> np.ndarray:
        rows = now.rows
        deviation = standardise(now.count - now.expected, now.spread, self._mean_spread[rows])
        means = self._means.take(rows, 1) * self._kept**now.gap
        means += (1 - self._kept) * remembered(deviation)
        self._means[:, rows] = means
        return weigh(deviation, means[0], means[1], self._step_s) / self._unit[rows]
