"""Fit `peer_cusum`: the peers' weights, the noise that they leave by hour, and the limits."""

import numpy as np

from kerbwatch.counts.constants import FEW, MOST_DEVIATION, PEER_ALLOWANCE
from kerbwatch.counts.detectors.cumulative import gain_of
from kerbwatch.counts.detectors.peer_cusum import clipped, deviation_of, estimate_of, log_ratio
from kerbwatch.counts.detectors.regression import PEERS
from kerbwatch_exporters.fit.counts.detectors.base import OVER_LIMIT, Fit, Past
from kerbwatch_exporters.fit.counts.detectors.regression import as_of
from kerbwatch_exporters.fit.counts.limits import fit_limits

_RIDGE = 0.1  # Of a peer's mean square. Peers are alike, so least squares alone would swing.
_PRIOR = 20  # Readings' worth of trust in the noise of the other hours.


def fit(past: Past) -> Fit:
    on, series = past.smoothed, past.series
    ratios = np.full((PEERS, len(series.count)), np.nan)
    for row, peer, theirs in zip(ratios, past.peers, past.peer_ratios, strict=False):
        row[:] = as_of(series, peer, theirs)
    peers = clipped(ratios)
    plain = np.abs(on.distance(on.observed, on.expected, on.noise))
    used = ~np.isnan(peers[0]) & (plain < MOST_DEVIATION)
    precision = ((on.expected + FEW) / on.noise)[used]
    x, y = peers[:, used] * precision, log_ratio(on)[used] * precision
    square = x @ x.T
    ridge = _RIDGE * np.trace(square) / PEERS + 1e-9
    weights = np.linalg.solve(square + ridge * np.eye(PEERS), x @ y)

    estimate = estimate_of(on, peers, weights[:, None], past.ranges.shift)
    left = np.abs(on.distance(on.observed, estimate, on.noise))
    cell = past.local.day_off * 24 + past.local.hour
    share = _by_cell(cell[used], left[used]) / _by_cell(cell[used], plain[used])
    deviation = deviation_of(on, estimate, share[cell], past.ranges.scatter, on.expected)
    deviation = np.nan_to_num(deviation)
    gains = gain_of(-deviation * ~past.local.holiday, series.step_s, PEER_ALLOWANCE)
    limits = fit_limits(gains, series.step_s)
    arrays = {"peer_weights": weights, "peer_noise": share.reshape(2, 24)}
    return arrays | {"peer_cusum_limits": limits[None]}, OVER_LIMIT


def _by_cell(cell: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the sum of the errors in each hour of work days and of days off."""
    overall = errors.sum() / max(len(errors), 1) + 1e-3
    return np.bincount(cell, np.minimum(errors, MOST_DEVIATION), 48) + _PRIOR * overall
