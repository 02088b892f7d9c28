"""Follow one bus's run on a fitted route: hand its moves to the detectors, and judge the scores."""

from typing import TYPE_CHECKING, Any

from msgspec import Struct, defstruct, field

from kerbwatch.buses.detectors.base import Context, Move, Score
from kerbwatch.buses.detectors.delay import Holdup
from kerbwatch.buses.detectors.off_route import BACK_ON_M, OFF_M, Excursion
from kerbwatch.buses.detectors.registry import DETECTORS
from kerbwatch.buses.detectors.trip import TripState
from kerbwatch.buses.detectors.trip_steps import STEP_S
from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.routes import Route
from kerbwatch.buses.scores import as_scores
from kerbwatch.buses.screening import SHORT_JUMP_M
from kerbwatch.buses.trips import Labels, Place, Step, TripCutter
from kerbwatch.buses.verdicts.bus_alerts import DELAY, OFF_ROUTE, Bus, BusAlerts
from kerbwatch.core.monitor import ScoreSink
from kerbwatch.core.readings import Fix
from kerbwatch.core.times import MINUTE_S

MIN_LOSS_S = 3 * MINUTE_S  # A trip that is odd, but lost less than this anywhere, is no news.
GIVE_UP_S = 45 * MINUTE_S  # Off its paths for this long, a bus has left service.

if TYPE_CHECKING:
    States = Any
else:
    # Stored under the detectors' names, so the list may change between two starts.
    States = defstruct(
        "States", [(d.name, d.state_type, field(default_factory=d.state_type)) for d in DETECTORS]
    )


class _Trip(Struct, array_like=True):
    started_s: float
    states: States
    explained: bool = False  # By a reported delay or detour, or by false positions.


class Run(Struct, array_like=True):
    labels: Labels
    route_version: str
    followed_s: float
    cutter: TripCutter = field(default_factory=TripCutter)
    trip: _Trip | None = None
    excursion: Excursion | None = None
    joined: bool = False  # Whether it has been on a path yet.

    def distrust(self) -> None:
        """Note that recent positions were false, so the time that they took is no evidence."""
        self.cutter.astray = True
        if self.trip is not None:
            self.trip.states.delay.off_path, self.trip.explained = None, True


