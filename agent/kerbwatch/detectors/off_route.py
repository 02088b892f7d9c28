"""Tell a sustained departure from the route from a stray fix or two."""

from msgspec import Struct

MIN_TRAVEL_M = 100.0  # A parked bus, or a position that is stuck, is not on a detour.


class Excursion(Struct, array_like=True, gc=False):
    """A bus's fixes in a row that lie away from every path of its route."""

    since_s: float
    east_m: float  # Of the first of them.
    north_m: float
    farthest_m: float = 0.0
    travelled: bool = False

    def add(self, at: complex, away_m: float) -> None:
        self.farthest_m = max(self.farthest_m, away_m)
        if abs(at - complex(self.east_m, self.north_m)) >= MIN_TRAVEL_M:
            self.travelled = True

    def sustained(self, now_s: float, beyond_m: float, for_s: float) -> bool:
        return self.travelled and self.farthest_m >= beyond_m and now_s - self.since_s >= for_s
