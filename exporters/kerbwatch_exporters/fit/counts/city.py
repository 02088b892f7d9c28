"""Follow the whole city through a history, and set the evidence that opens its alert."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kerbwatch.counts.calendar import QUARTER_S
from kerbwatch.counts.constants import CITY_LEAST_LIMIT, CITY_MOST_LIMIT, DEFAULT_BUDGET
from kerbwatch.counts.expectation import Smoothed
from kerbwatch.counts.verdicts import citywide
from kerbwatch_exporters.fit.counts.limits import MONTH_S, limit_for, peaks
from kerbwatch_exporters.fit.counts.series import Series


class CityCourse(NamedTuple):
    """The city's `View.excuses` through a history, with a last entry for times that have none."""

    end_s: np.ndarray
    shift: np.ndarray
    scatter: np.ndarray
    fallen: np.ndarray
    limit: float


def quarterly_votes(series: Series, on: Smoothed) -> tuple[np.ndarray, np.ndarray]:
    """Return the quarter hours at whose ends a sensor has a fresh vote, and the votes [3, n]."""
    first = np.ceil((series.end_s - 1) / QUARTER_S).astype(np.int64)
    quarters = np.unique(first[:, None] + np.arange(-(-series.step_s // QUARTER_S)))
    place = np.searchsorted(series.end_s, quarters * QUARTER_S + 1, "right") - 1
    fresh = (place >= 0) & (quarters * QUARTER_S - series.end_s[place] < series.step_s - 1)
    votes = np.clip(np.array(on.votes())[:, place[fresh]], -1e4, 1e4)
    return quarters[fresh].astype(np.int32), votes.astype(np.float16)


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
    total = 0.0
    totals = np.array([total := min(max(total + g, 0.0), CITY_MOST_LIMIT) for g in gains.tolist()])
    allowed = DEFAULT_BUDGET * len(views) * stride * QUARTER_S / MONTH_S
    limit = float(np.clip(limit_for(peaks(totals), allowed), CITY_LEAST_LIMIT, CITY_MOST_LIMIT))
    views = [v._replace(alerted=t >= limit) for v, t in zip(views, totals.tolist(), strict=True)]
    views.append(citywide.View(np.inf))
    columns = [(view.end_s, *view.excuses) for view in views]
    end_s, shift, scatter, fallen = np.array(columns).T
    return CityCourse(end_s, shift, scatter, fallen > 0, limit)
