"""Fit `percentile`: each weekly slot's quartiles, and a threshold by the modified z-score."""

import numpy as np

from kerbwatch.counts.calendar import WEEK_S, slot_length_s
from kerbwatch.counts.detectors.percentile import outside_band
from kerbwatch_exporters.fit.counts.detectors.base import Calibration, Fit, Past
from kerbwatch_exporters.fit.counts.series import by_group, row_quantile

_MODIFIED_Z, _MAD_IN_SIGMAS = 3.5, 0.6745
_MIN_VALUES = 3


def fit(past: Past) -> Fit:
    series, local = past.ordinary
    bands, calibration = fit_bands(series.count, local.slot(series.step_s), series.step_s)
    return {"bands": bands}, calibration


def modified_z(scores: np.ndarray, least_mad: float = 0.5) -> Calibration:
    """Return the score whose modified z is 3.5 among the positive ones, as half of all are 0."""
    positive = scores[scores > 0]
    if not len(positive):
        positive = np.zeros(1)
    median = float(np.median(positive))
    mad = max(float(np.median(np.abs(positive - median))), least_mad)
    return Calibration(median + _MODIFIED_Z * mad / _MAD_IN_SIGMAS, float(positive.max()))


def fit_bands(values: np.ndarray, slot: np.ndarray, step_s: int) -> tuple[np.ndarray, Calibration]:
    """Return the quartiles [slot, 2]. A slot with under three values takes those of every day."""
    slots = WEEK_S // slot_length_s(step_s)
    rows = by_group(slot, values, slots)
    bands = np.stack([row_quantile(rows, 0.25), row_quantile(rows, 0.75)], 1)
    thin = (rows == rows).sum(1) < _MIN_VALUES
    if thin.any():
        daily = by_group(slot % (slots // 7), values, slots // 7)
        pooled = np.stack([row_quantile(daily, 0.25), row_quantile(daily, 0.75)], 1)
        pooled = np.tile(pooled, (7, 1))
        # Its own few values still count, or a quiet Sunday would be outside its band.
        pooled = np.stack([np.fmin(pooled, bands)[:, 0], np.fmax(pooled, bands)[:, 1]], 1)
        bands[thin] = pooled[thin]
    return bands, modified_z(outside_band(values, *bands[slot].T))
