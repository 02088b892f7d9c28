"""Fit `distribution`: the bins, the first history of histograms, and a threshold."""

import numpy as np

from kerbwatch.counts.detectors import distribution
from kerbwatch.counts.detectors.distribution import BINS, CEILING, DEPTH, MIN_COVER, strangeness
from kerbwatch_exporters.fit.counts.detectors.base import Calibration, Fit, Past
from kerbwatch_exporters.fit.counts.series import by_group, row_quantile

_QUANTILES = (0.02, 0.12, 0.28, 0.5, 0.72, 0.88, 0.98)
_SIGMAS = 3.5
_CALIBRATION_DAYS = 60


def fit(past: Past) -> Fit:
    """Return the edges, the histograms, the calibration, and the score that raises an alert."""
    series, local = past.ordinary
    window_s, cells = distribution.window_length_s(series.step_s), distribution.cells(series.step_s)
    cell = 2 * (local.second // window_s).astype(int) + local.day_off
    rows = by_group(cell, series.count, cells)
    inner = np.nan_to_num([row_quantile(rows, share) for share in _QUANTILES])
    # The top bin is for what is far beyond anything usual. Edges lie between whole counts.
    beyond = inner[-1] + (inner[-1] - inner[len(inner) // 2]) + 1
    edges = np.floor(np.concatenate([np.zeros((1, cells)), inner, [beyond]]).T) + 0.5

    _, day = np.unique(-local.day, return_inverse=True)
    days = day.max() + 1
    bins = (series.count[:, None] > edges[cell]).sum(1)
    flat = np.bincount((cell * days + day) * BINS + bins, minlength=cells * days * BINS)
    every = np.minimum(flat.reshape(cells, days, BINS), 255).astype(np.uint8)
    full = every.sum(2) >= MIN_COVER * window_s / series.step_s
    windows = [
        of_cell[whole][:_CALIBRATION_DAYS] for of_cell, whole in zip(every, full, strict=True)
    ]
    scores = [_against_the_others(of_cell) for of_cell in windows]
    calibration, limit = _calibrate(np.concatenate(scores))

    histograms = np.zeros((cells, DEPTH, BINS), np.uint8)
    for kept, of_cell, score in zip(histograms, windows, scores, strict=True):
        normal = of_cell[~(score > calibration.threshold)][:DEPTH]
        kept[: len(normal)] = normal
    arrays = {"edges": edges, "histograms": histograms}
    return arrays | {"distribution_alert_limit": np.array(limit)}, calibration


def _against_the_others(windows: np.ndarray) -> np.ndarray:
    """Score each window [day, bin] against those before it, going round to the newest."""
    number = len(windows)
    if number < 2:
        return np.full(number, np.nan)
    others = (np.arange(1, min(DEPTH + 1, number))[:, None] + np.arange(number)) % number
    return strangeness(windows.T, windows[others].transpose(0, 2, 1))


def _calibrate(scores: np.ndarray) -> tuple[Calibration, float]:
    scores = scores[scores == scores]
    if not len(scores):
        return Calibration(CEILING, 0.0), 2 * CEILING
    # The score is a squared distance, so its root is roughly normal.
    median, high = np.sqrt(np.quantile(scores, [0.5, 0.84]))
    sigma = max(high - median, 0.02)
    threshold = min((median + _SIGMAS * sigma) ** 2, 0.95 * CEILING)
    limit = max((median + 6 * sigma) ** 2, 1.25 * threshold)
    return Calibration(float(threshold), float(scores.max())), float(limit)
