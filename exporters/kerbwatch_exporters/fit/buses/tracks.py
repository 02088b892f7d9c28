"""Screen a route's fixes and cut them into runs and trips, by the gateway's own rules."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np
import pandas as pd

from kerbwatch.buses.paths import Path
from kerbwatch.buses.plane import Plane
from kerbwatch.buses.screening import Screen
from kerbwatch.buses.trips import GAP_S, MIN_STEP_S, Place, TripCutter, labels_of
from kerbwatch.core.readings import Fix
from kerbwatch_exporters.history.tables import FIX_COLUMNS

REGION_M = 500_000.0  # A fix this far from the route's middle is a fault that was not caught.
MAX_FIXES = 1_000_000  # Of one route.
_ROWS_AT_ONCE = 50_000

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
    """Return a plane around the middle of a route's fixes, and the latest runs, oldest first."""
    runs = [
        (run[0], np.array([(fix.time_s, fix.lat, fix.lon) for fix in run])) for run in _runs(fixes)
    ]
    if not runs:
        return Plane(0.0, 0.0), []
    middles = sorted(rows[len(rows) // 2, 1:].tolist() for _, rows in runs)
    plane = Plane(*middles[len(middles) // 2])
    tracks, room = [], MAX_FIXES
    for first, rows in sorted(runs, key=lambda run: run[0].time_s, reverse=True):
        positions = plane.position(rows[:, 1], rows[:, 2])
        near = np.abs(positions) < REGION_M
        if near.any() and room > 0:
            tracks.append(Track(first.direction, first.trip, rows[near, 0], positions[near]))
            room -= len(rows)
    return plane, tracks[::-1]


def cut_trips(tracks: Sequence[Track], paths: Mapping[int, Path]) -> Trips:
    trips = Trips()
    for track in tracks:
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


def _runs(fixes: pd.DataFrame) -> Iterator[list[Fix]]:
    """Yield each run's good fixes, no closer in time than the gateway follows them."""
    run: list[Fix] = []
    for fix in _good_fixes(fixes):
        if run and (
            (run[-1].vehicle, labels_of(run[-1])) != (fix.vehicle, labels_of(fix))
            or fix.time_s - run[-1].time_s > GAP_S
        ):
            yield run
            run = []
        if not run or fix.time_s - run[-1].time_s >= MIN_STEP_S:
            run.append(fix)
    if run:
        yield run


def _good_fixes(fixes: pd.DataFrame) -> Iterator[Fix]:
    vehicle, heard_s, screen = None, -inf, Screen()
    for start in range(0, len(fixes), _ROWS_AT_ONCE):
        part = fixes.iloc[start : start + _ROWS_AT_ONCE]
        for fix in map(Fix, *(part[name].to_numpy(object, na_value=None) for name in FIX_COLUMNS)):
            if fix.vehicle != vehicle or fix.time_s - heard_s > GAP_S:
                vehicle, screen = fix.vehicle, Screen()
            heard_s = fix.time_s
            if not screen.flaw(fix):
                yield fix
