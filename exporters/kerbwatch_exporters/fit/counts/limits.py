"""Set the evidence that opens an alert, so that the history would have kept to a budget."""

import numpy as np

from kerbwatch.core.times import DAY_S
from kerbwatch.counts.constants import (
    BUDGET_POWER,
    BUDGETS,
    DEFAULT_BUDGET,
    LEAST_LIMIT,
    MOST_LIMIT,
    STRICT_POWER,
    UNSURE_MONTHS,
)

MONTH_S = 30.4 * DAY_S
_SHARE = 1 / 4  # Of the budget, for each of the four ways to an alert.


def fit_limits(gains: np.ndarray, step_s: int) -> np.ndarray:
    """Return a limit for each of `BUDGETS`, from the evidence that each reading added."""
    months = len(gains) * step_s / MONTH_S
    totals = np.cumsum(gains)
    tops = peaks(totals - np.minimum(np.minimum.accumulate(totals), 0))
    needed = [limit_for(tops, _SHARE * budget * months) for budget in BUDGETS]
    strictness = DEFAULT_BUDGET / np.array(BUDGETS)
    scale = strictness ** np.where(strictness > 1, STRICT_POWER, BUDGET_POWER)
    least = LEAST_LIMIT * (1 + UNSURE_MONTHS / max(months, UNSURE_MONTHS))
    return np.clip(needed, least * scale, max(least, MOST_LIMIT) * scale)


def peaks(totals: np.ndarray) -> np.ndarray:
    """Return the top of each excursion from zero, highest first."""
    starts = np.flatnonzero(np.diff(totals > 0, prepend=False) & (totals > 0))
    return np.sort(np.maximum.reduceat(totals, starts))[::-1] if len(starts) else np.zeros(0)


def limit_for(tops: np.ndarray, allowed: float) -> float:
    """Return the level that about `allowed` peaks pass."""
    return float(np.interp(allowed, np.arange(len(tops) + 1), np.append(tops, 0.0)))
