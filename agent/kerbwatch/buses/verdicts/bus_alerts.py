"""Word, grade and resolve the alerts about what happens to a bus on its route."""

from typing import Any

import numpy as np
from msgspec import Struct, structs

from kerbwatch.alerts.episodes import Ending, Episodes, Finding, Severity
from kerbwatch.buses.detectors.delay import Holdup
from kerbwatch.buses.detectors.off_route import Excursion
from kerbwatch.buses.detectors.trip_insight import Stretch
from kerbwatch.buses.detectors.trip_plane import TripScore
from kerbwatch.buses.detectors.trip_steps import STEP_S
from kerbwatch.buses.plane import distance_m
from kerbwatch.buses.routes import Route
from kerbwatch.buses.trips import NEAR_PATH_M, Labels, Place
from kerbwatch.buses.verdicts.diversions import Diversions
from kerbwatch.core.times import MINUTE_S, spell_duration

DELAY = "fixes/delay"
OFF_ROUTE = "fixes/off-route"
TRIP = "fixes/trip"

SAME_STRETCH_M = 500.0
LONG_DELAY_S = 20 * MINUTE_S
STANDING_M_PER_S = 0.6
MAX_NAMED = 5
_NO_DIVERSION: dict[str, Any] = {"diversion": None, "known_diversion": False}
_SEVERITIES: tuple[Severity, ...] = ("minor", "major", "critical")


class End(Struct, frozen=True):
    """Why a bus's alert ends."""

    ending: Ending
    words: str  # They follow the bus's name in a sentence.


MOVING = End("normal", "is moving again")
BACK = End("normal", "is back on its route")
ARRIVED = End("trip_ended", "has reached its terminal")
NEXT_TRIP = End("trip_ended", "has set off on another trip")
LEFT_SERVICE = End("trip_ended", "has left service on this route")
IN_DEPOT = End("trip_ended", "has gone to the depot")
NOT_BACK = End("unwatched", "has not come back to its route")
UNHEARD = End("data_lost", "has stopped reporting")
NO_POSITION = End("data_lost", "has lost its position")
LEAPT = End(
    "data_lost", "is suddenly elsewhere, so its GPS was probably frozen. It only seemed held"
)


class Bus(Struct, frozen=True):
    """Who an alert is about."""

    name: str
    labels: Labels
    route: Route

    @property
    def title(self) -> str:
        route, direction, _ = self.labels
        title = f"Bus {self.name}" if route is None else f"Bus {self.name} on route {route}"
        return title if direction is None else f"{title} (direction {direction})"

    @property
    def details(self) -> dict[str, str | None]:
        return dict(zip(("route", "direction", "trip"), self.labels, strict=True))

    def where(self, place: Place) -> str:
        lat, lon = self.route.plane.lat_lon(place.at)
        if place.gap_m > NEAR_PATH_M:
            return f"{lat:.5f}, {lon:.5f}, off the route"
        if not self.route.paths[place.path].main:
            return f"{lat:.5f}, {lon:.5f}, on a branch of the route"
        return f"{lat:.5f}, {lon:.5f}, {place.along_m / 1000:.1f} km along the route"


