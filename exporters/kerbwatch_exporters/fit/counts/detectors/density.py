"""Fit `density`: the recent peak periods, and how isolated one must be to raise an alert."""

import numpy as np

from kerbwatch.counts.detectors.density import (
    CELLS,
    DEPTH,
    PARTS,
    PEAK_S,
    PEAKS,
    isolation,
    part_of,
    point_of,
)
from kerbwatch_exporters.fit.counts.detectors.base import Calibration, Fit, Past

_ALERT_SIGMAS = 6.5


def fit(past: Past) -> Fit:
    """Return the peaks [cell, day, part], the mornings' calibration, and their alert's score."""
    series, local = past.ordinary
    peaks = np.full((CELLS, DEPTH, PARTS), np.nan)
    top_score = 0.0
    for cell in range(CELLS):
        peak = PEAKS[cell // 2]
        into_s = local.second - peak.start_s
        inside = (into_s >= 0) & (into_s < PEAK_S) & (local.day_off == cell % 2)
        if not inside.any():
            continue
        _, day = np.unique(-local.day[inside], return_inverse=True)
        place = day * PARTS + part_of(into_s[inside], series.step_s)
        sums, readings = (
            np.bincount(place, weights, (day.max() + 1) * PARTS).reshape(-1, PARTS).T
            for weights in (series.count[inside], None)
        )
        points = point_of(sums, readings, series.step_s).T
        points = points[~np.isnan(points[:, 0])][:DEPTH]
        peaks[cell, : len(points)] = points
        scores = np.nan_to_num(isolation(peaks[cell][None], peak)[0])
        top_score = max(top_score, float(scores.max()) * PEAKS[0].alpha / peak.alpha)
    limit = np.array(max(_ALERT_SIGMAS, 1.2 * top_score))
    return {"peaks": peaks, "density_alert_limit": limit}, Calibration(PEAKS[0].alpha, top_score)
