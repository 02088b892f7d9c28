"""Gather what the map shows under the incidents: sensors, bus routes and a town's own streets."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from kerbwatch.buses.routes import load_routes
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import InputError
from kerbwatch.counts.model import read_models

MAX_STREETS_BYTES = 20_000_000
_MAX_ROUTE_POINTS = 300

Line = list[tuple[float, float]]  # Of latitude and longitude.


class Ground(Struct):
    sensors: list[tuple[float, float, str]] = []
    routes: list[Line] = []
    streets: list[Line] = []


def read_ground(bundles: Sequence[Bundle], streets: Path | None) -> Ground:
    ground = Ground(streets=_read_streets(streets) if streets else [])
    for bundle in bundles:
        for sensor in read_models(bundle)[0].sensors:
            if sensor.lat is not None and sensor.lon is not None and not sensor.foreign:
                ground.sensors.append((sensor.lat, sensor.lon, sensor.name or sensor.id))
        for route in load_routes(bundle).values():
            for path in route.paths:
                step = 1 + len(path.points) // _MAX_ROUTE_POINTS
                lat, lon = route.plane.lat_lon(path.points[::step])
                ground.routes.append(
                    list(zip(lat.round(5).tolist(), lon.round(5).tolist(), strict=True))
                )
    return ground


def _read_streets(path: Path) -> list[Line]:
    if path.stat().st_size > MAX_STREETS_BYTES:
        raise InputError(
            f"{path}: it is over {MAX_STREETS_BYTES // 10**6} MB. Keep the main roads."
        )
    try:
        lines = list(_lines(msgspec.json.decode(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))))
    except (
        ValueError,
        msgspec.DecodeError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ):
        lines = []
    if not lines or any(abs(lat) > 90 or abs(lon) > 180 for line in lines for lat, lon in line):
        raise InputError(f"{path}: give GeoJSON with lines or polygons in WGS 84 (EPSG:4326).")
    return lines


def _lines(node: Any) -> Iterator[Line]:
    """Yield the lines and rings of any GeoJSON object."""
    if isinstance(node, dict):
        if node.get("type") not in ("Point", "MultiPoint"):
            for member in ("features", "geometries", "geometry", "coordinates"):
                yield from _lines(node.get(member))
    elif node and isinstance(node[0], list) and isinstance(node[0][0], int | float):
        yield [(round(position[1], 5), round(position[0], 5)) for position in node]
    elif isinstance(node, list):
        for part in node:
            yield from _lines(part)
