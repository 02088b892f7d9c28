"""Fit a sensor's usual week: the mean and the spread of each slot, unmoved by anomalies."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d, label, maximum_filter1d, uniform_filter1d

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.calendar import QUARTER_S, SATURDAY, WEEK_S, slot_length_s, slots_a_week
from kerbwatch.counts.drift import between_slots
from kerbwatch_exporters.fit.counts.series import Local, Series, by_group, row_quantile

_LEVEL_DAYS = 21
_TRIM = 3.0  # Standard deviations beyond which a count is no part of the mean.
_DAY_SHAPE_S, _SPREAD_S = 1800, 1800  # How widely a day's own shape and the spread are smoothed.
_SPREAD_PRIOR = 12.0  # Readings' worth of trust in the same time on the other days.
_UNSEEN_SPREAD = 0.5  # Of the mean, in slots that have no readings.
_MIN_SPREAD = 0.3
# A crowd lifts the mean over this long by both this much, above the slot's quieter weeks.
_CROWD_S, _CROWD_SIGMAS, _CROWD_RATIO, _QUIET_SHARE = 2700, 5.0, 1.4, 0.3
_LONGEST_CROWD_S = 3 * HOUR_S


def profile_at(profile: np.ndarray, week_s: np.ndarray, step_s: int) -> np.ndarray:
    """Return the usual count and the spread [2, n] at these times of the week."""
    position = week_s / slot_length_s(step_s)
    if step_s == slot_length_s(step_s):
        return profile[position.astype(int)].T.astype(float)
    return np.array([between_slots(column, position) for column in profile.T])


def slow_level(series: Series, local: Local) -> np.ndarray:
    """Return each reading's level over the weeks around it, where the typical level is 1."""
    slot = local.slot(series.step_s)
    rows = by_group(slot, series.count, WEEK_S // slot_length_s(series.step_s))
    middle = (row_quantile(rows, 0.3) + row_quantile(rows, 0.7)) / 2
    _, day = np.unique(local.day, return_inverse=True)
    ratio = (np.bincount(day, series.count) + 10) / (np.bincount(day, middle[slot]) + 10)
    level = pd.Series(ratio).rolling(_LEVEL_DAYS, center=True, min_periods=1).median().to_numpy()
    return np.clip(level / np.median(level), 0.2, 5.0)[day]


def crowded(series: Series, local: Local, level: np.ndarray) -> np.ndarray:
    """Return which readings belong to a crowd, such as a match's, that comes only in some weeks.

    It may come in half of them, which would raise any mean or median and hide the next one.
    """
    width = max(round(_CROWD_S / series.step_s), 1)
    mean = uniform_filter1d(series.count / level, width, mode="nearest")
    slot = local.slot(series.step_s)
    rows = by_group(slot, mean, slots_a_week(series.step_s))
    rank = np.ceil(_QUIET_SHARE * np.maximum((rows == rows).sum(1) - 1, 0)).astype(int)
    quiet = rows[slot, rank[slot]]
    size = (quiet + 1) ** 0.65
    error = np.abs(mean - row_quantile(rows, 0.5)[slot]) / size
    sigma = np.maximum(np.quantile(error, 0.68) * size, np.sqrt((quiet + 1) / width))
    crowd = (mean > quiet + _CROWD_SIGMAS * sigma) & (mean > _CROWD_RATIO * quiet)
    # What goes on for longer is another level, as when road works end.
    runs = label(crowd)[0]
    crowd &= np.bincount(runs)[runs] * series.step_s <= _LONGEST_CROWD_S
    return maximum_filter1d(crowd, width)


def fit_profile(series: Series, local: Local, level: np.ndarray) -> np.ndarray:
    """Return the usual count and its standard deviation [slot, 2]."""
    step_s = series.step_s
    slot_s = slot_length_s(step_s)
    slots, slot, count = WEEK_S // slot_s, local.slot(step_s), series.count / level
    readings = np.bincount(slot, minlength=slots)

    median = _filled(row_quantile(by_group(slot, count, slots), 0.5))
    # With three weeks, two bad days are a slot's median. The other work days outvote them.
    days = median.reshape(7, -1)
    common = np.median(days[:SATURDAY], 0)
    if np.median(readings) * step_s < 3 * slot_s:
        days[:SATURDAY] = common
    error = np.abs(count - median[slot])
    rough = _smooth(_filled(row_quantile(by_group(slot, error, slots), 0.7)), slot_s, _SPREAD_S)
    # A few counts lie closer to their own median than to the true one.
    rough = np.maximum(rough * (1 + 1 / np.maximum(readings, 2)), np.sqrt(median + 1))
    kept = error <= _TRIM * rough[slot] + 1
    number = np.bincount(slot, kept, slots)
    mean = np.where(
        number > 0, np.bincount(slot, count * kept, slots) / np.maximum(number, 1), median
    )
    mean = _pooled(mean, rough**2 / np.maximum(number, 0.1), slot_s)

    usual = profile_at(mean[:, None], local.week_s, step_s)[0]
    spread = _spread(mean, slot, np.abs(count - usual), rough, slot_s)
    # A new count errs by more than those that the mean was made from.
    own_share = np.minimum((0.5 if slot_s == QUARTER_S else 0.7) / np.maximum(readings, 1), 0.6)
    spread *= np.sqrt((1 + own_share) / (1 - own_share))
    spread = np.maximum(spread, np.maximum(0.7 * np.sqrt(mean), _MIN_SPREAD))
    unseen = _smooth((readings > 0).astype(float), slot_s, QUARTER_S) < 0.25
    return np.stack([mean, np.where(unseen, spread + _UNSEEN_SPREAD * mean, spread)], 1)


def fit_road(series: Series, local: Local) -> np.ndarray:
    """Return the median occupancy and speed [day off, hour, 2]: NaN where they aren't sent."""
    cell = local.day_off * 24 + local.hour
    moving = np.where(series.count > 0, series.speed_kmh, np.nan)
    medians = [row_quantile(by_group(cell, v, 48), 0.5) for v in (series.occupancy_pct, moving)]
    return np.stack(medians, 1).reshape(2, 24, 2)


def _filled(weekly: np.ndarray) -> np.ndarray:
    """Fill empty slots from the same time on like days, then on any day, then with 0.

    A time of day that never has a reading is most likely one at which no zeros are sent.
    """
    days = weekly.reshape(7, -1).copy()
    for kind in slice(0, SATURDAY), slice(SATURDAY, 7), slice(0, 7):
        if np.isnan(days[kind]).any():
            medians = row_quantile(np.sort(days[kind].T, 1), 0.5)
            days[kind] = np.where(np.isnan(days[kind]), medians, days[kind])
    return np.nan_to_num(days.ravel())


def _smooth(weekly: np.ndarray, slot_s: int, width_s: float) -> np.ndarray:
    return gaussian_filter1d(weekly, width_s / slot_s, mode="wrap")


def _pooled(mean: np.ndarray, variance: np.ndarray, slot_s: int) -> np.ndarray:
    """Share the work days' fine detail. A slot keeps its own only as far as it stands out."""
    days = mean.reshape(7, -1)
    common = np.zeros_like(days)
    common[:SATURDAY] = days[:SATURDAY].mean(0)
    own = mean - common.ravel()
    weekend = np.arange(len(mean)) * slot_s >= SATURDAY * DAY_S
    smooth = np.where(
        weekend,
        _smooth(mean, slot_s, _DAY_SHAPE_S / 3),
        _smooth(own * ~weekend, slot_s, _DAY_SHAPE_S),
    )
    detail = own - smooth
    kept = np.maximum(1 - 2 * variance / np.maximum(detail**2, 1e-12), 0.0)
    return np.maximum(common.ravel() + smooth + kept * detail, 0.0)


def _spread(
    mean: np.ndarray, slot: np.ndarray, error: np.ndarray, rough: np.ndarray, slot_s: int
) -> np.ndarray:
    """Return each slot's standard deviation, borrowing from nearby slots and from other days."""
    size = (mean + 0.3) ** 0.65
    relative = np.minimum(error, _TRIM * rough[slot]) / size[slot]
    near = 2.5 * _SPREAD_S / slot_s  # How many slots the smoothing spans.
    total, number = (
        near * _smooth(np.bincount(slot, weights, len(mean)), slot_s, _SPREAD_S).reshape(7, -1)
        for weights in (relative, np.ones(len(slot)))
    )
    any_day = (total.sum(0) + relative.mean()) / (number.sum(0) + 1)
    pooled = (total + _SPREAD_PRIOR * any_day) / (number + _SPREAD_PRIOR)
    return 1.28 * pooled.ravel() * size
