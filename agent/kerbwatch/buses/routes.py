"""Load the fitted routes from a bundle, whose layout for buses this module defines.

The manifest's `buses` section lists the routes. Each has one `.npz` file, whose arrays are named
`<path number>.<what>`, and an `.onnx` encoder for each path with a `trip` model. The array `byways`
holds positions off the paths that buses have used too often for an alert. Older bundles have no
`terminals`, `depots`, `depot_roads`, `usual_loss_s` or `longest_waits_s`, and older gateways ignore
them.
"""

import hashlib
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field

from kerbwatch.buses.detectors.trip_insight import SECTION_M, NormalColours
from kerbwatch.buses.detectors.trip_plane import PastTrips, Rules, TripPlane
from kerbwatch.buses.paths import Path
from kerbwatch.buses.plane import Plane
from kerbwatch.buses.stands import Stands
from kerbwatch.buses.timings import PERIODS, STRETCH_M, Timings
from kerbwatch.buses.trips import Place
from kerbwatch.core.bundle import Arrays, Bundle, BundleError
from kerbwatch.core.state import pack

SECTION = "buses"


class TripEntry(Struct, frozen=True, kw_only=True):
    gates_m: tuple[float, float]  # The part of the path that nearly every trip covers.
    rules: Rules


class PathEntry(Struct, frozen=True, kw_only=True):
    direction: str | None
    main: bool
    end_m: float | None
    threshold_factor: Annotated[float, Meta(ge=1)] = field(default=1.0, name="patience")
    watches_off_route: bool = field(default=False, name="guarded")
    trip: TripEntry | None = None


class RouteEntry(Struct, frozen=True, kw_only=True):
    name: str | None
    lat: float
    lon: float
    official: bool  # The paths are a GTFS feed's.
    paths: Annotated[list[PathEntry], Meta(min_length=1)]


class BusSection(Struct, frozen=True):
    routes: list[RouteEntry]


def file_stem(route: str | None) -> str:
    """Return a name for a route's files that holds nothing of the user's text."""
    return f"route-{hashlib.sha256(pack(route)).hexdigest()[:16]}"


def network_name(route: str | None, path: int) -> str:
    return f"{file_stem(route)}-{path}"


@dataclass(frozen=True, slots=True)
class TripModel:
    network: str
    gates_m: tuple[float, float]
    past: PastTrips
    normal: NormalColours
    usual_loss_s: float  # A trip that lost no more than this is no news, however odd.


