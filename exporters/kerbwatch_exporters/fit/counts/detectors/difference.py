"""Fit `difference`: the weekly bands of the change from one interval to the next."""

import numpy as np

from kerbwatch.counts.detectors.difference import change
from kerbwatch_exporters.fit.counts.detectors.percentile import Calibration, fit_bands
from kerbwatch_exporters.fit.counts.series import Series


def fit_change_bands(series: Series, slot: np.ndarray) -> tuple[np.ndarray, Calibration]:
    changes = change(series.count[1:], series.count[:-1], np.diff(series.time_s) / series.step_s)
    return fit_bands(changes, slot[1:], series.step_s)
