"""Screen a route's fixes and cut them into tracks and trips, by the gateway's own rules."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from kerbwatch.buses.paths import Path
from kerbwatch.buses.plane import Plane, distance_m
from kerbwatch.buses.screening import NOISE_M, Screen
from kerbwatch.buses.trips import GAP_S, MIN_STEP_S, Place, TripCutter
from kerbwatch.core.readings import Fix
from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.history.tables import FIX_COLUMNS

REGION_M = 500_000.0  # A fix this far from the route's middle is a fault that was not caught.
MAX_FIXES = 1_000_000  # Of one route.
EVENT_S = 6 * HOUR_S  # A way that was used for no longer than this was a diversion.
RARE_EVENT_S = 18 * HOUR_S  # The same, for one that few buses took.
_ROWS_AT_ONCE = 50_000

Pass = list[Place]  # Fixes in a row along one path.


@dataclass(frozen=True)
class Track:
    """A vehicle's good fixes in a row under one direction and trip id."""

    direction: str | None
    trip: str | None
    times_s: np.ndarray
    positions: np.ndarray
    wakes: bool = False  # The vehicle was silent before it,
    sleeps: bool = False  # or after it.


@dataclass
class Trips:
    """One direction's trips, oldest first, and their passes by path number."""

    whole: list[list[Place]] = field(default_factory=list)
    passes: dict[int, list[Pass]] = field(default_factory=dict)
    byways: list[complex] = field(default_factory=list)  # Fixes off the paths, between two on them.

    def along(self, number: int) -> list[list[Place]]:
        return [trip for trip in self.whole if any(place.path == number for place in trip)]


def read_tracks(fixes: pd.DataFrame) -> tuple[Plane, list[Track]]:
    """Return a plane around the middle of a route's fixes, and the latest tracks, oldest first."""
    runs = [
        (run[0], np.array([(fix.time_s, fix.lat, fix.lon) for fix in run]), silences)
        for run, *silences in _runs(fixes)
    ]
    if not runs:
        return Plane(0.0, 0.0), []
    middles = sorted(rows[len(rows) // 2, 1:].tolist() for _, rows, _ in runs)
    plane = Plane(*middles[len(middles) // 2])
    tracks, room = [], MAX_FIXES
    for first, rows, silences in sorted(runs, key=lambda run: run[0].time_s, reverse=True):
        positions = plane.position(rows[:, 1], rows[:, 2])
        near = np.abs(positions) < REGION_M
        if near.any() and room > 0:
            tracks.append(
                Track(first.direction, first.trip, rows[near, 0], positions[near], *silences)
            )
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


def _runs(fixes: pd.DataFrame) -> Iterator[tuple[list[Fix], bool, bool]]:
    """Yield each track's fixes, and whether they begin and end a shift."""
    for shift, woke, slept in _shifts(fixes):
        cuts = _label_changes(shift)
        for start, end in pairwise([0, *cuts, len(shift)]):
            yield shift[start:end], woke and start == 0, slept and end == len(shift)


def _label_changes(shift: list[Fix]) -> list[int]:
    """Return where new labels begin. Blank ones keep the last, unless no other follows."""
    cuts, labels, last = [], (None, None), len(shift) - 1
    for index, fix in enumerate(shift):
        own: Any = fix.direction or labels[0], fix.trip or labels[1]
        if own != labels and index:
            cuts.append(index)
        labels = own
        if fix.direction is not None:
            last = index
    return sorted({*cuts, last + 1} - {len(shift)})


def _shifts(fixes: pd.DataFrame) -> Iterator[tuple[list[Fix], bool, bool]]:
    """Yield each unbroken series of good fixes, no closer in time than the gateway follows them.

    With it comes whether the vehicle was silent before it, and after it.
    """
    shift: list[Fix] = []
    vehicle, heard_s, screen, woke, sleeps = None, -inf, Screen(), False, False
    for start in range(0, len(fixes), _ROWS_AT_ONCE):
        part = fixes.iloc[start : start + _ROWS_AT_ONCE]
        rows = map(Fix, *(part[name].to_numpy(object, na_value=None) for name in FIX_COLUMNS))
        for fix, first, last in zip(
            rows, part["wakes"].tolist(), part["sleeps"].tolist(), strict=True
        ):
            if fix.vehicle != vehicle or fix.time_s - heard_s > GAP_S:
                if shift:
                    yield shift, woke, sleeps
                vehicle, screen, shift, woke = fix.vehicle, Screen(), [], first
            heard_s, sleeps = fix.time_s, last
            if screen.flaw(fix):
                continue
            if shift and (screen.leapt or fix.time_s - shift[-1].time_s > GAP_S):
                if _has_moved(shift):  # Otherwise it was a false position, as units begin with.
                    yield shift, woke, False
                    woke = False
                shift = []
            if not shift or fix.time_s - shift[-1].time_s >= MIN_STEP_S:
                shift.append(fix)
    if shift:
        yield shift, woke, sleeps


def _has_moved(fixes: list[Fix]) -> bool:
    first = fixes[0]
    return any(distance_m(first.lat, first.lon, fix.lat, fix.lon) > NOISE_M for fix in fixes)


def with_silences(fixes: pd.DataFrame) -> pd.DataFrame:
    """Mark the fixes that follow a silence and that precede one, on whatever route."""
    vehicles, times_s = fixes["vehicle"].cat.codes.to_numpy(), fixes["time_s"].to_numpy()
    breaks = (np.diff(vehicles) != 0) | (np.diff(times_s) > GAP_S)
    return fixes.assign(wakes=np.append(True, breaks), sleeps=np.append(breaks, True))