class BusAlerts:
    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes
        self.diversions = Diversions()

    def is_open(self, vehicle: str, concern: str) -> bool:
        return self._episodes.get(vehicle, concern) is not None

    def held(self, bus: Bus, place: Place, holdup: Holdup) -> None:
        """Report a delay, and tell the alerts of other buses that are held on that stretch."""
        lat, lon = bus.route.plane.lat_lon(place.at)
        taken, where = spell_duration(holdup.taken_s), bus.where(place)
        if holdup.covered_m < STANDING_M_PER_S * holdup.taken_s:
            how = f"has barely moved for {taken}"
        else:
            usual = spell_duration(holdup.usual_s)
            how = f"has taken {taken} over {_spell_m(holdup.covered_m)} that usually take {usual}"
        before = self._episodes.get(bus.name, DELAY)
        finding = Finding(
            subject=bus.name,
            concern=DELAY,
            kind="bus_delay",
            severity=before.severity if before else "minor",
            started_s=holdup.since_s,
            summary=f"{bus.title} {how}, at {where}: {spell_duration(holdup.lost_s)} lost so far.",
            lat=lat,
            lon=lon,
            observed=holdup.taken_s / MINUTE_S,
            expected=holdup.usual_s / MINUTE_S,
            scores={"delay": holdup.score_s / MINUTE_S},
            details=bus.details | {"minutes_lost": round(holdup.lost_s / MINUTE_S, 1)},
        )
        near = [other for other in self._episodes.findings() if _close(finding, other)]
        loops = [other.subject for other in near if other.kind == "flow_drop"]
        held = [finding, *(o for o in near if o.concern == DELAY and o.subject != bus.name)]
        for one in held:
            others = sorted(other.subject for other in held if other is not one)
            self._episodes.report(_with_company(one, others, loops), place.time_s)

    def released(self, bus: Bus, holdup: Holdup, at_s: float, end: End) -> None:
        if finding := self._episodes.get(bus.name, DELAY):
            lost = spell_duration(holdup.lost_s)
            where = f"{finding.lat:.5f}, {finding.lon:.5f}"
            summary = f"{bus.title} {end.words}, having lost {lost} at {where}."
            if loops := finding.details["flow_drops"]:
                summary += f" Traffic also dropped nearby, at {_listed(loops)}."
            ended_s = holdup.since_s + holdup.taken_s
            self._episodes.resolve(
                bus.name, DELAY, at_s, summary, ending=end.ending, ended_s=ended_s
            )

    def strayed(self, bus: Bus, excursion: Excursion, place: Place) -> None:
        """Report a bus off its route, which it either left at a place or has yet to join."""
        left, away = excursion.left, _spell_m(excursion.farthest_m)
        if left is None:
            lat, lon = bus.route.plane.lat_lon(complex(excursion.east_m, excursion.north_m))
            how = f"is signed on to a trip, but was driving off the route at {lat:.5f}, {lon:.5f}"
        else:
            lat, lon = bus.route.plane.lat_lon(left.at)
            how = f"left its path at {bus.where(left)}"
        diversion = self._diversion(bus, place, excursion.since_s) if left else _NO_DIVERSION
        known = diversion["known_diversion"]
        advice = (
            "Other buses have gone the same way, so this is a standing diversion."
            if known
            else "Ask the driver whether the road is closed or stops are being missed."
        )
        finding = Finding(
            subject=bus.name,
            concern=OFF_ROUTE,
            kind="bus_off_route",
            severity="minor" if left is None or known else "major",
            started_s=excursion.since_s,
            summary=f"{bus.title} {how}, and has been up to {away} from it. {advice}",
            lat=lat,
            lon=lon,
            observed=excursion.farthest_m,
            expected=0.0,
            details=bus.details | diversion,
        )
        self._episodes.report(finding, place.time_s)

    def returned(self, bus: Bus, excursion: Excursion, at_s: float, end: End) -> None:
        if self.is_open(bus.name, OFF_ROUTE):
            summary = (
                f"{bus.title} {end.words}, having been up to {_spell_m(excursion.farthest_m)} off."
            )
            self._episodes.resolve(bus.name, OFF_ROUTE, at_s, summary, ending=end.ending)

    def unusual(
        self,
        bus: Bus,
        path: int,
        verdict: TripScore,
        stretch: Stretch,
        started_s: float,
        at_s: float,
    ) -> None:
        ends_m = stretch.from_m, (stretch.from_m + stretch.to_m) / 2, stretch.to_m
        start, middle, end = np.transpose(bus.route.lat_lon(path, np.array(ends_m))).tolist()
        taken_s, usual_s = stretch.steps * STEP_S, stretch.usual_steps * STEP_S
        how = {
            "A": "far longer than its usual trips (class A)",
            "B": "unlike other trips of its length (class B)",
        }[verdict.anomaly_class]
        finding = Finding(
            subject=bus.name,
            concern=TRIP,
            kind="unusual_trip",
            severity="major" if verdict.anomaly_class == "A" else "minor",
            started_s=started_s,
            summary=f"{bus.title} is on a trip {how}. It differs most from "
            f"{stretch.from_m / 1000:.1f} to {stretch.to_m / 1000:.1f} km along the route, around "
            f"{middle[0]:.5f}, {middle[1]:.5f}, where it lost {spell_duration(taken_s - usual_s)}.",
            lat=middle[0],
            lon=middle[1],
            observed=taken_s / MINUTE_S,
            expected=usual_s / MINUTE_S,
            scores={"trip": verdict.score},
            details=bus.details
            | {
                "class": verdict.anomaly_class,
                "minutes_lost": round((taken_s - usual_s) / MINUTE_S, 1),
                "stretch": {
                    "from_m": stretch.from_m,
                    "to_m": stretch.to_m,
                    "from": [round(degrees, 6) for degrees in start],
                    "to": [round(degrees, 6) for degrees in end],
                },
            },
        )
        self._episodes.report(finding, at_s)

    def trip_over(self, vehicle: str, at_s: float, outcome: str, ending: Ending) -> None:
        if finding := self._episodes.get(vehicle, TRIP):
            self._episodes.resolve(
                vehicle, TRIP, at_s, f"{outcome} {finding.summary}", ending=ending
            )

    def route_refitted(self, vehicle: str, at_s: float) -> None:
        for concern in (DELAY, OFF_ROUTE, TRIP):
            summary = "The route's model was replaced, so this trip is followed afresh."
            self._episodes.resolve(vehicle, concern, at_s, summary, ending="unwatched")

    def _diversion(self, bus: Bus, place: Place, since_s: float) -> dict[str, Any]:
        """Return the members that name a pass's diversion. They stay as they were at its start."""
        lat, lon = bus.route.plane.lat_lon(place.at)
        if before := self._episodes.get(bus.name, OFF_ROUTE):
            self.diversions.extend(before.details.get("diversion"), lat, lon)
            return {key: before.details.get(key, none) for key, none in _NO_DIVERSION.items()}
        diversion = self.diversions.add_pass(lat, lon, place.time_s, bus.name, since_s)
        return {"diversion": diversion.id, "known_diversion": diversion.known}


