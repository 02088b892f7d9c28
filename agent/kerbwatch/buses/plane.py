"""Measure in metres near one place. A position is a complex number: east + north * 1j."""

from math import cos, hypot, radians
from typing import Any

METRES_PER_DEGREE = 111_195.0


class Plane:
    """A flat map around an origin, true to about 1% within 50 km. It takes numbers or arrays."""

    def __init__(self, lat: float, lon: float) -> None:
        self.origin = self._lat, self._lon = lat, lon
        self._east_m_per_degree = METRES_PER_DEGREE * max(cos(radians(lat)), 0.01)

    def position(self, lat: Any, lon: Any) -> Any:
        east_m = _wrapped(lon - self._lon) * self._east_m_per_degree
        return east_m + (lat - self._lat) * METRES_PER_DEGREE * 1j

    def lat_lon(self, position: Any) -> tuple[Any, Any]:
        lon = _wrapped(self._lon + position.real / self._east_m_per_degree)
        return self._lat + position.imag / METRES_PER_DEGREE, lon


def distance_m(lat: float, lon: float, other_lat: float, other_lon: float) -> float:
    east = _wrapped(other_lon - lon) * cos(radians(lat))
    return hypot(other_lat - lat, east) * METRES_PER_DEGREE


def _wrapped(degrees: Any) -> Any:
    return (degrees + 180.0) % 360.0 - 180.0
