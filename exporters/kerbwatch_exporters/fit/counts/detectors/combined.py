"""Fit `combined`: scale the scores to the history."""

import numpy as np

from kerbwatch.counts.detectors import combined
from kerbwatch_exporters.fit.counts.detectors.base import Calibration, Fit, Past
from kerbwatch_exporters.fit.counts.drift import moving_mean

_MEDIAN_SCORE = 0.64  # What a history's median score is scaled to.


def fit(past: Past) -> Fit:
    """Return the unit that a sensor's scores are divided by, and their calibration."""
    series, course = past.series, past.course
    scale = combined.scale_of(course.spread, past.mean_spread)
    deviation = combined.deviation_of(series.count, course.expected, course.expected, scale)
    short, long = (
        moving_mean(combined.remembered(deviation), kept)
        for kept in combined.retention(series.step_s)
    )
    scores = combined.weigh(deviation, short, long, series.step_s)
    # The history flatters a profile made from it, and quiet hours flatter any. So the scores that
    # pure chance would give, at the profile's own spread, have an equal say.
    chance = np.random.default_rng(0).standard_normal(5000)
    means = (moving_mean(chance, kept) for kept in combined.retention(series.step_s))
    by_chance = np.median(combined.weigh(chance, next(means), next(means), series.step_s))
    unit = float(max(np.sqrt(np.median(scores) * by_chance), 0.85 * by_chance)) / _MEDIAN_SCORE
    calibration = Calibration(combined.THRESHOLD, float(scores.max()) / unit)
    return {"combined_unit": np.array(unit)}, calibration
