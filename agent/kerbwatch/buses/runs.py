"""Follow one bus on a fitted route: notice what it is doing, and have its trips scored and judged.

Where the bus is counts for more than its labels. A blank one changes nothing, and a new one in the
middle of a trip is taken for a layover only until the bus drives on.
"""

from msgspec import Struct, field

from kerbwatch.buses.activity import FIRST, KEPT_ON_M, Activity, Sign, after, carries_passengers
from kerbwatch.buses.detectors.base import Context, Move
from kerbwatch.buses.headways import Passages
from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.routes import Route
from kerbwatch.buses.scores import ScoredTrip, Scorer
from kerbwatch.buses.screening import SHORT_JUMP_M
from kerbwatch.buses.stands import DEPOT_M
from kerbwatch.buses.trips import HEADING_M, NEAR_PATH_M, SET_OFF_M, Labels, Place, Step, TripCutter
from kerbwatch.buses.verdicts import bus_alerts
from kerbwatch.buses.verdicts.bus_alerts import DELAY, OFF_ROUTE, Bus, BusAlerts, End
from kerbwatch.buses.verdicts.rules import Rules
from kerbwatch.core.monitor import ScoreSink
from kerbwatch.core.readings import Fix
from kerbwatch.core.times import MINUTE_S

GIVE_UP_S = 45 * MINUTE_S  # Off its paths for this long, a bus is no longer on its trip.


class Run(Struct, array_like=True):
    """A vehicle's time on one route."""

    labels: Labels  # The latest that the feed gave on this trip.
    route_version: str
    followed_s: float
    cutter: TripCutter = field(default_factory=TripCutter)
    trip: ScoredTrip | None = None
    joined: bool = False  # Whether it has been on a path under these labels.
    activity: Activity = FIRST
    kept_on_m: float = 0.0  # Along its paths, since it set off or was relabelled.
    names_directions: bool = False
    other_route_s: float | None = None  # Since when its fixes have named another route, or none.

    def note(self, sign: Sign) -> None:
        self.activity = after(self.activity, sign)

    def distrust(self) -> None:
        """Note that recent positions were false, so the time that they took says nothing."""
        self.cutter.astray = True
        if self.trip is not None:
            self.trip.states.delay.off_path, self.trip.explained = None, True