def _close(one: Finding, other: Finding) -> bool:
    if one.lat is None or one.lon is None or other.lat is None or other.lon is None:
        return False
    return distance_m(one.lat, one.lon, other.lat, other.lon) <= SAME_STRETCH_M


def _with_company(finding: Finding, buses: list[str], loops: list[str]) -> Finding:
    """Return a delay that names what else is wrong there. Its severity never falls."""
    own, mark, _ = finding.summary.rpartition(" lost so far.")
    summary = own + mark
    if buses:
        summary += f" {len(buses) + 1} buses are held on this stretch (also {_listed(buses)})."
    if loops:
        summary += f" Traffic has also dropped nearby, at {_listed(loops)}."
    long = finding.details["minutes_lost"] * MINUTE_S >= LONG_DELAY_S
    rank = min(2, long + (len(buses) >= 1) + (len(buses) >= 2))
    return structs.replace(
        finding,
        summary=summary,
        severity=_SEVERITIES[max(rank, _SEVERITIES.index(finding.severity))],
        details=finding.details | {"buses_held": len(buses) + 1, "flow_drops": loops[:MAX_NAMED]},
    )


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + more


def _spell_m(metres: float) -> str:
    return f"{round(metres, -1):.0f} m" if metres < 995 else f"{metres / 1000:.1f} km"
