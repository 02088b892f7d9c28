"""Fit `regression`: choose each sensor's peers, and a line to each for every hour of the day."""

from collections.abc import Sequence

import numpy as np

from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.detectors.regression import PEERS, regress
from kerbwatch_exporters.fit.counts.detectors.base import Calibration, Fit, Past
from kerbwatch_exporters.fit.counts.detectors.percentile import modified_z
from kerbwatch_exporters.fit.counts.series import Local, Series, by_group

OUTLIER_SHARE = 0.2
_LEAST_SIGMA = 0.05  # Of the sensor's mean count.
_MAX_POINTS = 96  # DBSCAN costs their square, and a line needs no more.
_MIN_POINTS = 5
_MIN_SHARED_HOURS = 72
_SIGNATURE_HOURS = 12 * 7 * 24


def signature(series: Series, local: Local) -> tuple[int, np.ndarray]:
    """Return a first hour, and from it the hourly counts standardised by hour of the day.

    The product of two signatures is their mean correlation by hour. Gaps are 0.
    """
    hour = local.day * 24 + local.hour
    recent = hour > hour.max() - _SIGNATURE_HOURS
    first = int(hour[recent].min()) // 24 * 24
    length = (int(hour.max()) - first) // 24 * 24 + 24
    readings = np.bincount(hour[recent] - first, minlength=length).reshape(-1, 24)
    sums = np.bincount(hour[recent] - first, series.count[recent], length).reshape(-1, 24)
    mean = np.where(readings > 0, sums / np.maximum(readings, 1), np.nan)
    known = readings.T > 0
    # Clipped, so that one shared festival doesn't make two sensors peers.
    standard = _standard(np.clip(_standard(mean.T, known), -3, 3), known)
    return first, standard.T.ravel().astype(np.float16)


