"""Recognise a standing diversion: several buses that leave their routes by the same streets."""

import hashlib

from msgspec import Struct

from kerbwatch.buses.plane import distance_m
from kerbwatch.core.state import pack
from kerbwatch.core.times import DAY_S

KNOWN_AT_PASSES = 3
SAME_STREETS_M = 400.0
FORGET_AFTER_S = DAY_S
MAX_DIVERSIONS = 100
MAX_PLACES = 20


class Diversion(Struct, array_like=True):
    id: str
    last_s: float
    places: list[tuple[float, float]]  # Latitude and longitude of some fixes on it.
    passes: list[tuple[str, float]] = []  # The first few, by vehicle and start.

    @property
    def known(self) -> bool:
        return len(self.passes) >= KNOWN_AT_PASSES

    def distance_m(self, lat: float, lon: float) -> float:
        return min(distance_m(lat, lon, *place) for place in self.places)


class Diversions(Struct, array_like=True):
    recent: list[Diversion] = []  # The one last used comes last.

    def add_pass(
        self, lat: float, lon: float, at_s: float, vehicle: str, since_s: float
    ) -> Diversion:
        """Count a bus that is off its route here. A silenced one is offered with every fix."""
        self.recent = [one for one in self.recent if abs(at_s - one.last_s) <= FORGET_AFTER_S]
        near = [one for one in self.recent if one.distance_m(lat, lon) <= SAME_STREETS_M]
        if near:
            diversion = max(near, key=lambda one: len(one.passes))
            self.recent.remove(diversion)
        else:
            name = hashlib.sha256(pack((lat, lon, at_s))).hexdigest()[:16]
            diversion = Diversion(name, at_s, [(lat, lon)])
        if not diversion.known and (vehicle, since_s) not in diversion.passes:
            diversion.passes.append((vehicle, since_s))
        diversion.last_s = at_s
        self.recent = [*self.recent[1 - MAX_DIVERSIONS :], diversion]
        return diversion

    def extend(self, name: str | None, lat: float, lon: float) -> None:
        """Note a further fix of a pass, so that one from the other end is recognised too."""
        for one in self.recent:
            room = one.id == name and len(one.places) < MAX_PLACES
            if room and one.distance_m(lat, lon) > SAME_STREETS_M / 2:
                one.places.append((lat, lon))
