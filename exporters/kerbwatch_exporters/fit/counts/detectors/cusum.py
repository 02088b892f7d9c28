"""Fit `cusum`: the limits of a drop and of a surge."""

import numpy as np

from kerbwatch.counts.detectors.cumulative import SIDES, gain_of
from kerbwatch_exporters.fit.counts.detectors.base import OVER_LIMIT, Fit, Past
from kerbwatch_exporters.fit.counts.limits import fit_limits


def fit(past: Past) -> Fit:
    on, step_s = past.smoothed, past.series.step_s
    gains = gain_of(SIDES * on.outside(past.ranges.low, past.ranges.high, on.noise), step_s)
    return {"cusum_limits": np.array([fit_limits(side, step_s) for side in gains])}, OVER_LIMIT
