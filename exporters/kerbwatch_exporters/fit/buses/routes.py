"""Fit one route: find its paths, fit each detector on each, and say what the route lacks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from msgspec import structs

from kerbwatch.buses.paths import SPACING_M, Path
from kerbwatch.buses.plane import Plane
from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.routes import PathEntry, RouteEntry, file_stem, network_name
from kerbwatch.buses.stands import Stands
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import printable
from kerbwatch_exporters.fit.buses.detectors.base import PathHistory, PathModel, fitters
from kerbwatch_exporters.fit.buses.gtfs import Shape
from kerbwatch_exporters.fit.buses.headways import fit_headways
from kerbwatch_exporters.fit.buses.legs import MIN_LEG_M, cut_at_stands, resampled
from kerbwatch_exporters.fit.buses.paths import (
    BEYOND_OFFICIAL,
    ONE_ROUTE,
    WHOLE_FLEET,
    Line,
    is_shunt,
    learn_lines,
    make_paths,
)
from kerbwatch_exporters.fit.buses.stands import (
    is_depot_run,
    learn_stands,
    service_legs,
    split_by_service,
)
from kerbwatch_exporters.fit.buses.streets import cells_of, usual_streets
from kerbwatch_exporters.fit.buses.timings import allow_layovers, fit_timings
from kerbwatch_exporters.fit.buses.tracks import REGION_M, Track, Trips, cut_trips, read_tracks
from kerbwatch_exporters.fit.work import Fitted

MIN_EXPLAINED = 0.6  # The share of the fixes that must lie on the paths.
FEW_PATHS = 4
MANY_TRIPS = 50  # With fewer, a way that was taken just once may still be a common one.
SAME_NAMES = 0.8  # Some feeds say 1 and 2 where GTFS says 0 and 1.


def fit_route(
    name: str | None, fixes: pd.DataFrame, rain: Rainfall, shapes: Sequence[Shape], timezone: str
) -> tuple[RouteEntry | None, Fitted]:
    fitted = Fitted(Bundle(timezone))
    title = "Buses without a route" if name is None else f"Route {printable(name)}"
    plane, tracks = read_tracks(fixes)
    if not tracks:
        fitted.skipped.append(f"{title}: none of its fixes has a usable position.")
    official = _official_lines(shapes, plane, [track.direction for track in tracks])
    stands = learn_stands(tracks)
    in_service, empty = split_by_service(tracks, stands)
    ends = [line.points[end] for own in official.values() for line in own for end in (0, -1)]
    terminals = [*stands.terminals.tolist(), *ends]
    entries: list[PathEntry] = []
    every_path: list[Path] = []
    byways: list[complex] = []
    for direction, own in _by_direction(in_service, official).items():
        heading = title if direction is None else f"{title}, direction {printable(direction)}"
        lines = _lines(heading, own, stands, official.get(direction, []), name is not None, fitted)
        if not lines:
            continue
        paths = dict(enumerate(make_paths(lines, direction, stands), len(entries)))
        trips = cut_trips(own, paths)
        fitter = _DirectionFitter(name, bool(official), terminals, paths, trips, rain, fitted)
        entries += fitter.fit(heading)
        every_path += paths.values()
        if not official and len(trips.whole) < MANY_TRIPS:
            byways += trips.byways
    if not entries:
        return None, fitted
    depot_roads = np.empty(0, complex)
    if not official:
        parts = [part for track in in_service for part in cut_at_stands(track, stands)]
        parts = [part for part in parts if name is None or not is_depot_run(part, stands)]
        byways += usual_streets(parts, every_path).tolist()
        depot_roads = usual_streets(empty, every_path)
    terminals += [path.points[end] for path in every_path if path.main for end in (0, -1)]
    fitted.bundle.arrays[file_stem(name)] |= {
        "byways": cells_of(np.array(byways, complex)).astype(np.complex64),
        "terminals": np.array(terminals, np.complex64),
        "depots": stands.depots,
        "depot_roads": depot_roads.astype(np.complex64),
    }
    lat, lon = plane.origin
    return RouteEntry(name=name, lat=lat, lon=lon, official=bool(official), paths=entries), fitted


def _official_lines(
    shapes: Sequence[Shape], plane: Plane, directions: list[str | None]
) -> dict[str | None, list[Line]]:
    """Return the shapes by direction, or all together if the fixes name directions otherwise."""
    names = {shape.direction for shape in shapes} - {None}
    named = sum(direction in names for direction in directions) > SAME_NAMES * len(directions)
    lines: dict[str | None, list[Line]] = {}
    seen = set()
    for shape in shapes:
        points = resampled(plane.position(shape.lat, shape.lon), SPACING_M)
        if len(points) * SPACING_M >= MIN_LEG_M and np.abs(points).max() < REGION_M:
            main = shape.direction not in seen
            lines.setdefault(shape.direction if named else None, []).append(Line(points, main))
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


def _lines(
    heading: str,
    tracks: list[Track],
    stands: Stands,
    official: list[Line],
    named: bool,
    fitted: Fitted,
) -> list[Line]:
    search = BEYOND_OFFICIAL if official else ONE_ROUTE if named else WHOLE_FLEET
    legs, times_s = service_legs(tracks, stands)
    lines, shares = learn_lines(legs, times_s, search, official)
    # A name that stands for many paths is no route, but a code for "not in service".
    if official or sum(shares[:FEW_PATHS] if named else shares) >= MIN_EXPLAINED:
        return lines
    cause = (
        f"its {len(legs)} trips keep to no common path" if len(legs) > 1 else "it has under 2 trips"
    )
    fitted.skipped.append(
        f"{heading}: {cause}, so only its GPS units are checked. Give more history, or --gtfs."
    )
    return []


@dataclass
class _DirectionFitter:
    """Adds the models of one direction's paths to `fitted`, with what there is to say of them."""

    route: str | None
    official: bool
    terminals: list[complex]
    paths: dict[int, Path]
    trips: Trips
    rain: Rainfall
    fitted: Fitted

    def fit(self, heading: str) -> list[PathEntry]:
        results = [self._fit_path(number, path) for number, path in self.paths.items()]
        (number, path), (_, models) = next(iter(self.paths.items())), results[0]
        trips = len(self.trips.along(number))
        kinds = [model.raises for model in models if model.raises]
        lacks = [model.lacks for model in models if model.lacks]
        origin = "from GTFS" if self.official else "learnt"
        others = f" and {len(results) - 1} more" if len(results) > 1 else ""
        self.fitted.fitted.append(
            f"{heading}: a path of {path.length_m / 1000:.1f} km{others}, {origin}; "
            f"{trips} trips; {', '.join(kinds)}."
        )
        if lacks:
            self.fitted.skipped.append(f"{heading}: {'; '.join(lacks)}.")
        return [entry for entry, _ in results]

    def _fit_path(self, number: int, path: Path) -> tuple[PathEntry, list[PathModel]]:
        bundle, passes = self.fitted.bundle, self.trips.passes.get(number, [])
        trips = self.trips.along(number)
        timings = fit_timings(path, passes, bundle.zone)
        paths = list(self.paths.values())
        allow_layovers(timings, path, paths, self.terminals)
        in_service = not is_shunt(path, paths)
        if not in_service:
            timings.wait_s[:] = np.inf
        history = PathHistory(
            number=number,
            path=path,
            in_service=in_service,
            official=self.official,
            timings=timings,
            trips=trips,
            passes=passes,
            rain=self.rain,
            zone=bundle.zone,
        )
        models = [fit(history) for fit in fitters()]
        if path.main and in_service and self.route is not None:
            models.append(fit_headways(history))
        arrays = {"points": path.points, "clock_s": timings.clock_s, "wait_s": timings.wait_s}
        entry = PathEntry(direction=path.direction, main=path.main, end_m=path.end_m)
        for model in models:
            arrays |= model.arrays
            entry = structs.replace(entry, **model.entry)
            if model.network:
                bundle.networks[network_name(self.route, number)] = model.network
        own = bundle.arrays.setdefault(file_stem(self.route), {})
        own |= {f"{number}.{name}": array for name, array in arrays.items()}
        return entry, models
