"""Decide from a trip's scores, and from what the bus is doing, which alerts open and resolve."""

from collections.abc import Mapping

from kerbwatch.buses.activity import Activity, carries_passengers
from kerbwatch.buses.detectors.base import Score
from kerbwatch.buses.detectors.delay import Holdup
from kerbwatch.buses.detectors.off_route import BACK_ON_M, Excursion, OffRouteState
from kerbwatch.buses.detectors.trip import TripState
from kerbwatch.buses.detectors.trip_steps import STEP_S
from kerbwatch.buses.scores import ScoredTrip
from kerbwatch.buses.settings import BusSettings
from kerbwatch.buses.timings import LAYOVER_S
from kerbwatch.buses.verdicts.bus_alerts import BACK, DELAY, MOVING, OFF_ROUTE, Bus, BusAlerts, End
from kerbwatch.core.times import MINUTE_S

MIN_LOSS_S = 3 * MINUTE_S  # A trip that is odd, but lost less than this anywhere, is no news.
TOWN_M_PER_S = 15.0  # A bus on side streets makes no more than this.
SPARSE_S = 100.0
LONE_FIX_MARGIN = 1.5  # Times the threshold.


class Rules:
    def __init__(self, settings: BusSettings, alerts: BusAlerts) -> None:
        self._settings = settings
        self._alerts = alerts

    def judge(
        self, bus: Bus, trip: ScoredTrip, scores: Mapping[str, Score], activity: Activity
    ) -> None:
        if "off_route" in scores:
            self._off_route(bus, trip, scores["off_route"], activity)
        if "delay" in scores:
            self._delay(bus, trip, scores["delay"], activity)
        if "trip" in scores:
            self._unusual_trip(bus, trip, scores["trip"], activity)

    def end_trip(self, bus: Bus, trip: ScoredTrip, at_s: float, end: End) -> None:
        if excursion := trip.states.off_route.excursion:
            self._alerts.returned(bus, excursion, at_s, end)
        self._alerts.released(bus, trip.states.delay, at_s, end)
        self._alerts.trip_over(bus.name, at_s, "The trip is over.", end.ending)

    def _off_route(self, bus: Bus, trip: ScoredTrip, score: Score, activity: Activity) -> None:
        state: OffRouteState = trip.states.off_route
        excursion, at_s = state.excursion, score.place.time_s
        if excursion is None:
            return
        is_open = self._alerts.is_open(bus.name, OFF_ROUTE)
        if not excursion.away:
            if excursion.back_m >= BACK_ON_M or not is_open:
                self._alerts.returned(bus, excursion, at_s, BACK)
                state.excursion = None
            return
        # A bus that has yet to join its route is scored only if it is signed on to a trip.
        watched = excursion.left is None or (
            carries_passengers(activity) and bus.route.watches_off_route(excursion.left.path)
        )
        if is_open or (score.is_high and watched and self._has_lasted(bus, excursion, score)):
            trip.explained = True
            self._alerts.strayed(bus, excursion, score.place)

    def _has_lasted(self, bus: Bus, excursion: Excursion, score: Score) -> bool:
        """Whether a bus is off its route for long enough, counting the way back."""
        left, place = excursion.left, score.place
        off_s = place.time_s - excursion.since_s + score.value / TOWN_M_PER_S
        if excursion.travelled:
            return off_s >= self._settings.off_route_s
        # In a sparse feed, one fix that a bus could have driven to is all that a detour leaves.
        # Near the ends it may lie on a turning loop, which such fixes draw too roughly.
        return (
            left is not None
            and bus.route.paths[left.path].main
            and bus.route.paths[left.path].is_midway(left.along_m)
            and excursion.since_s - left.time_s >= max(SPARSE_S, self._settings.off_route_s)
            and abs(place.at - left.at) <= TOWN_M_PER_S * (excursion.since_s - left.time_s)
            and score.value >= LONE_FIX_MARGIN * score.threshold
        )

    def _delay(self, bus: Bus, trip: ScoredTrip, score: Score, activity: Activity) -> None:
        holdup: Holdup = trip.states.delay
        is_open = self._alerts.is_open(bus.name, DELAY)
        # A bus out of service may wait anywhere, but not for longer than a layover.
        spared = 0.0 if carries_passengers(activity) else LAYOVER_S / MINUTE_S
        if holdup.growing and (is_open or score.value > score.threshold + spared):
            trip.explained = True
            self._alerts.held(bus, score.place, holdup)
        elif is_open and (holdup.moved_on or not holdup.score_s):
            self._alerts.released(bus, holdup, score.place.time_s, MOVING)
            holdup.clear()

    def _unusual_trip(self, bus: Bus, trip: ScoredTrip, score: Score, activity: Activity) -> None:
        state: TripState = trip.states.trip
        holdup: Holdup = trip.states.delay
        strip, last, at_s = state.strip, state.last, score.place.time_s
        if strip is None or last is None:
            return
        confirmed = strip.over or strip.strikes >= self._settings.trip_checks
        if score.is_high and confirmed and not trip.explained and carries_passengers(activity):
            model = bus.route.trip_models[strip.path]
            stretch = model.normal.strangest_stretch(strip.colours, strip.along_m)
            # A longer branch takes more steps, but loses no time.
            lost_s = min((stretch.steps - stretch.usual_steps) * STEP_S, holdup.most_behind_s)
            # A hold-up that is still growing is for `bus_delay` to report.
            if lost_s >= max(MIN_LOSS_S, model.usual_loss_s) and (strip.over or not holdup.growing):
                self._alerts.unusual(bus, strip.path, last, stretch, trip.started_s, at_s)
        if strip.over:
            outcome = f"The trip is over, and was {'unusual' if score.is_high else 'ordinary'}."
            self._alerts.trip_over(
                bus.name, at_s, outcome, "trip_ended" if score.is_high else "normal"
            )
