"""Cut tracks into legs at their stands and turning points, for paths to be learnt from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kerbwatch.buses.stands import Stands
from kerbwatch_exporters.fit.buses.tracks import Track

MIN_MOVE_M = 40.0
DWELL_M = 80.0
DWELL_S = 150.0
MIN_LEG_M = 800.0
RETRACED_M = (400.0, 700.0, 1000.0)  # A shorter way out and back is a spur, not a terminal.
CELL_M = 150.0
LAPPING = 1.6  # A leg that is this much longer than the road it covers goes round and round.


def progress_m(positions: np.ndarray) -> np.ndarray:
    return np.append(0.0, np.abs(np.diff(positions)).cumsum())


def resampled(positions: np.ndarray, spacing_m: float) -> np.ndarray:
    along_m = progress_m(positions)
    return np.interp(
        np.arange(0, max(along_m[-1], spacing_m) + 1e-6, spacing_m), along_m, positions
    )


def dwells(track: Track) -> list[tuple[int, int]]:
    """Return the first and last index of each stay on one spot."""
    positions, times_s = track.positions.tolist(), track.times_s.tolist()
    found, first = [], 0
    for index in range(1, len(positions) + 1):
        if index == len(positions) or abs(positions[index] - positions[first]) > DWELL_M:
            if times_s[index - 1] - times_s[first] >= DWELL_S:
                found.append((first, index - 1))
            first = index
    return found


def cut_at_stands(track: Track, stands: Stands) -> list[Track]:
    """Cut a track wherever the bus dwells at a terminal or a depot."""
    cuts = [
        (first + last) // 2
        for first, last in dwells(track)
        if stands.at_terminal(at := track.positions[first]) or stands.in_depot(at)
    ]
    return [
        replace(track, times_s=track.times_s[a : b + 1], positions=track.positions[a : b + 1])
        for a, b in pairwise([0, *cuts, len(track.positions)])
    ]


def cut_legs(tracks: Sequence[Track], *, turns: bool = False) -> list[np.ndarray]:
    """Return the positions of each leg, without those at which the bus stood.

    A trip id is taken to cover one leg, unless `turns` is set or the track goes round and round.
    """
    legs = []
    for track in tracks:
        moving = _moving(track.positions)
        if len(moving) > 2:
            legs += _split(moving, _turns(moving) if turns or track.trip is None else [])
    lapping = [_laps(leg) for leg in legs]
    if any(lapping):
        stand = _longest_stand(tracks)
        legs = [
            part
            for leg, laps in zip(legs, lapping, strict=True)
            for part in (_split(leg, _visits(leg, stand)) if laps else [leg])
        ]
    return legs


def _moving(positions: np.ndarray) -> np.ndarray:
    kept = [complex(positions[0])]
    for at in positions.tolist():
        if abs(at - kept[-1]) >= MIN_MOVE_M:
            kept.append(at)
    return np.array(kept)


def _split(positions: np.ndarray, cuts: list[int]) -> list[np.ndarray]:
    parts = [positions[a : b + 1] for a, b in zip([0, *cuts], [*cuts, len(positions)], strict=True)]
    return [part for part in parts if len(part) > 2 and progress_m(part)[-1] >= MIN_LEG_M]


def _turns(positions: np.ndarray) -> list[int]:
    along_m = progress_m(positions)
    apart = np.zeros(len(positions))
    for reach_m in RETRACED_M:
        behind, ahead = (np.interp(along_m + m, along_m, positions) for m in (-reach_m, reach_m))
        apart += np.abs(ahead - behind) / reach_m / len(RETRACED_M)
    return _lowest(apart, apart < 0.6, along_m)


def _visits(positions: np.ndarray, stand: complex) -> list[int]:
    away_m = np.abs(positions - stand)
    return _lowest(away_m, away_m < 2 * CELL_M, progress_m(positions))


def _lowest(values: np.ndarray, wanted: np.ndarray, along_m: np.ndarray) -> list[int]:
    """Return the index of the lowest value in each cluster of wanted ones."""
    indexes = np.flatnonzero(wanted)
    clusters = np.split(indexes, np.flatnonzero(np.diff(along_m[indexes]) > MIN_LEG_M) + 1)
    return [int(cluster[values[cluster].argmin()]) for cluster in clusters if len(cluster)]


def _laps(leg: np.ndarray) -> bool:
    points = resampled(leg, CELL_M)
    quarters = np.round(np.angle(np.gradient(points)) / (np.pi / 2)) % 4
    covered = set(zip(np.round(points / CELL_M).tolist(), quarters.tolist(), strict=True))
    return len(points) > LAPPING * len(covered)


def _longest_stand(tracks: Sequence[Track]) -> complex:
    """Return where the buses spend most time, not counting long parking, which may be a depot."""
    seconds: Counter[complex] = Counter()
    for track in tracks:
        cells = np.round(track.positions / CELL_M) * CELL_M
        entered = np.flatnonzero(np.append(True, np.diff(cells) != 0))
        stays_s = np.diff(np.append(track.times_s[entered], track.times_s[-1])).clip(max=600)
        for cell, stay_s in zip(cells[entered].tolist(), stays_s.tolist(), strict=True):
            seconds[cell] += stay_s
    return max(seconds, key=seconds.__getitem__)
