"""Measure how far a count is from everything that would explain it. `fit` measures the same way.

Distances are taken between square roots, which makes a quiet night and a busy peak comparable, and
a fall to nothing weigh more than a rise by as much.
"""

from typing import Any, NamedTuple

import numpy as np

from kerbwatch.counts.calendar import QUARTER_S

ALLOWANCE = 1.2  # Standard deviations that count for nothing.
_BLIP, _GROSS = 3.3, 6.6
_LEAST_CHANGE = 0.1
MAX_DEVIATION = 10.0
_SMOOTHING_S = 600
_MIN_RELATIVE_NOISE = 0.04  # Nobody acts on a few percent, however steady the road.
_CITY_WIDTH = 2.5
_HOLIDAY_WIDTH, _HOLIDAY_SHIFT = 0.25, 0.3


def smoothing(step_s: int) -> float:
    """Return a new count's share in the moving mean by which short intervals are judged."""
    return min(1.0, step_s / _SMOOTHING_S)


class Footing(NamedTuple):
    """Smoothed counts, and the scale to measure them on."""

    observed: np.ndarray
    expected: np.ndarray
    offset: float  # Keeps the square root of a few counts from swinging.
    unit: np.ndarray  # A standard deviation, in square roots.

    def deviation(self, reference: np.ndarray) -> np.ndarray:
        return (np.sqrt(self.observed + self.offset) - np.sqrt(reference + self.offset)) / self.unit

    def votes(self) -> np.ndarray:
        """Return the shift, the deviation and the shift's noise, as the city takes them."""
        expected = self.expected + self.offset
        shift = np.log((self.observed + self.offset) / expected)
        deviation = np.minimum(self.deviation(self.expected), MAX_DEVIATION)
        return np.array([shift, deviation, 2 * self.unit / np.sqrt(expected)])


def footing(
    count: np.ndarray,
    expected: np.ndarray,
    spread: np.ndarray,
    scale: np.ndarray,
    smoothed_spread: np.ndarray | float,
    step_s: int,
) -> Footing:
    share = smoothing(step_s)
    offset = share / (2 - share)
    # Quiet hours borrow some of the sensor's spread, but busy ones keep all of their own.
    noise = smoothed_spread * np.maximum(spread, scale)
    variance = noise**2 + (_MIN_RELATIVE_NOISE * expected) ** 2
    unit = np.sqrt(np.maximum(variance / (expected + offset), offset)) / 2
    return Footing(count, expected, offset, unit)


def like_a_holiday(shift: Any, scatter: Any) -> Any:
    """Whether an unsettled city has moved so far that its sensors may be keeping a Sunday."""
    return (abs(shift) > _HOLIDAY_SHIFT) | (scatter > _HOLIDAY_SHIFT)


def explained(
    expected: np.ndarray,
    former: np.ndarray,
    sunday: np.ndarray | None,
    shift: Any,
    scatter: Any,
    holiday: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the range of counts that need no local cause.

    It spans the expected count, that before a lasting change, and both as moved by the city. The
    sites' `scatter` widens it while the city is unsettled, and so does `sunday` on a holiday.
    """
    low, high = np.minimum(expected, former), np.maximum(expected, former)
    width = _CITY_WIDTH * scatter + _HOLIDAY_WIDTH * holiday
    low = low * np.exp(np.minimum(shift - width, 0.0))
    high = high * np.exp(np.maximum(shift + width, 0.0))
    if sunday is not None:
        low = np.fmin(low, sunday * np.exp(-_HOLIDAY_WIDTH * holiday))
        high = np.fmax(high, sunday * np.exp(_HOLIDAY_WIDTH * holiday))
    return low, high


def unexplained(on: Footing, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the signed deviation from the range, which is 0 inside it."""
    root = np.sqrt(on.observed + on.offset)
    nearest = np.sqrt(np.minimum(np.maximum(on.observed, low), high) + on.offset)
    # Where counts swing with crowds more than by chance, they swing in proportion, so a deep fall
    # is rarer than its square root makes it look.
    crowds = 1 - on.offset / (2 * on.unit) ** 2
    deviation = (root - nearest) / on.unit * (1 + crowds * np.maximum(1 - root / nearest, 0.0))
    # Far above the expected level, as when road works end, the swings are bigger too.
    deviation /= np.maximum(nearest / np.sqrt(on.expected + on.offset) - 0.15, 1.0)
    # However long it lasts, a change of under a tenth adds up to nothing.
    most = np.minimum(ALLOWANCE * ((root / nearest - 1) / (_LEAST_CHANGE / 2)) ** 2, MAX_DEVIATION)
    return np.minimum(np.maximum(deviation, -most), most)


def weight_of(step_s: float) -> float:
    """Return an interval's evidence in quarter hours. A longer one is still just one reading."""
    quarters = step_s / QUARTER_S
    return min(quarters, quarters**0.35)


def gain_of(deviation: np.ndarray, step_s: int) -> np.ndarray:
    """Return an interval's evidence. One reading can't open an alert unless it is gross."""
    blip, slope = _shape(step_s)
    gross = slope * np.maximum(deviation - _GROSS, 0.0)
    return (np.minimum(deviation, blip) + gross - ALLOWANCE) * weight_of(step_s)


def deviation_for(gain: np.ndarray, step_s: int) -> np.ndarray:
    """Return the least deviation that gives this much evidence."""
    blip, slope = _shape(step_s)
    plain = gain / weight_of(step_s) + ALLOWANCE
    return np.where(plain <= blip, plain, _GROSS + (plain - blip) / slope)


def _shape(step_s: int) -> tuple[float, float]:
    """An hour's count is less of a blip than a quarter's, and a minute's can act sooner."""
    quarters = step_s / QUARTER_S
    return _BLIP * max(quarters, 1.0) ** 0.25, 2 * min(max(1 / quarters, 1.0), 3.0)
