"""Follow what is normal as it changes, without learning an anomaly.

Each hour of the week has a factor on the fitted profile. It moves in three ways:
- slowly, by a clipped share of each ordinary hour's error, and of the last days' median error;
- in a jump, when the same hour has been off the same way for weeks, or on every day of a week;
- in a jump for all hours, when whole days have been off the same way for `new_level_after_days`.
What was normal before a jump is remembered for some weeks, so that a return to it raises nothing.
"""

from typing import Any

import numpy as np

from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.calendar import SATURDAY, weekday_of
from kerbwatch.counts.interval import Interval

_OWN_RATE, _KIND_RATE, _DAY_RATE = 0.07, 0.012, 0.12
_CLIP, _INCIDENT = 2.0, 5.0  # Standard deviations of an hour.
_JUMP_RATE = 0.35
_FORMER_KEPT = 0.96  # A week, unless the counts are back at it.
_LASTING = 0.1  # How far every day must be off.
_FEW = 5.0  # Added to an hour's counts before their ratio is taken.
_MIN_DAY_S = 6 * HOUR_S
_BOUNDS = 0.01, 100.0


def between_slots(profile: np.ndarray, position: Any) -> np.ndarray:
    """Interpolate a weekly profile at a position in slots, whose values hold at their middles."""
    before = np.floor(position - 0.5).astype(int)
    share = position - 0.5 - before
    return profile[before] * (1 - share) + profile[(before + 1) % len(profile)] * share