class RunFollower:
    def __init__(
        self, context: Context, alerts: BusAlerts, passages: Passages, on_scores: ScoreSink | None
    ) -> None:
        self.rain = Rainfall()
        self._alerts = alerts
        self._passages = passages
        self._scorer = Scorer(context, on_scores)
        self._rules = Rules(context.settings, alerts)

    def follow(self, route: Route, run: Run, fix: Fix) -> None:
        """Take the run's next good fix."""
        run.followed_s = fix.time_s
        at = route.plane.position(fix.lat, fix.lon)
        cutter = run.cutter
        standing = cutter.anchor is not None and abs(at - complex(*cutter.anchor)) < HEADING_M
        bus = self._read_labels(route, run, fix, at)
        left, main = run.cutter.place, run.cutter.on_main
        step = run.cutter.step(route.paths_for(fix.direction), fix.time_s, at)
        if step is not None and step.place is not None:
            self._on_path(bus, run, fix, step, step.place)
            if main is not None and not step.began:
                self._passages.add(route, main, step.place)
        elif route.stands.in_depot(at):
            self._leave_trip(bus, run, fix.time_s, "in_depot", bus_alerts.IN_DEPOT)
        elif (standing or left is None) and route.stands.at_terminal(at):
            self._leave_trip(bus, run, fix.time_s, "at_terminal", bus_alerts.ARRIVED)
        elif left is not None and run.activity == "laying_over" and route.entry.official:
            # Its new trip has an official path, which it is now expected to join.
            self._leave_trip(bus, run, fix.time_s, "elsewhere", bus_alerts.NEXT_TRIP)
        elif left is not None and run.trip is not None:
            self._off_path(bus, run, run.trip, left, fix.time_s, at)
        else:
            self._between_trips(bus, run, fix, at)

    def leapt(self, bus: Bus, run: Run, fix: Fix) -> None:
        """Note that this fix can't be reached from the last: one of them was wrong."""
        run.distrust()
        if run.trip is not None:
            self._alerts.released(bus, run.trip.states.delay, fix.time_s, bus_alerts.LEAPT)
            run.trip.states.delay.clear()
        if bus.route.distance_m(bus.route.plane.position(fix.lat, fix.lon)) > SHORT_JUMP_M:
            self._leave_trip(bus, run, fix.time_s, "lost", bus_alerts.NO_POSITION)
            run.joined = True

    def end_trip(self, bus: Bus, run: Run, at_s: float, end: End) -> None:
        if run.trip is not None:
            self._rules.end_trip(bus, run.trip, at_s, end)
            run.trip = None

    def _read_labels(self, route: Route, run: Run, fix: Fix, at: complex) -> Bus:
        name, direction, trip = run.labels
        run.names_directions |= fix.direction is not None
        changed = (
            run.other_route_s is not None
            or _differ(direction, fix.direction)
            or _differ(trip, fix.trip)
        )
        run.joined &= not changed
        # A feed that has lost track of a held bus gives it any labels.
        if changed and run.trip is not None and not self._alerts.is_open(fix.vehicle, DELAY):
            if route.stands.at_terminal(at):
                bus = Bus(fix.vehicle, run.labels, route)
                self._leave_trip(bus, run, fix.time_s, "at_terminal", bus_alerts.ARRIVED)
            else:
                run.note("relabelled")
                run.kept_on_m = 0.0
        if run.other_route_s is None:
            run.labels = name, fix.direction or direction, fix.trip or trip
        return Bus(fix.vehicle, run.labels, route)

    def _on_path(self, bus: Bus, run: Run, fix: Fix, step: Step, place: Place) -> None:
        labelled = fix.direction is not None or not run.names_directions
        if step.began or run.trip is None:
            if run.trip is not None and (excursion := run.trip.states.off_route.excursion):
                self._alerts.returned(bus, excursion, place.time_s, bus_alerts.BACK)
            self.end_trip(bus, run, place.time_s, bus_alerts.NEXT_TRIP)
            run.trip, run.kept_on_m = ScoredTrip(place.time_s), SET_OFF_M
            run.labels = run.labels[0], fix.direction, fix.trip
            bus = Bus(bus.name, run.labels, bus.route)
            run.note("set_off" if labelled else "elsewhere")
        elif step.before is not None and not carries_passengers(run.activity):
            run.kept_on_m += place.along_m - step.before.along_m
            if labelled and run.kept_on_m >= SET_OFF_M:
                run.note("kept_on" if run.kept_on_m >= KEPT_ON_M else "set_off")
            if carries_passengers(run.activity) and not self._alerts.is_open(bus.name, DELAY):
                run.trip.states.delay.clear()  # Its wait was a layover.
        run.joined |= carries_passengers(run.activity) or step.began
        self._judge(bus, run, run.trip, place, step)
        if step.arrived:
            self._leave_trip(bus, run, place.time_s, "at_terminal", bus_alerts.ARRIVED)

    def _off_path(
        self, bus: Bus, run: Run, trip: ScoredTrip, left: Place, time_s: float, at: complex
    ) -> None:
        route, main = bus.route, run.cutter.on_main
        strayed = trip.states.off_route.excursion is not None
        if run.activity == "laying_over" or (
            not strayed and route.stands.on_depot_road(at) and route.distance_m(at) > DEPOT_M
        ):
            run.note("elsewhere")
        # A bus that leaves its path near either end is probably making for a stand.
        midway = main is not None and route.paths[main.path].is_midway(main.along_m)
        watched = midway and carries_passengers(run.activity) and route.watches_off_route(left.path)
        gap_m = route.paths[left.path].distance_m(at) if watched else 0.0
        self._judge(bus, run, trip, Place(left.path, left.along_m, time_s, at.real, at.imag, gap_m))
        if time_s - left.time_s > GIVE_UP_S:
            self._leave_trip(bus, run, time_s, "lost", bus_alerts.NOT_BACK)

    def _between_trips(self, bus: Bus, run: Run, fix: Fix, at: complex) -> None:
        route = bus.route
        if run.activity != "running_empty" and route.path_distance_m(at) > NEAR_PATH_M:
            run.note("elsewhere")
        # Only with an official path and a trip id is it known to belong on the route already.
        if route.entry.official and fix.trip and not run.joined and route.knows(fix.direction):
            run.trip = run.trip or ScoredTrip(fix.time_s)
            path = next(iter(route.paths_for(fix.direction)))
            self._judge(bus, run, run.trip, Place(path, 0.0, fix.time_s, at.real, at.imag))

    def _judge(
        self, bus: Bus, run: Run, trip: ScoredTrip, place: Place, step: Step | None = None
    ) -> None:
        """Take a move, which is off the paths unless it has a step."""
        move = Move(
            place, step.before if step else None, step is not None, self.rain.at(place.time_s)
        )
        scores = self._scorer.score(bus.name, bus.route, trip, move)
        if step is not None and step.arrived:
            scores.pop("delay", None)  # The last move may hold the start of the layover.
        self._rules.judge(bus, trip, scores, run.activity)
        if "off_route" in scores:
            run.note("strayed" if self._alerts.is_open(bus.name, OFF_ROUTE) else "rejoined")

    def _leave_trip(self, bus: Bus, run: Run, at_s: float, sign: Sign, end: End) -> None:
        self.end_trip(bus, run, at_s, end)
        run.cutter.place = None
        run.note(sign)


def _differ(label: str | None, other: str | None) -> bool:
    return label != other and label is not None and other is not None
