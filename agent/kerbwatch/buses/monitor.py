"""Keep track of every bus: screen its fixes, hand them to its run, and close what falls silent.

An alert's time is a fix's, or the last fix's plus `GAP_S`, however the silence came to be noticed.
"""

from math import inf

from msgspec import Struct, field

from kerbwatch.alerts.episodes import Episodes
from kerbwatch.buses.detectors.base import Context
from kerbwatch.buses.headways import RoutePassages
from kerbwatch.buses.migration import VERSION, migrated
from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.routes import Route, load_routes
from kerbwatch.buses.runs import Run, RunFollower
from kerbwatch.buses.screening import Screen
from kerbwatch.buses.settings import BusSettings
from kerbwatch.buses.trips import GAP_S, MIN_STEP_S, labels_of
from kerbwatch.buses.verdicts.bus_alerts import (
    LEFT_SERVICE,
    NO_POSITION,
    UNHEARD,
    Bus,
    BusAlerts,
    End,
)
from kerbwatch.buses.verdicts.diversions import Diversions
from kerbwatch.buses.verdicts.gps_faults import MIN_FIXES, BadSpell, GpsFaults
from kerbwatch.buses.verdicts.service_gaps import FEED_DEAD_S, ServiceGaps
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.monitor import ScoreSink
from kerbwatch.core.readings import Fix, Rain
from kerbwatch.core.state import State, pack, unpack
from kerbwatch.core.times import MINUTE_S

OTHER_ROUTE_S = 3.0 * MINUTE_S  # How long a bus on a trip may name another route, or none.
SEVERAL = 3
RECENT_S = 90.0
SILENCE_LIMIT_S = 10.0 * MINUTE_S
_VEHICLE = "vehicle/"


class _Vehicle(Struct, array_like=True):
    source: str
    last_s: float = -inf
    heard_s: float = -inf  # By its source's watermark, which a vehicle's backlog may lag.
    screen: Screen = field(default_factory=Screen)
    bad_spell: BadSpell | None = None
    names_routes: bool = False  # If so, a fix without a route means "not in service".
    run: Run | None = None


