"""Run the gateway's drift over a history, to learn what it would have expected."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from kerbwatch.counts.calendar import weekday_of
from kerbwatch.counts.drift import Drift, drifted_spread
from kerbwatch.counts.settings import CountSettings
from kerbwatch_exporters.fit.counts.profile import profile_at
from kerbwatch_exporters.fit.counts.series import Local, Series


class Course(NamedTuple):
    """What a gateway would have expected of each reading of a history."""

    expected: np.ndarray
    former: np.ndarray
    spread: np.ndarray
    factor: np.ndarray
    last_factors: np.ndarray  # [weekday, hour], after the last reading.


class Learner(NamedTuple):
    series: Series
    local: Local
    plain: np.ndarray  # The readings to learn from.
    profile: np.ndarray
    first_level: float


def follow_drift(sensors: Sequence[Learner]) -> list[Course]:
    """Follow some sensors that share one interval."""
    step_s = sensors[0].series.step_s
    days = np.unique(np.concatenate([np.unique(one.local.day) for one in sensors]))
    shape = len(days) * 24, len(sensors)
    sums = np.zeros((shape[0], 5, shape[1]))
    looked_up = []
    for row, (series, local, plain, profile, _) in enumerate(sensors):
        usual, spread = profile_at(profile, local.week_s, step_s)
        hour = np.searchsorted(days, local.day) * 24 + local.hour
        looked_up.append((hour, usual, spread))
        columns = series.count, usual, usual, spread**2, np.full(len(hour), step_s)
        sums[..., row] = np.transpose([np.bincount(hour, c * plain, shape[0]) for c in columns])

    levels = np.array([level for *_, level in sensors])
    drift = Drift(step_s, np.tile(levels, (7, 24, 1)), CountSettings().new_level_after_days)
    drift.former[:] = 1
    factors, formers = np.ones((2, *shape), np.float32)
    for number, day in enumerate(days.tolist()):
        hours = slice(24 * number, 24 * number + 24)
        rows = np.flatnonzero(sums[hours, 4].any(0))
        drift.begin_day(day, rows)
        # An hour's learning touches that hour alone, so the day's factors hold all day.
        factors[hours], formers[hours] = (
            drift.factor[weekday_of(day)],
            drift.former[weekday_of(day)],
        )
        today = sums[hours][..., rows]
        today[:, 2] *= factors[hours][:, rows]
        today[:, 3] *= drifted_spread(np.ones(1), factors[hours][:, rows]) ** 2
        calm = np.zeros(len(rows), bool)
        for hour_of_day, of_hour in enumerate(today):
            drift.learn_hour(day, hour_of_day, rows, of_hour, calm, calm)

    courses = []
    for row, (hour, usual, spread) in enumerate(looked_up):
        factor = factors[hour, row].astype(float)
        expected = usual * factor
        former = expected * formers[hour, row]
        spread = drifted_spread(spread, factor)
        courses.append(Course(expected, former, spread, factor, drift.factor[..., row]))
    return courses


def moving_mean(values: np.ndarray, kept: float) -> np.ndarray:
    """Return the exponential moving mean, starting from the first value."""
    return lfilter([1 - kept], [1, -kept], values, zi=[kept * values[0]])[0]