def choose_peers(signatures: Sequence[tuple[int, np.ndarray]]) -> np.ndarray:
    """Return the places of each sensor's best-correlated peers [peer, sensor], or -1."""
    size = len(signatures)
    peers = np.full((PEERS, size), -1, np.int32)
    # Signatures are laid out a block of hours at a time, so that far-apart histories cost nothing.
    block = 28 * 24
    members: dict[int, list[int]] = {}
    for place, (first, hours) in enumerate(signatures):
        for number in range(first // block, (first + len(hours) - 1) // block + 1):
            members.setdefault(number, []).append(place)
    laid = []
    for number, places in sorted(members.items()):
        matrix = np.zeros((len(places), block), np.float32)
        for row, place in zip(matrix, places, strict=True):
            first, hours = signatures[place]
            start = first - number * block
            part = hours[max(-start, 0) : block - start]
            row[max(start, 0) : max(start, 0) + len(part)] = part
        laid.append((np.array(places), matrix, (matrix != 0).astype(np.float32)))

    for start in range(0, size, 256):
        number = min(256, size - start)
        product, shared = np.zeros((2, number, size), np.float32)
        for rows, matrix, known in laid:
            some = (rows >= start) & (rows < start + number)
            cells = np.ix_(rows[some] - start, rows)
            product[cells] += matrix[some] @ matrix.T
            shared[cells] += known[some] @ known.T
        # A short overlap is held against a peer, since its correlation may be luck.
        merit = np.where(shared >= _MIN_SHARED_HOURS, product / (shared + 7 * 24), -np.inf)
        merit[np.arange(number), start + np.arange(number)] = -np.inf
        best = np.argsort(-merit.round(5), 1, kind="stable")[:, :PEERS]
        usable = np.take_along_axis(merit, best, 1) > -np.inf
        peers[: best.shape[1], start : start + number] = np.where(usable, best, -1).T
    return peers


def dbscan_inliers(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return which points [set, point] DBSCAN keeps, at the radius that drops about a fifth.

    NaN marks an absent point. A point is in a cluster once the radius reaches both a core point
    and that point's own neighbours, so every radius is tried at the cost of one.
    """
    known = ~np.isnan(x + y)
    far = np.float32(1e6) * np.arange(1, x.shape[1] + 1, dtype=np.float32)
    x, y = (np.where(known, _standard(v, known), far).astype(np.float32) for v in (x, y))
    apart = (x[:, :, None] - x[:, None]) ** 2
    apart += (y[:, :, None] - y[:, None]) ** 2
    # A cluster must outnumber the outliers, or a weekly event would form one of its own.
    least = np.maximum((OUTLIER_SHARE * known.sum(1)).astype(int), min(3, x.shape[1]))
    core = np.sort(apart, 2)[np.arange(len(least)), :, least - 1]
    reach = np.maximum(apart, core[:, :, None], out=apart).min(1)
    last = np.maximum(np.ceil((1 - OUTLIER_SHARE) * known.sum(1)).astype(int) - 1, 0)
    return known & (reach <= np.take_along_axis(np.sort(reach, 1), last[:, None], 1))


def fit(past: Past) -> Fit:
    # Holidays help the lines, which should hold on any day.
    lines, calibration = fit_lines(past.series, past.local, past.peers)
    return {"lines": lines}, calibration


def fit_lines(
    series: Series, local: Local, peers: Sequence[Series]
) -> tuple[np.ndarray, Calibration]:
    """Return the slope, intercept and sigma [hour, 3, peer]. An unfitted line is NaN."""
    lines = np.full((24, 3, PEERS), np.nan)
    if not peers:
        return lines, Calibration(np.inf, 0.0)
    theirs = np.array([as_of(series, peer, peer.count) for peer in peers])
    # Evenly spread over the history, among the readings that most peers share.
    shared = np.flatnonzero(2 * np.isnan(theirs).sum(0) <= len(peers))
    if len(shared) < _MIN_POINTS * 24 * HOUR_S / series.step_s:
        shared = np.arange(len(series.count))
    places = by_group(local.hour[shared], shared.astype(float), 24)
    held = (places == places).sum(1)[:, None]
    width = min(places.shape[1], _MAX_POINTS)
    columns = np.arange(width)
    places = np.take_along_axis(places, np.where(held > width, columns * held // width, columns), 1)
    absent = np.isnan(places)
    chosen = np.where(absent, 0, places).astype(int)
    y = np.where(absent, np.nan, series.count[chosen])
    for number, counts in enumerate(theirs):
        lines[:, :, number] = _least_squares(counts[chosen], y).T
    # Night hours, and two channels of one loop, can fit perfectly.
    lines[:, 2] = np.maximum(lines[:, 2], _LEAST_SIGMA * series.count.mean())

    some = slice(None, None, len(series.count) // 5000 * 2 + 1)
    hourly = lines[local.hour[some], :, : len(peers)].transpose(1, 2, 0)
    return lines, modified_z(regress(series.count[some], theirs[:, some], hourly)[0], 0.3)


def as_of(series: Series, peer: Series, values: np.ndarray) -> np.ndarray:
    """Return the peer's value that ended within each of the sensor's intervals, or NaN."""
    end_s = series.end_s + min(30, series.step_s / 4)
    place = np.searchsorted(peer.end_s, end_s, "right") - 1
    within = (place >= 0) & (peer.end_s[place] > end_s - series.step_s)
    return np.where(within, values[place], np.nan)


def _standard(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    number = np.maximum(known.sum(1, keepdims=True), 1)
    off = np.where(known, values - np.where(known, values, 0).sum(1, keepdims=True) / number, 0)
    return off / np.maximum(np.sqrt((off**2).sum(1, keepdims=True) / number), 1e-9)


def _least_squares(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    kept = dbscan_inliers(x, y)
    number = np.maximum(kept.sum(1), 1)
    x, y = np.where(kept, x, 0), np.where(kept, y, 0)
    mean_x, mean_y = x.sum(1) / number, y.sum(1) / number
    dx, dy = (x - mean_x[:, None]) * kept, (y - mean_y[:, None]) * kept
    slope = (dx * dy).sum(1) / np.maximum((dx**2).sum(1), 1e-9)
    sigma = np.sqrt(((dy - slope[:, None] * dx) ** 2).sum(1) / np.maximum(number - 2, 1))
    sigma = np.maximum(sigma, np.maximum(0.5 * np.sqrt(mean_y), 1.0))
    return np.where(number >= _MIN_POINTS, [slope, mean_y - slope * mean_x, sigma], np.nan)
