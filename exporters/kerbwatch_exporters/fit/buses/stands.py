"""Learn a route's terminals and depots from where its buses dwell.

A terminal is where buses often stand as they turn back or get new labels. A timing point has
neither. A depot is where most buses that come are switched on or off, or parked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from kerbwatch.buses.stands import DEPOT_M, TERMINAL_M, Stands
from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.fit.buses.legs import cut_at_stands, cut_legs, dwells
from kerbwatch_exporters.fit.buses.timings import OCCASION_S
from kerbwatch_exporters.fit.buses.tracks import Track

MIN_USES = 3
TERMINAL_SHARE = 0.1  # Of the legs that come by, at least these lie over.
DEPOT_SHARE = 0.7
NEAR_END_M = 1000.0  # Feeds change labels some way before or after the stand.
PARKED_S = 1.5 * HOUR_S


class _Use(NamedTuple):
    at: complex
    time_s: float


def learn_stands(tracks: Sequence[Track]) -> Stands:
    legs: list[np.ndarray] = []
    layovers, parkings = [], []
    for track in tracks:
        own = cut_legs([track], turns=True)
        legs += own
        ends = np.array([*track.positions[[0, -1]], *(leg[-1] for leg in own)])
        for first, last in dwells(track):
            use = _Use(track.positions[(first + last) // 2], track.times_s[first])
            parked = track.times_s[last] - track.times_s[first] >= PARKED_S
            if parked:
                parkings += [use, use]  # As for the end of one shift and the start of the next.
            elif np.abs(ends - use.at).min() <= NEAR_END_M:
                layovers.append(use)
        for index in [0] * track.wakes + [-1] * track.sleeps:
            parkings.append(_Use(track.positions[index], track.times_s[index]))
    # Where a shift is one trip, as with a phone's log, it begins and ends at the terminals.
    depots = _shared(parkings, legs, DEPOT_M, DEPOT_SHARE) if len(parkings) < len(legs) else []
    layovers = [use for use in layovers if all(abs(use.at - d) > DEPOT_M for d in depots)]
    terminals = _shared(layovers, legs, TERMINAL_M / 2, TERMINAL_SHARE)
    return Stands(np.array(terminals, np.complex64), np.array(depots, np.complex64))


def is_depot_run(part: Track, stands: Stands) -> bool:
    return stands.in_depot(part.positions[0]) or stands.in_depot(part.positions[-1])


def split_by_service(tracks: Sequence[Track], stands: Stands) -> tuple[list[Track], list[Track]]:
    """Return the tracks that may carry passengers, and the runs to and from the depot."""
    blank = [track for track in tracks if track.direction is None]
    if sum(len(t.times_s) for t in blank) > sum(len(t.times_s) for t in tracks) / 2:
        blank = []  # The feed has no directions, so a blank one means nothing.
    parts = [part for track in tracks for part in cut_at_stands(track, stands)]
    labelled = [track for track in tracks if not blank or track.direction is not None]
    return labelled, blank + [part for part in parts if is_depot_run(part, stands)]


def service_legs(tracks: Sequence[Track], stands: Stands) -> tuple[list[np.ndarray], list[float]]:
    """Return the legs that lead neither from a depot nor to one, and about when each was run."""
    legs, times_s = [], []
    for track in tracks:
        for part in cut_at_stands(track, stands):
            for leg in cut_legs([part]):
                depot_m = np.abs(stands.depots[:, None] - leg[[0, -1]]).min(initial=np.inf)
                if depot_m > NEAR_END_M or not is_depot_run(part, stands):
                    legs.append(leg)
                    times_s.append(part.times_s[np.argmax(part.positions == leg[0])])
    return legs, times_s


def _shared(
    uses: list[_Use], legs: list[np.ndarray], radius_m: float, share: float
) -> list[complex]:
    """Return the places that are so used on several occasions, by that share of the legs there."""
    if not uses or not legs:
        return []
    at, times_s = (np.array(column) for column in zip(*uses, strict=True))
    points = np.column_stack([at.real, at.imag])
    crowds = KDTree(points).query_ball_point(points, radius_m, return_length=True)
    passing, owners = np.concatenate(legs), np.repeat(range(len(legs)), [len(x) for x in legs])
    places, left = [], np.ones(len(at), bool)
    for index in np.argsort(-crowds, kind="stable").tolist():
        if not left[index] or crowds[index] < MIN_USES:
            continue
        near = left & (np.abs(at - at[index]) <= radius_m)
        left &= ~near
        middle = complex(np.median(at[near].real), np.median(at[near].imag))
        visits = len(np.unique(owners[np.abs(passing - middle) <= radius_m]))
        occasions = len(np.unique(times_s[near] // OCCASION_S))
        if near.sum() >= max(MIN_USES, share * visits) and occasions > 1:
            places.append(middle)
    return places
