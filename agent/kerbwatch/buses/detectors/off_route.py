"""Tell a sustained departure from the route from a stray fix or two."""

from msgspec import Struct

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

    def add(self, at: complex, away_m: float) -> None:
        self.farthest_m, self.back_m = max(self.farthest_m, away_m), 0.0
        if abs(at - complex(self.east_m, self.north_m)) >= MIN_TRAVEL_M:
            self.travelled = True

    def sustained(self, now_s: float, beyond_m: float, for_s: float) -> bool:
        return self.travelled and self.farthest_m >= beyond_m and now_s - self.since_s >= for_s
