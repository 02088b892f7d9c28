"""Work out how a gateway would have measured each reading of a history, and excused it."""

import numpy as np

from kerbwatch.core.times import DAY_S
from kerbwatch.counts import expectation
from kerbwatch.counts.calendar import QUARTER_S, SUNDAY
from kerbwatch.counts.detectors.combined import scale_of
from kerbwatch_exporters.fit.counts.city import CityCourse
from kerbwatch_exporters.fit.counts.drift import Course, moving_mean
from kerbwatch_exporters.fit.counts.profile import profile_at
from kerbwatch_exporters.fit.counts.series import Local, Series


def smoothed_spread(series: Series, course: Course) -> float:
    """Return the share of the spread that smoothing leaves, which is more if errors persist."""
    share = expectation.smoothing(series.step_s)
    if share == 1:
        return 1.0
    deviation = np.clip((series.count - course.expected) / course.spread, -6, 6)
    left = np.quantile(np.abs(moving_mean(deviation, 1 - share)), 0.9) / 1.645
    return float(np.clip(left, np.sqrt(share / (2 - share)), 1.0))


def smoothed_of(series: Series, course: Course, mean_spread: float) -> expectation.Smoothed:
    kept = 1 - expectation.smoothing(series.step_s)
    count, expected = moving_mean(series.count, kept), moving_mean(course.expected, kept)
    spread = np.maximum(course.spread, scale_of(course.spread, mean_spread))
    spread *= smoothed_spread(series, course)
    return expectation.smoothed(count, expected, spread, series.step_s)


def ranges_of(
    series: Series,
    local: Local,
    profile: np.ndarray,
    course: Course,
    on: expectation.Smoothed,
    city: CityCourse,
) -> expectation.Ranges:
    place = np.searchsorted(city.end_s, series.end_s + 1, "right") - 1
    place[series.end_s - city.end_s[place] >= max(series.step_s, QUARTER_S) * 4] = -1
    sunday = profile_at(profile, SUNDAY * DAY_S + local.second, series.step_s)[0] * course.factor
    lag = on.expected - course.expected
    return expectation.ranges(
        on,
        np.maximum(course.expected / course.factor + lag, 0.0),
        np.maximum(course.former + lag, 0.0),
        np.where(local.holiday | city.fallen[place], sunday, np.nan),
        city.shift[place],
        city.scatter[place],
        local.holiday,
    )
