"""Learn the streets beyond its paths that a route's buses use, to which straying is no news."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.spatial import KDTree

from kerbwatch.buses.paths import Path
from kerbwatch.buses.trips import ON_PATH_M
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.fit.buses.legs import resampled
from kerbwatch_exporters.fit.buses.tracks import RARE_EVENT_S, Track

CELL_M = 50.0
MAX_STEP_M = 400.0  # Between fixes that lie further apart, the way isn't known.


def cells_of(positions: np.ndarray) -> np.ndarray:
    return np.unique(np.round(positions / CELL_M)) * CELL_M


def usual_streets(tracks: Sequence[Track], paths: Iterable[Path]) -> np.ndarray:
    """Return the places off the paths that these tracks passed, other than in one event."""
    by_hour = defaultdict(list)
    for track in tracks:
        leaps = np.flatnonzero(np.abs(np.diff(track.positions)) > MAX_STEP_M) + 1
        for part, times_s in zip(
            np.split(track.positions, leaps), np.split(track.times_s, leaps), strict=True
        ):
            by_hour[times_s[0] // HOUR_S * HOUR_S].append(resampled(part, CELL_M))
    if not by_hour:
        return np.empty(0, complex)
    used = {hour_s: cells_of(np.concatenate(parts)) for hour_s, parts in by_hour.items()}
    cells = np.unique(np.concatenate(list(used.values())))
    cells = cells[~_is_near(cells, _tree(np.concatenate([path.points for path in paths])))]
    if max(used) - min(used) < DAY_S:
        return cells  # So short a history can't tell an event from a habit.
    first_s, last_s = np.full(len(cells), np.inf), np.full(len(cells), -np.inf)
    for hour_s, own in sorted(used.items()):
        near = _is_near(cells, _tree(own))
        first_s[near], last_s[near] = np.minimum(first_s[near], hour_s), hour_s
    return cells[last_s - first_s > RARE_EVENT_S]


def _tree(positions: np.ndarray) -> KDTree:
    return KDTree(np.column_stack([positions.real, positions.imag]))


def _is_near(positions: np.ndarray, tree: KDTree) -> np.ndarray:
    points = np.column_stack([positions.real, positions.imag])
    return tree.query(points, distance_upper_bound=ON_PATH_M)[0] < np.inf
