"""Measure a count against what is expected, and say what would excuse it. `fit` does the same."""

from typing import Any, NamedTuple

import numpy as np

from kerbwatch.counts.constants import (
    DEEP,
    HOLIDAY_WIDTH,
    LEAST_CHANGE,
    LEAST_CITY,
    LEAST_NOISE,
    POWER,
    SCATTER_WIDTH,
    SMOOTHING_S,
)


def smoothing(step_s: int) -> float:
    """Return a new count's share in the moving mean by which short intervals are judged."""
    return min(1.0, step_s / SMOOTHING_S)


class Smoothed(NamedTuple):
    """Counts and their expectation over at least `SMOOTHING_S`."""

    observed: Any  # Arrays, or the numbers of one reading.
    expected: Any
    noise: Any  # Their standard deviation.
    level: Any  # `expected`, with the offset.
    offset: float  # What one vehicle adds to the variance. It keeps a few from swinging a ratio.

    def one(self, place: int) -> "Smoothed":
        observed, expected, noise, level = [column.item(place) for column in self[:4]]
        return Smoothed(observed, expected, noise, level, self.offset)

    def ratio(self) -> Any:
        return (self.observed + self.offset) / self.level

    def distance(self, count: Any, reference: Any, noise: Any) -> Any:
        """Return how many standard deviations a count is above a reference."""
        level = self.level
        count, reference = (count + self.offset) / level, (reference + self.offset) / level
        # Above the expected level, as when road works end, the swings are bigger too.
        unit = POWER * noise / level * np.sqrt(np.maximum(reference, 1.0))
        return (count**POWER - reference**POWER) / unit

    def outside(self, low: Any, high: Any, noise: Any) -> Any:
        """Return the deviation from a range: 0 inside it, or within `LEAST_CHANGE` of it."""
        nearest = np.minimum(np.maximum(self.observed, low), high)
        matters = np.abs(self.observed - nearest) > LEAST_CHANGE * nearest
        return self.distance(self.observed, nearest, noise) * matters

    def votes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the shift, the deviation and the shift's noise, as the city takes them."""
        ratio = self.ratio()
        deviation = (ratio**POWER - 1.0) / (POWER * self.noise / self.level)
        return np.log(ratio), deviation, self.noise / self.level


def smoothed(count: np.ndarray, expected: np.ndarray, spread: np.ndarray, step_s: int) -> Smoothed:
    """Take the moving means, and the spread that is left in them."""
    share = smoothing(step_s)
    offset = share / (2 - share)
    level = expected + offset
    variance = np.maximum(spread**2 + (LEAST_NOISE * expected) ** 2, offset * level)
    return Smoothed(count, expected, np.sqrt(variance), level, offset)


class Ranges(NamedTuple):
    """Which smoothed counts need no local cause."""

    normal_low: np.ndarray  # The expected count, and that before a lasting change.
    normal_high: np.ndarray
    low: np.ndarray  # The same, widened by every excuse that applies.
    high: np.ndarray
    least: np.ndarray  # The lowest level that an open road would have now.
    deep: np.ndarray  # Where the count is under `DEEP` of that, and so has no excuse.
    shift: Any  # These two are the city's, while it has changed.
    scatter: Any


def ranges(
    on: Smoothed,
    usual: np.ndarray,
    former: np.ndarray,
    sunday: Any,
    shift: Any,
    scatter: Any,
    holiday: Any,
) -> Ranges:
    """Return the ranges, given the city's `shift` and `scatter`, which are 0 unless it has changed.

    `sunday` is the count expected at this time of a Sunday. It is NaN unless this is a holiday or
    most of the city has fallen, and only then is the `least` level under the normal one. It may be
    None in place of NaN, if all the counts are of one interval.
    """
    # A closure that was once taken as the new level must not excuse the next one.
    normal_low = np.minimum(on.expected, np.maximum(former, usual))
    normal_high = np.maximum(on.expected, former)
    if sunday is None and not (shift or scatter):  # As on most days, nothing is excused.
        normal = normal_low, normal_high
        return Ranges(*normal, *normal, normal_low, on.observed < DEEP * normal_low, 0.0, 0.0)
    sunday = np.nan if sunday is None else sunday
    fallen = np.where(sunday == sunday, np.exp(np.minimum(shift, 0.0)), 1.0)
    least = np.fmin(normal_low * np.maximum(fallen, LEAST_CITY), sunday)
    deep = on.observed < DEEP * least
    slack = np.exp(HOLIDAY_WIDTH * holiday)
    low = normal_low * np.exp(np.minimum(shift - SCATTER_WIDTH * scatter, 0.0))
    high = normal_high * np.exp(np.maximum(shift + SCATTER_WIDTH * scatter, 0.0))
    low = np.where(deep, least, np.fmin(low, sunday) / slack)
    high = np.fmax(high, sunday) * slack
    return Ranges(normal_low, normal_high, low, high, least, deep, shift, scatter)