class Route:
    """One route's models. Lists, and `trip_models`, go by path number."""

    def __init__(self, entry: RouteEntry, arrays: Arrays) -> None:
        self.entry = entry
        self.plane = Plane(entry.lat, entry.lon)
        self.paths: list[Path] = []
        self.timings: list[Timings] = []
        self.arrays: list[Arrays] = []  # What the detectors' fitters made, by name.
        self.trip_models: dict[int, TripModel] = {}
        self.longest_waits_s: dict[int, np.ndarray] = {}  # By type of day, hour and point.
        self._by_direction: dict[str | None, dict[int, Path]] = {}
        for number, about in enumerate(entry.paths):
            own = {k.partition(".")[2]: v for k, v in arrays.items() if k.startswith(f"{number}.")}
            path = Path(
                _shaped(own, "points", None),
                main=about.main,
                end_m=about.end_m,
                direction=about.direction,
            )
            stretches = int(path.length_m / STRETCH_M) + 1
            clock_s = _shaped(own, "clock_s", PERIODS, stretches + 1)
            self.timings.append(Timings(clock_s, _shaped(own, "wait_s", PERIODS, stretches)))
            self.paths.append(path)
            self.arrays.append(own)
            if "longest_waits_s" in own:
                self.longest_waits_s[number] = _shaped(own, "longest_waits_s", 3, 24, 3)
            if about.trip:
                network = network_name(entry.name, number)
                self.trip_models[number] = _trip_model(network, about.trip, path, own)
        self._all = dict(enumerate(self.paths))
        for direction in {path.direction for path in self.paths} - {None}:
            own_first = sorted(self._all.items(), key=lambda item: item[1].direction != direction)
            self._by_direction[direction] = dict(own_first)
        firsts = {path.direction: number for number, path in reversed(self._all.items())}
        self._courses = [{n} if p.main else {n, firsts[p.direction]} for n, p in self._all.items()]
        self._points = np.concatenate([*(p.points[::2] for p in self.paths), arrays["byways"]])
        self._path_points = self._points[: len(self._points) - len(arrays["byways"])]
        ends = np.array([p.points[end] for p in self.paths if p.main for end in (0, -1)])
        self.stands = Stands(
            arrays.get("terminals", ends),
            arrays.get("depots", ends[:0]),
            arrays.get("depot_roads", ends[:0]),
        )
        digest = hashlib.sha256(pack(entry))
        for name in sorted(arrays):
            digest.update(arrays[name].tobytes())
        self.version = digest.hexdigest()[:16]

    def paths_for(self, direction: str | None) -> dict[int, Path]:
        """Return every path by number, those of that direction first."""
        return self._by_direction.get(direction, self._all)

    def knows(self, direction: str | None) -> bool:
        """Whether the paths cover that direction."""
        named = self._by_direction
        return direction is None or direction in named or not named

    def watches_off_route(self, path: int) -> bool:
        """Whether leaving that path, or the main one that it branches from, is rare enough."""
        return any(self.entry.paths[number].watches_off_route for number in self._courses[path])

    def course_distance_m(self, path: int, at: complex) -> float:
        """Return how far it is to that path, or to the main one that it branches from."""
        return min(self.paths[number].distance_m(at) for number in self._courses[path])

    def lat_lon(
        self, path: int, along_m: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the degrees of some places along a path, or of all its points."""
        own = self.paths[path]
        points = own.points.astype(complex) if along_m is None else own.position(along_m)
        return self.plane.lat_lon(points)

    def time_left_s(self, place: Place) -> float:
        """Return how long the rest of a path takes, at its quickest time of day."""
        clock_s = self.timings[place.path].clock_s
        return float((clock_s[:, -1] - clock_s[:, int(place.along_m / STRETCH_M)]).min())

    def distance_m(self, at: complex) -> float:
        """Return how far it is to any road that the route uses, in either direction."""
        return float(np.abs(self._points - at).min())

    def path_distance_m(self, at: complex) -> float:
        return float(np.abs(self._path_points - at).min())


def load_routes(bundle: Bundle) -> dict[str | None, Route]:
    """Return the bundle's routes by name; None names that of the fixes without a route."""
    section = bundle.section(SECTION, BusSection)
    routes = {}
    for entry in section.routes if section else ():
        stem = file_stem(entry.name)
        try:
            routes[entry.name] = Route(entry, bundle.arrays[stem])
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise BundleError(f"{stem}.npz is missing or incomplete ({error})") from None
    return routes


def _trip_model(network: str, entry: TripEntry, path: Path, own: Arrays) -> TripModel:
    steps, lengths = _shaped(own, "plane_steps", None), _shaped(own, "lengths", None)
    plane = TripPlane(steps, _shaped(own, "plane_distances", len(steps)), entry.rules)
    strips = _shaped(own, "strips", len(lengths), int(lengths.max()), 3)
    past = PastTrips(_shaped(own, "exemplar", None, 3), strips, lengths, plane)
    sections = int(path.length_m / SECTION_M) + 1
    normal = NormalColours(
        _shaped(own, "section_colours", sections, 3), _shaped(own, "section_steps", sections)
    )
    loss_s = _shaped(own, "usual_loss_s", 1).item() if "usual_loss_s" in own else 0.0
    return TripModel(network, entry.gates_m, past, normal, loss_s)


def _shaped(arrays: Arrays, name: str, *shape: int | None) -> np.ndarray:
    array = arrays[name]
    sizes = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or not array.size or any(w not in (None, n) for w, n in sizes):
        raise ValueError(f"{name} has the wrong shape")
    return array