class RunFollower:
    def __init__(self, context: Context, alerts: BusAlerts, on_scores: ScoreSink | None) -> None:
        self.rain = Rainfall()
        self._settings = context.settings
        self._detectors = [detector(context) for detector in DETECTORS]
        self._alerts = alerts
        self._on_scores = on_scores

    def follow(self, bus: Bus, run: Run, fix: Fix) -> None:
        """Take the run's next good fix."""
        run.followed_s = fix.time_s
        at = bus.route.plane.position(fix.lat, fix.lon)
        left, main = run.cutter.place, run.cutter.on_main
        step = run.cutter.step(bus.route.paths_for(fix.direction), fix.time_s, at)
        place = step.place if step else None
        adrift = place is None or place.gap_m > OFF_M
        watched = adrift and _watches_off_route(bus.route, run, fix, left, main)
        away_m = bus.route.distance_m(at) if watched else 0.0
        if away_m > OFF_M:
            self._watch_off_route(bus, run, left, fix.time_s, at, away_m)
        elif run.excursion is not None:
            self._watch_return(bus, run, run.excursion, step, fix.time_s)
        if step is not None and place is not None:
            self._follow_trip(bus, run, step, place)
        elif run.trip is not None and left is not None:
            # A bus that leaves its path near either end is probably making for a stand.
            midway = main is not None and bus.route.paths[main.path].is_midway(main.along_m)
            gap_m = bus.route.paths[left.path].distance_m(at) if watched and midway else 0.0
            place = Place(left.path, left.along_m, fix.time_s, at.real, at.imag, gap_m)
            self._judge(bus, run.trip, Move(place, None, False, self.rain.at(place.time_s)))
            if fix.time_s - left.time_s > GIVE_UP_S:
                self._give_up(bus, run, fix.time_s, "has not come back to its route")

    def leapt(self, bus: Bus, run: Run, fix: Fix) -> None:
        """Note that this fix can't be reached from the last: one of them was wrong."""
        run.distrust()
        if run.trip is not None:
            how = "is suddenly elsewhere, so its GPS was probably frozen. It only seemed held"
            self._alerts.released(bus, run.trip.states.delay, fix.time_s, how)
            run.trip.states.delay.clear()
        if bus.route.distance_m(bus.route.plane.position(fix.lat, fix.lon)) > SHORT_JUMP_M:
            self._give_up(bus, run, fix.time_s, "has lost its position")

    def end(self, bus: Bus, run: Run, at_s: float, how: str) -> None:
        """End the trip under way, if any. `how` follows the bus's name in a sentence."""
        self._end_excursion(bus, run, at_s, how)
        if run.trip is not None:
            self._alerts.released(bus, run.trip.states.delay, at_s, how)
            self._alerts.trip_over(bus.name, at_s, "The trip is over.")
            run.trip = None

    def _give_up(self, bus: Bus, run: Run, at_s: float, how: str) -> None:
        self.end(bus, run, at_s, how)
        run.cutter, run.joined = TripCutter(), True

    def _follow_trip(self, bus: Bus, run: Run, step: Step, place: Place) -> None:
        if step.began or run.trip is None:
            self.end(bus, run, place.time_s, "has set off on another trip")
            run.trip, run.joined = _Trip(place.time_s, States()), True
        move = Move(place, step.before, True, self.rain.at(place.time_s))
        self._judge(bus, run.trip, move, arrived=step.arrived)
        if step.arrived:
            self.end(bus, run, place.time_s, "has reached its terminal")

    def _judge(self, bus: Bus, trip: _Trip, move: Move, arrived: bool = False) -> None:
        scores = self._score(bus, trip, move)
        if "delay" in scores:
            self._judge_delay(bus, trip, scores["delay"], may_raise=not arrived)
        if "trip" in scores:
            self._judge_trip(bus, trip, move.place.time_s)

    def _score(self, bus: Bus, trip: _Trip, move: Move) -> dict[str, Score]:
        scores = {}
        for detector in self._detectors:
            name, state = detector.name, getattr(trip.states, detector.name)
            if score := detector.score(state, bus.route, move):
                scores[name] = score
                if self._on_scores:
                    plot_data = detector.plot_data(state)
                    self._on_scores(
                        as_scores(name, bus.name, bus.route, trip.started_s, score, plot_data)
                    )
        return scores

    def _judge_delay(self, bus: Bus, trip: _Trip, score: Score, *, may_raise: bool) -> None:
        holdup: Holdup = trip.states.delay
        held = self._alerts.is_open(bus.name, DELAY)
        if holdup.growing and (held or score.is_high) and may_raise:
            trip.explained = True
            self._alerts.held(bus, score.place, holdup)
        elif held and (holdup.moved_on or not holdup.score_s):
            self._alerts.released(bus, holdup, score.place.time_s, "is moving again")
            holdup.clear()

    def _judge_trip(self, bus: Bus, trip: _Trip, at_s: float) -> None:
        state: TripState = trip.states.trip
        holdup: Holdup = trip.states.delay
        strip, last = state.strip, state.last
        if strip is None or last is None:
            return
        confirmed = strip.over or strip.strikes >= self._settings.trip_checks
        if last.anomalous and confirmed and not trip.explained:
            normal = bus.route.trip_models[strip.path].normal
            stretch = normal.strangest_stretch(strip.colours, strip.along_m)
            # A longer branch takes more steps, but loses no time.
            lost_s = min((stretch.steps - stretch.usual_steps) * STEP_S, holdup.most_behind_s)
            # A hold-up that is still growing is for `bus_delay` to report.
            if lost_s >= MIN_LOSS_S and (strip.over or not holdup.growing):
                self._alerts.unusual(bus, strip.path, last, stretch, trip.started_s, at_s)
        if strip.over:
            whole = "unusual" if last.anomalous else "ordinary"
            self._alerts.trip_over(bus.name, at_s, f"The trip is over, and was {whole}.")

    def _watch_off_route(
        self, bus: Bus, run: Run, left: Place | None, time_s: float, at: complex, away_m: float
    ) -> None:
        excursion = run.excursion = run.excursion or Excursion(left, time_s, at.real, at.imag)
        excursion.add(at, away_m)
        if excursion.sustained(time_s, self._settings.off_route_m, self._settings.off_route_s):
            if run.trip is not None:
                run.trip.explained = True
            self._alerts.strayed(bus, excursion, time_s)

    def _watch_return(
        self, bus: Bus, run: Run, excursion: Excursion, step: Step | None, time_s: float
    ) -> None:
        if step and step.before and step.place:
            excursion.back_m += step.place.along_m - step.before.along_m
        back = excursion.back_m >= BACK_ON_M or (step is not None and step.began)
        if back or not self._alerts.is_open(bus.name, OFF_ROUTE):
            self._end_excursion(bus, run, time_s, "is back on its route")

    def _end_excursion(self, bus: Bus, run: Run, at_s: float, how: str) -> None:
        if run.excursion is not None:
            self._alerts.returned(bus, run.excursion, at_s, how)
            run.excursion = None


def _watches_off_route(
    route: Route, run: Run, fix: Fix, left: Place | None, main: Place | None
) -> bool:
    """Whether it would be news that this bus is off its route."""
    if not route.knows(fix.direction):
        return False
    if left is None:
        # Without a trip id and an official path, this is a bus on its way to or from work.
        return route.entry.official and fix.trip is not None and not run.joined
    return any(place and route.entry.paths[place.path].watches_off_route for place in (left, main))
