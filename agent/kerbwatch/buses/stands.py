"""The places where buses stand between trips: terminals and depots, and the ways to the depots."""

from dataclasses import dataclass, field

import numpy as np

TERMINAL_M = 300.0
DEPOT_M = 400.0
DEPOT_ROAD_M = 120.0


@dataclass(frozen=True, slots=True)
class Stands:
    terminals: np.ndarray
    depots: np.ndarray
    depot_roads: np.ndarray = field(default_factory=lambda: np.empty(0, complex))

    def at_terminal(self, at: complex) -> bool:
        return _is_near(self.terminals, at, TERMINAL_M)

    def in_depot(self, at: complex) -> bool:
        return _is_near(self.depots, at, DEPOT_M)

    def on_depot_road(self, at: complex) -> bool:
        return bool(np.abs(self.depot_roads - at).min(initial=np.inf) <= DEPOT_ROAD_M)


def _is_near(places: np.ndarray, at: complex, within_m: float) -> bool:
    return any(abs(place - at) <= within_m for place in places.tolist())
