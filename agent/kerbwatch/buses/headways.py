"""Keep the time since a bus last passed some points of each route, for `fit` and the gateway."""

from datetime import datetime, timedelta, tzinfo

from msgspec import Struct

from kerbwatch.buses.paths import Path
from kerbwatch.buses.routes import Route
from kerbwatch.buses.trips import Place

POINTS = (0.25, 0.5, 0.75)  # As shares of a main path.
DAY_TYPES = 3  # Weekdays, Saturdays and Sundays.
_DAY_STARTS = timedelta(hours=4)  # The small hours belong to the evening's timetable.


def slot_of(time_s: float, zone: tzinfo) -> tuple[int, int, int]:
    """Return the service day's number, its type, and the hour within it."""
    local = datetime.fromtimestamp(time_s, zone) - _DAY_STARTS
    return local.toordinal(), max(0, local.weekday() - 4), local.hour


def points_passed(path: Path, before: Place, place: Place) -> list[int]:
    """Return the points between two places on a path. A diversion round one passes it too."""
    return [n for n, p in enumerate(POINTS) if before.along_m < p * path.length_m <= place.along_m]


class RoutePassages(Struct, array_like=True):
    route_version: str
    source: str = ""
    last_s: dict[int, list[float | None]] = {}  # By path and point; None if it isn't known.


class Passages:
    def __init__(self) -> None:
        self.routes: dict[str, RoutePassages] = {}
        self.source = ""  # That of the fix which is being followed.

    def add(self, route: Route, before: Place, place: Place) -> None:
        name = route.entry.name
        if name is None or before.path != place.path or place.path not in route.longest_waits_s:
            return
        for point in points_passed(route.paths[place.path], before, place):
            own = self.routes.setdefault(name, RoutePassages(route.version))
            own.source = self.source
            last_s = own.last_s.setdefault(place.path, [None] * len(POINTS))
            last_s[point] = max(place.time_s, last_s[point] or place.time_s)