class BusMonitor:
    def __init__(
        self, bundle: Bundle, settings: BusSettings, episodes: Episodes, on_scores: ScoreSink | None
    ) -> None:
        self._routes = load_routes(bundle)
        self._alerts = BusAlerts(episodes)
        self._faults = GpsFaults(episodes, settings.fault_after_s)
        context = Context(bundle, self._routes.values(), settings)
        self._gaps = ServiceGaps(self._routes, bundle.zone, episodes, on_scores)
        self._follower = RunFollower(context, self._alerts, self._gaps.passages, on_scores)
        self._vehicles: dict[str, _Vehicle] = {}
        self._now_s: dict[str, float] = {}
        self._pieces: State = {}  # Of the vehicles that haven't changed since the last snapshot.

    def knows(self, subject: str) -> bool:
        return False

    @property
    def has_routes(self) -> bool:
        return bool(self._routes)

    def knows_route(self, name: str | None) -> bool:
        return self._route(name) is not None

    def span_s(self, reading: Fix) -> float:
        return 0.0

    def observe(self, reading: Fix, source: str) -> None:
        name, time_s = reading.vehicle, reading.time_s
        vehicle = self._vehicles.get(name)
        if vehicle is None or time_s - vehicle.last_s > GAP_S:
            self._close(name)
            vehicle = self._vehicles[name] = _Vehicle(source)
        self._pieces.pop(name, None)
        vehicle.source, vehicle.last_s = source, time_s
        vehicle.heard_s = max(time_s, self._now_s.get(source, -inf))
        if vehicle.run is not None and time_s - vehicle.run.followed_s > GAP_S:
            self._end_run(name, vehicle, vehicle.run.followed_s + GAP_S, NO_POSITION)
        if flaw := vehicle.screen.flaw(reading):
            good = vehicle.screen.good
            at_stand = flaw != "frozen" and self._is_at_stand(good)
            vehicle.bad_spell = self._faults.bad_fix(
                vehicle.bad_spell, reading, flaw, good, at_stand
            )
            if flaw == "frozen" and vehicle.run and vehicle.bad_spell.surplus >= MIN_FIXES:
                vehicle.run.distrust()
            return
        if vehicle.bad_spell is not None:
            vehicle.bad_spell = self._faults.good_fix(vehicle.bad_spell, reading)
        self._follow(vehicle, reading)

    def observe_repeat(self, fix: Fix) -> None:
        """Take a fix that has the same time as its vehicle's last, but may lie elsewhere."""
        vehicle = self._vehicles.get(fix.vehicle)
        if vehicle is not None and vehicle.screen.clock_is_stuck(fix):
            vehicle.heard_s = max(vehicle.heard_s, self._now_s.get(vehicle.source, -inf))
            vehicle.bad_spell = self._faults.stuck_clock(fix, vehicle.screen.good)
        self._pieces.pop(fix.vehicle, None)

    def observe_rain(self, rain: Rain) -> None:
        self._follower.rain.add(rain.time_s, rain.rain_mm_per_h)

    def advance(self, source: str, now_s: float) -> None:
        before_s, self._now_s[source] = self._now_s.get(source, now_s), now_s
        self.settle(source, now_s, 0.0)
        if not 0 <= now_s - before_s <= FEED_DEAD_S:  # Or its clocks were put right.
            self._gaps.feed_lost(source, before_s + FEED_DEAD_S)
        elif now_s // MINUTE_S > before_s // MINUTE_S:
            self._gaps.check(source, now_s)

    def settle(self, source: str, now_s: float, quiet_s: float) -> None:
        if quiet_s > FEED_DEAD_S:
            self._gaps.feed_lost(source, now_s + FEED_DEAD_S)
        since_s = now_s + quiet_s - GAP_S
        overdue = [
            (vehicle.last_s, name)
            for name, vehicle in self._vehicles.items()
            if vehicle.heard_s < since_s and vehicle.source == source
        ]
        for _, name in sorted(overdue):
            self._close(name)

    def silence_limit_s(self, source: str) -> float | None:
        """Return a limit only while several buses are sure to be running for as long."""
        own = [vehicle for vehicle in self._vehicles.values() if vehicle.source == source]
        since_s = max((vehicle.heard_s for vehicle in own), default=inf) - RECENT_S
        under_way = 0
        for vehicle in own:
            if vehicle.run and vehicle.run.cutter.place and vehicle.heard_s >= since_s:
                route, place = self._route(vehicle.run.labels[0]), vehicle.run.cutter.place
                under_way += route is not None and route.time_left_s(place) >= SILENCE_LIMIT_S
                if under_way == SEVERAL:
                    return SILENCE_LIMIT_S
        return None

    def forget(self, subject: str, now_s: float) -> None:
        self._close(subject, now_s)

    def snapshot(self) -> State:
        state = {"now": pack(self._now_s), "rain": pack(list(self._follower.rain.readings.items()))}
        state["version"] = pack(VERSION)
        state["diversions"] = pack(self._alerts.diversions)
        state["passages"] = pack(self._gaps.passages.routes)
        for name, vehicle in self._vehicles.items():
            if name not in self._pieces:
                self._pieces[name] = pack(vehicle)
            state[_VEHICLE + name] = self._pieces[name]
        return state

    def restore(self, state: State) -> None:
        version = unpack(state["version"], int) if "version" in state else 1
        for key, piece in sorted(state.items()):
            if key == "now":
                self._now_s = unpack(piece, dict[str, float])
            elif key == "rain":
                self._follower.rain = Rainfall(unpack(piece, list[tuple[float, float]]))
            elif key == "diversions":
                self._alerts.diversions = unpack(piece, Diversions)
            elif key == "passages":
                self._gaps.restore(unpack(piece, dict[str, RoutePassages]), self._now_s)
            elif key.startswith(_VEHICLE):
                name = key.removeprefix(_VEHICLE)
                vehicle = self._vehicles[name] = unpack(migrated(piece, version), _Vehicle)
                if vehicle.run is not None:
                    route = self._route(vehicle.run.labels[0])
                    if route is None or route.version != vehicle.run.route_version:
                        self._alerts.route_refitted(name, vehicle.last_s)
                        vehicle.run = None

    def _route(self, name: str | None) -> Route | None:
        """Return a route's models. The only route serves where history or feed has no names."""
        if len(self._routes) == 1 and (name is None or None in self._routes):
            return next(iter(self._routes.values()))
        return self._routes.get(name)

    def _is_at_stand(self, fix: Fix | None) -> bool:
        if fix is None or (route := self._route(fix.route)) is None:
            return False
        at = route.plane.position(fix.lat, fix.lon)
        return route.stands.at_terminal(at) or route.stands.in_depot(at)

    def _follow(self, vehicle: _Vehicle, fix: Fix) -> None:
        vehicle.names_routes |= fix.route is not None
        if vehicle.run is not None and self._has_left_route(vehicle.run, fix):
            self._end_run(fix.vehicle, vehicle, fix.time_s, LEFT_SERVICE)
        run, leapt = vehicle.run, vehicle.screen.leapt
        if run is not None and fix.time_s - run.followed_s < MIN_STEP_S and not leapt:
            return
        route = self._route(run.labels[0] if run else fix.route)
        if route is None or (run is None and vehicle.names_routes and fix.route is None):
            return
        if run is None:
            run = vehicle.run = Run(labels_of(fix), route.version, fix.time_s)
        if leapt:
            self._follower.leapt(Bus(fix.vehicle, run.labels, route), run, fix)
        self._gaps.passages.source = vehicle.source
        self._follower.follow(route, run, fix)

    def _has_left_route(self, run: Run, fix: Fix) -> bool:
        if fix.route == run.labels[0]:
            run.other_route_s = None
            return False
        if run.other_route_s is None:
            run.other_route_s = fix.time_s
        return run.trip is None or fix.time_s - run.other_route_s >= OTHER_ROUTE_S

    def _end_run(self, name: str, vehicle: _Vehicle, at_s: float, end: End) -> None:
        run, vehicle.run = vehicle.run, None
        if run is not None and (route := self._route(run.labels[0])):
            self._follower.end_trip(Bus(name, run.labels, route), run, at_s, end)

    def _close(self, name: str, by_s: float = inf) -> None:
        vehicle = self._vehicles.pop(name, None)
        if vehicle is not None:
            self._pieces.pop(name, None)
            at_s = min(by_s, vehicle.last_s + GAP_S)
            self._end_run(name, vehicle, at_s, UNHEARD)
            self._faults.unheard(name, at_s)
