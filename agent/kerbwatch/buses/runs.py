"""Follow one bus's run on a fitted route, and bring the three detectors' verdicts to the alerts."""

from datetime import tzinfo

import numpy as np
from msgspec import Struct, field

from kerbwatch.alerts.bus_alerts import DELAY, OFF_ROUTE, Bus, BusAlerts
from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.resampling import STEP_S
from kerbwatch.buses.settings import BusSettings
from kerbwatch.buses.strips import Strip
from kerbwatch.buses.trips import NEAR_PATH_M, Labels, Place, Step, TripCutter
from kerbwatch.detectors import trip as trip_detector
from kerbwatch.detectors.delay import Holdup, period_of
from kerbwatch.detectors.off_route import Excursion
from kerbwatch.detectors.trip_encoder import Encoders
from kerbwatch.monitor import Scores, ScoreSink
from kerbwatch.readings import Fix
from kerbwatch.times import MINUTE_S

MIN_LOSS_S = 3 * MINUTE_S  # A trip that is odd, but lost less than this anywhere, is no news.


class _Trip(Struct, array_like=True):
    started_s: float
    holdup: Holdup = field(default_factory=Holdup)
    strip: Strip | None = None
    judged: bool = False
    explained: bool = False  # A delay or a detour was reported, which is why it is unusual.


class Run(Struct, array_like=True):
    labels: Labels
    route_version: str
    followed_s: float
    cutter: TripCutter = field(default_factory=TripCutter)
    trip: _Trip | None = None
    excursion: Excursion | None = None
    joined: bool = False


