"""Screen a route's fixes and cut them into runs and trips, by the gateway's own rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np
import pandas as pd

from kerbwatch.buses.paths import Path
from kerbwatch.buses.plane import Plane
from kerbwatch.buses.screening import Screen
from kerbwatch.buses.trips import GAP_S, MIN_STEP_S, Place, TripCutter, labels_of
from kerbwatch.readings import Fix

REGION_M = 500_000.0  # A fix this far from the route's middle is a fault that was not caught.

Pass = list[Place]  # Fixes in a row along one path.


@dataclass(frozen=True)
class Track:
    """The good fixes of one run."""

    direction: str | None
    trip: str | None
    times_s: np.ndarray
    positions: np.ndarray


@dataclass
class Trips:
    """One direction's trips, oldest first, and their passes by path number."""

    whole: list[list[Place]] = field(default_factory=list)
    passes: dict[int, list[Pass]] = field(default_factory=dict)
    byways: list[complex] = field(default_factory=list)  # Fixes off the paths, between two on them.

    def along(self, number: int) -> list[list[Place]]:
        return [trip for trip in self.whole if any(place.path == number for place in trip)]


def read_tracks(fixes: pd.DataFrame) -> tuple[Plane, list[Track]]:
    """Return a plane around the middle of a route's fixes, and each run's track on it."""
    runs = _runs(fixes)
    if not runs:
        return Plane(0.0, 0.0), []
    middle = sorted((run[len(run) // 2] for run in runs), key=lambda fix: fix.lat)[len(runs) // 2]
    plane = Plane(middle.lat, middle.lon)
    return plane, [track for run in runs if len((track := _track(run, plane)).positions)]


def cut_trips(tracks: Sequence[Track], paths: Mapping[int, Path]) -> Trips:
    trips = Trips()
    for track in sorted(tracks, key=lambda track: track.times_s[0]):
        cutter = TripCutter()
        unbroken: Pass = []
        astray: list[complex] = []
        for time_s, at in zip(track.times_s.tolist(), track.positions.tolist(), strict=True):
            step = cutter.step(paths, time_s, at)
            if step is None or step.place is None:
                astray.append(at)
                continue
            if step.began:
                trips.whole.append([])
            elif len(astray) > 1:
                trips.byways += astray
            astray = []
            trips.whole[-1].append(step.place)
            if step.before is None:
                unbroken = []
            unbroken.append(step.place)
            if len(unbroken) == 2:
                trips.passes.setdefault(step.place.path, []).append(unbroken)
    return trips


def _runs(fixes: pd.DataFrame) -> list[list[Fix]]:
    """Return each run's good fixes, no closer in time than the gateway follows them."""
    runs: list[list[Fix]] = []
    columns = (fixes[name].to_numpy(object, na_value=None) for name in Fix.__struct_fields__)
    vehicle, heard_s, screen = None, -inf, Screen()
    for fix in map(Fix, *columns):
        if fix.vehicle != vehicle or fix.time_s - heard_s > GAP_S:
            vehicle, screen = fix.vehicle, Screen()
        heard_s = fix.time_s
        if screen.flaw(fix):
            continue
        last = runs[-1][-1] if runs else None
        if (
            last is None
            or (last.vehicle, labels_of(last)) != (vehicle, labels_of(fix))
            or fix.time_s - last.time_s > GAP_S
        ):
            runs.append([fix])
        elif fix.time_s - last.time_s >= MIN_STEP_S:
            runs[-1].append(fix)
    return runs


def _track(run: list[Fix], plane: Plane) -> Track:
    times_s, lat, lon = np.array([(fix.time_s, fix.lat, fix.lon) for fix in run]).T
    positions = plane.position(lat, lon)
    near = np.abs(positions) < REGION_M
    return Track(run[0].direction, run[0].trip, times_s[near], positions[near])
