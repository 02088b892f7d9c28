"""`off_route`: how far a bus has been from the path that it left, in metres.

It scores only from a fix over `OFF_M` from every road of the route, until the bus is back.
It can't see a diversion along
roads that the route also uses, nor one that falls between two fixes.
"""

import numpy as np
from msgspec import Struct

from kerbwatch.buses.detectors.base import Context, Move, Score
from kerbwatch.buses.routes import Route
from kerbwatch.buses.trips import Place

OFF_M = 100.0
MIN_TRAVEL_M = 50.0  # A parked bus, or a position that is stuck, is not on a detour.
BACK_ON_M = 200.0  # Crossing the route is not coming back to it.


class Excursion(Struct, array_like=True, gc=False):
    """A bus's fixes in a row that lie over `OFF_M` from every road of its route."""

    left: Place | None  # None for a bus that has yet to join its route.
    since_s: float
    east_m: float  # Of the first of them.
    north_m: float
    farthest_m: float = 0.0
    travelled: bool = False
    back_m: float = 0.0  # How far it has followed the route since the last of them.
    away: bool = True  # Whether the latest fix is one of them.

    def add(self, at: complex, away_m: float) -> None:
        self.farthest_m, self.back_m = max(self.farthest_m, away_m), 0.0
        if abs(at - complex(self.east_m, self.north_m)) >= MIN_TRAVEL_M:
            self.travelled = True


class OffRouteState(Struct, array_like=True):
    on_path: Place | None = None  # The last fix on a path.
    excursion: Excursion | None = None


class OffRoute:
    name = "off_route"
    state_type = OffRouteState

    def __init__(self, context: Context) -> None:
        self._threshold_m = context.settings.off_route_m

    def score(self, state: OffRouteState, route: Route, move: Move) -> Score | None:
        place, excursion = move.place, state.excursion
        on_path = move.on_path and place.gap_m <= OFF_M
        away_m = 0.0 if on_path else route.distance_m(place.at)
        # A bus that turns straight into the way to the depot has not strayed.
        if away_m > OFF_M and (excursion or not route.stands.on_depot_road(place.at)):
            excursion = state.excursion = excursion or Excursion(
                state.on_path, place.time_s, place.east_m, place.north_m
            )
            # Without a route, a bus may take any street that the fleet uses.
            if excursion.left is not None and route.entry.name is not None:
                away_m = route.course_distance_m(excursion.left.path, place.at)
            excursion.add(place.at, away_m)
        elif excursion is not None and move.before is not None:
            excursion.back_m += place.along_m - move.before.along_m
        if move.on_path:
            state.on_path = place
        if excursion is None:
            return None
        excursion.away = away_m > OFF_M
        return Score(excursion.farthest_m, self._threshold_m, place)

    def plot_data(self, state: OffRouteState) -> dict[str, np.ndarray]:
        return {}