class RunFollower:
    def __init__(
        self,
        settings: BusSettings,
        zone: tzinfo,
        encoders: Encoders,
        alerts: BusAlerts,
        on_scores: ScoreSink | None,
    ) -> None:
        self.rain = Rainfall()
        self._settings = settings
        self._zone = zone
        self._encoders = encoders
        self._alerts = alerts
        self._on_scores = on_scores

    def follow(self, bus: Bus, run: Run, fix: Fix) -> None:
        """Take the run's next good fix."""
        run.followed_s = fix.time_s
        at = bus.route.plane.position(fix.lat, fix.lon)
        step = run.cutter.step(bus.route.paths_for(fix.direction), fix.time_s, at)
        if step is None or step.place is None:
            self._watch_off_route(bus, run, fix, at)
            return
        self._end_excursion(bus, run, fix.time_s, "is back on its route")
        if step.began or run.trip is None:
            self.end(bus, run, fix.time_s, "has set off on another trip")
            run.trip, run.joined = _Trip(fix.time_s), True
        self._watch_delay(bus, run.trip, step, step.place)
        self._watch_strip(bus, run.trip, step.place)
        if step.arrived:
            self.end(bus, run, fix.time_s, "has reached its terminal")

    def leapt(self, bus: Bus, run: Run, at_s: float) -> None:
        """Note that the coming fix can't be reached from the last: one of them was wrong."""
        run.cutter.astray = True
        if run.trip is not None:
            how = "is suddenly elsewhere, so its GPS was probably frozen. It only seemed held"
            self._alerts.released(bus, run.trip.holdup, at_s, how)
            run.trip.holdup.clear()

    def end(self, bus: Bus, run: Run, at_s: float, how: str) -> None:
        """End the trip under way, if any. `how` follows the bus's name in a sentence."""
        self._end_excursion(bus, run, at_s, how)
        if run.trip is not None:
            self._alerts.released(bus, run.trip.holdup, at_s, how)
            self._alerts.trip_over(bus.name, at_s, "The trip is over.")
            run.trip = None

    def _watch_delay(self, bus: Bus, trip: _Trip, step: Step, place: Place) -> None:
        if step.before is None:
            return
        holdup, period = trip.holdup, period_of(place.time_s, self._zone)
        held = self._alerts.is_open(bus.name, DELAY)
        holdup.advance(bus.route.timings[place.path], period, step.before, place)
        threshold_s = self._settings.delay_s * bus.route.entry.paths[place.path].patience
        if self._on_scores:
            score, threshold = holdup.score_s / MINUTE_S, threshold_s / MINUTE_S
            self._on_scores(_scores("delay", bus, place, score, threshold))
        if holdup.growing and (held or holdup.score_s > threshold_s) and not step.arrived:
            trip.explained = True
            self._alerts.held(bus, place, holdup)
        elif held and (holdup.moved_on or not holdup.score_s):
            self._alerts.released(bus, holdup, place.time_s, "is moving again")
            holdup.clear()

    def _watch_strip(self, bus: Bus, trip: _Trip, place: Place) -> None:
        if trip.judged:
            return
        rain_mm_per_h = self.rain.at(place.time_s)
        strip = trip.strip
        if strip is None:
            trip.strip = Strip.begin(bus.route, place, rain_mm_per_h)
            return
        model = bus.route.trip_models[strip.path]
        verdict = strip.extend(model, self._encoders, place, rain_mm_per_h)
        if verdict is None:
            return
        if self._on_scores:
            scores = _scores("trip", bus, place, verdict.score, trip_detector.THRESHOLD)
            scores.evidence.update(_strip_evidence(bus, trip, strip, verdict))
            self._on_scores(scores)
        confirmed = strip.over or strip.strikes >= self._settings.trip_checks
        # A hold-up that is still growing is for `bus_delay` to report.
        if verdict.anomalous and confirmed and not trip.explained:
            stretch = model.normal.strangest_stretch(strip.colours, strip.along_m)
            lost_s = (stretch.steps - stretch.usual_steps) * STEP_S
            if lost_s >= MIN_LOSS_S and (strip.over or not trip.holdup.growing):
                self._alerts.unusual(
                    bus, strip.path, verdict, stretch, trip.started_s, place.time_s
                )
        if strip.over:
            whole = "unusual" if verdict.anomalous else "ordinary"
            self._alerts.trip_over(bus.name, place.time_s, f"The trip is over, and was {whole}.")
            trip.strip, trip.judged = None, True

    def _watch_off_route(self, bus: Bus, run: Run, fix: Fix, at: complex) -> None:
        route, left = bus.route, run.cutter.place
        if left is not None:
            watched = route.entry.paths[left.path].guarded
        else:
            # Without a trip id and an official path, this is a bus on its way to or from work.
            watched = route.entry.official and fix.trip is not None and not run.joined
        if not watched or not route.knows(fix.direction):
            return
        away_m = abs(route.nearest(at) - at)
        if away_m <= NEAR_PATH_M:
            # Touching the route doesn't end an alert: the bus must follow it again.
            if not self._alerts.is_open(bus.name, OFF_ROUTE):
                run.excursion = None
            return
        excursion = run.excursion = run.excursion or Excursion(fix.time_s, at.real, at.imag)
        excursion.add(at, away_m)
        if excursion.sustained(fix.time_s, self._settings.off_route_m, self._settings.off_route_s):
            if run.trip is not None:
                run.trip.explained = True
                self._alerts.released(bus, run.trip.holdup, fix.time_s, "has left its route")
                run.trip.holdup.clear()
            self._alerts.strayed(bus, left, excursion, fix.time_s)

    def _end_excursion(self, bus: Bus, run: Run, at_s: float, how: str) -> None:
        if run.excursion is not None:
            self._alerts.returned(bus, run.excursion, at_s, how)
            run.excursion = None


def _scores(detector: str, bus: Bus, place: Place, score: float, threshold: float) -> Scores:
    lat, lon = bus.route.plane.lat_lon(place.at)
    row = np.array([[place.time_s], [score], [threshold], [lat], [lon], [place.along_m]])
    evidence = {"lat": row[3], "lon": row[4], "along_m": row[5]}
    evidence |= {"route": np.array([bus.route.entry.name], object), "path": np.array([place.path])}
    return Scores(detector, [bus.name], row[0], row[1], row[2], evidence)


def _strip_evidence(
    bus: Bus, trip: _Trip, strip: Strip, verdict: trip_detector.Verdict
) -> dict[str, np.ndarray]:
    return {
        "path": np.array([strip.path]),
        "started_s": np.array([trip.started_s]),
        "strip": strip.colours[None],
        "strip_along_m": strip.along_m[None],
        "steps": np.array([verdict.steps]),
        "distance": np.array([verdict.distance]),
        "final": np.array([strip.over]),
    }
