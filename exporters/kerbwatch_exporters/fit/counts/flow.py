"""Set the evidence that opens an alert, so that the history would have kept to a budget."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kerbwatch.core.times import DAY_S
from kerbwatch.counts.calendar import QUARTER_S, SUNDAY
from kerbwatch.counts.detectors.combined import scale_of
from kerbwatch.counts.model import BUDGETS, DEFAULT_BUDGET
from kerbwatch.counts.verdicts import citywide, evidence
from kerbwatch_exporters.fit.counts.drift import Course, moving_mean
from kerbwatch_exporters.fit.counts.profile import profile_at
from kerbwatch_exporters.fit.counts.series import Local, Series

_MONTH_S = 30.4 * DAY_S
# At the default budget. The least keeps pure chance from using up the budget, and the most keeps
# a troubled history from hiding a closure.
_LEAST, _MOST = 5.7, 9.0
_CITY_BUDGET, _CITY_LEAST, _CITY_MOST = 3.0, 3.0, 10.0


class CityCourse(NamedTuple):
    """The city's `View` through a history, with a last entry for times that have none."""

    end_s: np.ndarray
    shift: np.ndarray
    scatter: np.ndarray
    unsettled: np.ndarray
    limit: float


def smoothed_spread(series: Series, course: Course) -> float:
    """Return the share of the spread that smoothing leaves, which is more if errors persist."""
    share = evidence.smoothing(series.step_s)
    if share == 1:
        return 1.0
    deviation = np.clip((series.count - course.expected) / course.spread, -6, 6)
    left = np.quantile(np.abs(moving_mean(deviation, 1 - share)), 0.9) / 1.645
    return float(np.clip(left, np.sqrt(share / (2 - share)), 1.0))


def footing_of(series: Series, course: Course, mean_spread: float) -> evidence.Footing:
    kept = 1 - evidence.smoothing(series.step_s)
    count, expected = moving_mean(series.count, kept), moving_mean(course.expected, kept)
    share = smoothed_spread(series, course)
    scale = scale_of(course.spread, mean_spread)
    return evidence.footing(count, expected, course.spread, scale, share, series.step_s)


def quarterly_votes(series: Series, on: evidence.Footing) -> tuple[np.ndarray, np.ndarray]:
    """Return the quarter hours at whose ends a sensor has a fresh vote, and the votes [3, n]."""
    first = np.ceil((series.end_s - 1) / QUARTER_S).astype(np.int64)
    quarters = np.unique(first[:, None] + np.arange(-(-series.step_s // QUARTER_S)))
    place = np.searchsorted(series.end_s, quarters * QUARTER_S + 1, "right") - 1
    fresh = (place >= 0) & (quarters * QUARTER_S - series.end_s[place] < series.step_s - 1)
    return quarters[fresh].astype(np.int32), on.votes()[:, place[fresh]].astype(np.float16)


def follow_city(
    voters: Sequence[tuple[np.ndarray, np.ndarray]], sites: np.ndarray, step_s: int
) -> CityCourse:
    """Take each voter's `quarterly_votes`, and the shortest of their intervals."""
    quarters = np.unique(np.concatenate([np.zeros(0, np.int32), *(q for q, _ in voters)]))
    stride = max(step_s // QUARTER_S, 1)
    if len(quarters):
        quarters = quarters[(quarters - quarters[0]) % stride == 0]
    votes = np.full((len(quarters), 3, len(voters)), np.nan, np.float16)
    for column, (own, cast) in enumerate(voters):
        on_grid = np.isin(own, quarters)
        votes[np.searchsorted(quarters, own[on_grid]), :, column] = cast[:, on_grid].T
    views = []
    for quarter, cast in zip(quarters.tolist(), votes, strict=True):
        fresh = cast[0] == cast[0]
        if view := citywide.survey(quarter * QUARTER_S, sites[fresh], cast[:, fresh].astype(float)):
            views.append(view)
    gains = np.array([citywide.gain_of(view.deviation, stride * QUARTER_S) for view in views])
    totals = _cusum(gains, _CITY_MOST)
    allowed = _CITY_BUDGET * len(views) * stride * QUARTER_S / _MONTH_S
    limit = float(np.clip(_limit_for(_peaks(totals), allowed), _CITY_LEAST, _CITY_MOST))
    views = [v._replace(alerted=t >= limit) for v, t in zip(views, totals.tolist(), strict=True)]
    views.append(citywide.View(np.inf))
    columns = [(view.end_s, view.excused_shift, view.scatter, view.unsettled) for view in views]
    end_s, shift, scatter, unsettled = np.array(columns).T
    return CityCourse(end_s, shift, scatter, unsettled > 0, limit)


def fit_flow_limits(
    series: Series,
    local: Local,
    profile: np.ndarray,
    course: Course,
    on: evidence.Footing,
    city: CityCourse,
) -> np.ndarray:
    """Return the limits for a drop and for a surge [2, budget]. Each has half of the budget."""
    step_s = series.step_s
    place = np.searchsorted(city.end_s, series.end_s + 1, "right") - 1
    place[series.end_s - city.end_s[place] >= max(step_s, QUARTER_S) * 4] = -1
    shift, scatter, unsettled = city.shift[place], city.scatter[place], city.unsettled[place]
    sunday = profile_at(profile, SUNDAY * DAY_S + local.second, step_s)[0] * course.factor
    low, high = evidence.explained(
        on.expected,
        np.maximum(on.expected + course.former - course.expected, 0.0),
        np.where(
            local.holiday | (unsettled & evidence.like_a_holiday(shift, scatter)), sunday, np.nan
        ),
        shift,
        scatter * unsettled,
        local.holiday,
    )
    deviation = evidence.unexplained(on, low, high)
    months = len(deviation) * step_s / _MONTH_S
    scale = (DEFAULT_BUDGET / np.array(BUDGETS)) ** 0.5
    least = _LEAST * (1 + 0.2 / max(months, 0.2))  # A short history is less sure of its spread.
    limits = []
    for side in -1, 1:
        gains = evidence.gain_of(side * deviation, step_s)
        peaks = _peaks(_cusum(gains))
        needed = [_limit_for(peaks, budget / 2 * months) for budget in BUDGETS]
        limits.append(np.clip(needed, least * scale, max(least, _MOST) * scale))
    return np.array(limits)


def _cusum(gains: np.ndarray, most: float | None = None) -> np.ndarray:
    if most is None:
        totals = np.cumsum(gains)
        return totals - np.minimum(np.minimum.accumulate(totals), 0)
    total = 0.0
    return np.array([total := min(max(total + gain, 0.0), most) for gain in gains.tolist()])


def _peaks(totals: np.ndarray) -> np.ndarray:
    """Return the top of each excursion from zero, highest first."""
    starts = np.flatnonzero(np.diff(totals > 0, prepend=False) & (totals > 0))
    return np.sort(np.maximum.reduceat(totals, starts))[::-1] if len(starts) else np.zeros(0)


def _limit_for(peaks: np.ndarray, allowed: float) -> float:
    """Return the level that about `allowed` peaks pass."""
    return float(np.interp(allowed, np.arange(len(peaks) + 1), np.append(peaks, 0.0)))
