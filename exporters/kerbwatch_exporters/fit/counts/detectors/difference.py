"""Fit `difference`: the weekly bands of the change from one interval to the next."""

import numpy as np

from kerbwatch.counts.detectors.difference import change
from kerbwatch_exporters.fit.counts.detectors.base import Fit, Past
from kerbwatch_exporters.fit.counts.detectors.percentile import fit_bands


def fit(past: Past) -> Fit:
    series, local = past.ordinary
    changes = change(series.count[1:], series.count[:-1], np.diff(series.time_s) / series.step_s)
    bands, calibration = fit_bands(changes, local.slot(series.step_s)[1:], series.step_s)
    return {"change_bands": bands}, calibration
