"""Fit one route: find its paths, cut its trips as the gateway will, and fit each detector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np
import pandas as pd

from kerbwatch.bundle import Bundle
from kerbwatch.buses.paths import SPACING_M, Path
from kerbwatch.buses.plane import Plane
from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.routes import PathEntry, RouteEntry, file_stem, network_name
from kerbwatch.buses.screening import Screen
from kerbwatch.buses.trips import GAP_S, MIN_STEP_S, Place, TripCutter, labels_of
from kerbwatch.errors import printable
from kerbwatch.readings import Fix
from kerbwatch_exporters.fit import delay, trip
from kerbwatch_exporters.fit.gtfs import Shape
from kerbwatch_exporters.fit.legs import MIN_LEG_M, Track, cut_legs, resampled
from kerbwatch_exporters.fit.paths import Line, learn_lines, make_paths
from kerbwatch_exporters.fit.work import Fitted

MIN_EXPLAINED = 0.6
MIN_TRIPS_TO_GUARD = 5
REGION_M = 500_000.0  # A fix this far from the route's middle is a fault that was not caught.


@dataclass
class Trips:
    """One direction's trips, and their unbroken passes along each path."""

    whole: list[list[Place]] = field(default_factory=list)
    passes: dict[int, list[delay.Pass]] = field(default_factory=dict)


def fit_route(
    name: str | None, fixes: pd.DataFrame, rain: Rainfall, shapes: Sequence[Shape], timezone: str
) -> tuple[RouteEntry | None, Fitted]:
    fitted = Fitted(Bundle(timezone))
    title = "Buses without a route" if name is None else f"Route {printable(name)}"
    runs = _runs(fixes)
    if not runs:
        fitted.skipped.append(f"{title}: none of its fixes has a usable position.")
        return None, fitted
    middle = sorted((run[len(run) // 2] for run in runs), key=lambda fix: fix.lat)[len(runs) // 2]
    plane = Plane(middle.lat, middle.lon)
    tracks = [track for run in runs if len((track := _track(run, plane)).positions)]
    official = _official_lines(shapes, plane, {track.direction for track in tracks})
    entries: list[PathEntry] = []
    for direction, own in _by_direction(tracks, official).items():
        heading = title if direction is None else f"{title}, direction {printable(direction)}"
        lines = official[direction] if official else _learnt_lines(heading, own, fitted)
        if lines:
            paths = dict(enumerate(make_paths(lines), len(entries)))
            trips = cut_trips(own, paths)
            fitter = _PathFitter(name, direction, heading, bool(official), trips, rain, fitted)
            entries += [fitter.fit(number, path) for number, path in paths.items()]
    if not entries:
        return None, fitted
    entry = RouteEntry(
        name=name, lat=middle.lat, lon=middle.lon, official=bool(official), paths=entries
    )
    return entry, fitted


def cut_trips(tracks: Sequence[Track], paths: Mapping[int, Path]) -> Trips:
    trips = Trips()
    for track in sorted(tracks, key=lambda track: track.times_s[0]):
        cutter = TripCutter()
        unbroken: delay.Pass = []
        for time_s, at in zip(track.times_s.tolist(), track.positions.tolist(), strict=True):
            step = cutter.step(paths, time_s, at)
            if step is None or step.place is None:
                continue
            if step.began:
                trips.whole.append([])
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


def _official_lines(
    shapes: Sequence[Shape], plane: Plane, directions: set[str | None]
) -> dict[str | None, list[Line]]:
    """Return the shapes by direction, or all together if the fixes name directions otherwise."""
    named = bool(directions & ({shape.direction for shape in shapes} - {None}))
    lines: dict[str | None, list[Line]] = {}
    seen = set()
    for shape in shapes:
        points = resampled(plane.position(shape.lat, shape.lon), SPACING_M)
        if len(points) * SPACING_M >= MIN_LEG_M and np.abs(points).max() < REGION_M:
            main = shape.direction not in seen
            lines.setdefault(shape.direction if named else None, []).append((points, main))
            seen.add(shape.direction)
    return lines


def _by_direction(
    tracks: list[Track], official: Mapping[str | None, list[Line]]
) -> dict[str | None, list[Track]]:
    directions = set(official) or {track.direction for track in tracks}
    return {
        direction: [t for t in tracks if t.direction == direction or directions == {None}]
        for direction in sorted(directions, key=lambda name: (name is None, name or ""))
    }


def _learnt_lines(heading: str, tracks: list[Track], fitted: Fitted) -> list[Line]:
    legs = cut_legs(tracks)
    lines, explained = learn_lines(legs)
    if lines and explained >= MIN_EXPLAINED:
        return lines
    cause = f"its {len(legs)} trips share no path" if len(legs) > 1 else "it has under 2 trips"
    fitted.skipped.append(
        f"{heading}: {cause}, so only its GPS units are checked. Give more history, or --gtfs."
    )
    return []


@dataclass
class _PathFitter:
    """Adds the models of one direction's paths to `fitted`, with what there is to say of them."""

    route: str | None
    direction: str | None
    heading: str
    official: bool
    trips: Trips
    rain: Rainfall
    fitted: Fitted

    def fit(self, number: int, path: Path) -> PathEntry:
        bundle, passes = self.fitted.bundle, self.trips.passes.get(number, [])
        timings = delay.fit_timings(path, passes, bundle.zone)
        arrays = {"points": path.points, "clock_s": timings.clock_s, "wait_s": timings.wait_s}
        trips = [t for t in self.trips.whole if any(place.path == number for place in t)]
        patience = delay.choose_patience(timings, passes, bundle.zone)
        guarded = self.official or len(trips) >= MIN_TRIPS_TO_GUARD
        model = None
        if path.main:
            gates_m = trip.choose_gates(number, path, trips)
            tables = trip.whole_trips(number, path, timings, gates_m, trips, self.rain)
            if len(tables) >= trip.MIN_TRIPS:
                model = trip.fit_trip(path, gates_m, tables)
                arrays |= model.arrays
                bundle.networks[network_name(self.route, number)] = model.network
            self._tell(path, len(trips), len(tables), guarded, patience)
        own = bundle.arrays.setdefault(file_stem(self.route), {})
        own |= {f"{number}.{name}": array for name, array in arrays.items()}
        return PathEntry(
            direction=self.direction,
            main=path.main,
            end_m=path.end_m,
            patience=patience,
            guarded=guarded,
            trip=model.entry if model else None,
        )

    def _tell(self, path: Path, trips: int, whole: int, guarded: bool, patience: float) -> None:
        kinds = ["bus_delay" + (f" ({patience:.1f} times as patient)" if patience >= 1.05 else "")]
        lacks = []
        if guarded:
            kinds.append("bus_off_route")
        else:
            lacks.append(
                f"bus_off_route needs {MIN_TRIPS_TO_GUARD} trips or --gtfs (it has {trips})"
            )
        if whole >= trip.MIN_TRIPS:
            kinds.append("unusual_trip")
        else:
            lacks.append(f"unusual_trip needs {trip.MIN_TRIPS} whole trips (it has {whole})")
        origin = "from GTFS" if self.official else "learnt"
        self.fitted.fitted.append(
            f"{self.heading}: a path of {path.length_m / 1000:.1f} km {origin}, {trips} trips; "
            f"{', '.join(kinds)}."
        )
        if lacks:
            self.fitted.skipped.append(f"{self.heading}: {'; '.join(lacks)}.")