def drifted_spread(spread: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return the spread at a new level: between chance's square root and full proportion."""
    return spread * np.maximum(factor, 0.1) ** 0.7


class Drift:
    def __init__(self, step_s: int, factor: np.ndarray, lasting_days: int) -> None:
        size = factor.shape[-1]
        self._step_s, self._seconds = step_s, np.full(size, float(step_s))
        self.factor = factor.astype(np.float32)
        self.former = 1 / self.factor  # Over `factor`.
        self._seen = np.full_like(self.factor, np.nan)  # Each hour's last ratio to the profile.
        self._days = np.full((lasting_days, size), np.nan)  # Whole days' ratios, newest first.
        self._clock = np.full((2, size), -np.inf)  # The hour and the day being added up.
        self._hour = np.zeros((5, size))  # Count, usual, expected, variance and seconds.
        self._day = np.zeros((5, size))
        self.arrays: dict[str, np.ndarray] = {
            "factor": self.factor,
            "former": self.former,
            "seen": self._seen,
            "days": self._days,
            "clock": self._clock,
            "hour": self._hour,
            "day": self._day,
        }

    def take(self, now: Interval, troubled: np.ndarray, lasting: np.ndarray) -> None:
        """Learn from an interval. `lasting` marks sensors whose alert is about a day old."""
        rows, moment = now.rows, now.moment
        if moment.holiday or moment.clocks_changing:
            return
        hour = moment.day * 24 + moment.hour
        seconds = self._seconds[: len(rows)]
        sums = np.array([now.count, now.usual, now.expected, now.spread**2, seconds])
        sums *= (~now.held).astype(float)
        sums += self._hour.take(rows, 1) * (self._clock[0][rows] == float(hour)).astype(float)
        if moment.second % HOUR_S + self._step_s < HOUR_S:
            self._hour[:, rows] = sums
            self._clock[0][rows] = hour
        else:
            self._clock[0][rows] = -np.inf
            self.learn_hour(moment.day, moment.hour, rows, sums, troubled, lasting)

    def learn_hour(
        self,
        day: int,
        hour: int,
        rows: np.ndarray,
        sums: np.ndarray,
        troubled: np.ndarray,
        lasting: np.ndarray,
    ) -> None:
        self._day[:, rows] += sums
        count, _, expected, variance, seconds = sums
        full = seconds >= HOUR_S / 2
        weekday = weekday_of(day)
        kind = slice(0, SATURDAY) if weekday < SATURDAY else slice(weekday, weekday + 1)
        own = weekday - kind.start
        factor = self.factor[kind, hour].take(rows, 1)
        seen = self._seen[kind, hour].take(rows, 1)
        size = expected + _FEW
        sigma = 1.3 * np.sqrt(variance) / size
        error = (count - expected) / size

        ratio = np.where(full, factor[own] * (1 + error), np.nan)
        weekly = _agreed(np.array([ratio, seen[own]]) / factor[own] - 1, _CLIP * sigma)
        seen[own] = ratio
        jump = np.ones_like(factor)
        if weekday < SATURDAY:
            jump += _JUMP_RATE * _agreed(seen / factor - 1, sigma) * ~lasting
        jump[own] = np.where(weekly * ~lasting, 1 + _JUMP_RATE * weekly, jump[own])

        ordinary = full & ~troubled & (np.abs(error) < _INCIDENT * sigma)
        nudge = np.minimum(np.maximum(error, -_CLIP * sigma), _CLIP * sigma) * ordinary
        factor *= jump * (1 + _KIND_RATE * nudge)
        factor[own] *= 1 + _OWN_RATE * nudge
        former = self.former[kind, hour].take(rows, 1) / jump
        returned = np.abs(ratio - factor[own] * former[own]) < np.abs(ratio - factor[own])
        former[own] **= np.where(returned, 1.0, _FORMER_KEPT)
        self.factor[kind, hour][:, rows] = np.minimum(np.maximum(factor, _BOUNDS[0]), _BOUNDS[1])
        self.former[kind, hour][:, rows] = former
        self._seen[weekday, hour][rows] = ratio

    def begin_day(self, day: int, rows: np.ndarray) -> dict[int, float]:
        """Close these sensors' earlier day. Return the jump of those that took a new level."""
        rows = rows[self._clock[1][rows] != float(day)]
        if not len(rows):
            return {}
        count, usual, expected, _, seconds = self._day[:, rows]
        self._day[:, rows] = 0
        self._clock[1][rows] = day
        full = (seconds >= _MIN_DAY_S) & (usual > 0)
        rows, count, usual, expected = rows[full], count[full], usual[full], expected[full]
        level = (expected + _FEW) / (usual + _FEW)
        days = np.concatenate([[(count + _FEW) / (usual + _FEW)], self._days[:-1, rows]])
        self._days[:, rows] = days
        off = days / level - 1
        lasting = _agreed(off, _LASTING) != 0
        typical = _median(off)
        jump = np.where(lasting, 1 + typical, 1.0)
        nudge = np.where((np.abs(typical) < 2 * _LASTING) & ~lasting, typical, 0.0)
        for hours in self.factor:  # A whole week at once would set a gateway's peak of memory.
            hours[:, rows] = np.clip(hours[:, rows] * (jump + _DAY_RATE * nudge), *_BOUNDS)
        self.former[..., rows[lasting]] /= jump[lasting]
        self._days[:, rows[lasting]] = np.nan
        return dict(zip(rows[lasting].tolist(), jump[lasting].tolist(), strict=True))

    def accept(self, row: int) -> None:
        """Take a sensor's last week as normal, whatever its shape."""
        factor, seen = self.factor[..., row], self._seen[..., row]
        taken = np.clip(np.where(np.isnan(seen), factor, seen), *_BOUNDS)
        self.former[..., row] *= factor / taken
        factor[:] = taken
        self._days[:, row] = np.nan
        self._day[:, row] = 0


def _median(values: np.ndarray) -> np.ndarray:
    """Return each column's, or NaN if it holds one. `np.median` would load `numpy.ma`, of 1 MB.

    >>> _median(np.array([[1.0, 1.0], [9.0, np.nan], [2.0, 1.0], [4.0, 1.0]])).tolist()
    [3.0, nan]
    """
    ordered, number = np.sort(values, 0), len(values)
    middle = (ordered[(number - 1) // 2] + ordered[number // 2]) / 2
    return np.where(np.isnan(ordered[-1]), np.nan, middle)


def _agreed(errors: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """Return the smallest of each column's errors if all pass `least` on one side, or else 0."""
    low, high = errors.min(0), errors.max(0)
    return np.where(low > least, low, np.where(high < -least, high, 0.0))
