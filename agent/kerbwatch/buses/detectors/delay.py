"""`delay`: how far a bus has fallen behind a slow but ordinary run of the last few stretches.

The score is a cumulative sum, in seconds. Each move adds the time that it took, less `SLOW` times
the usual for those stretches at that time of day, and the sum never goes below 0. A standstill so
adds a second every second, a crawl at a quarter of the usual speed over half of that, and ordinary
running wears it down. Where buses often wait, that much waiting is free.

It can't see a bus that is slow by less than `SLOW`, nor a delay at a terminal.
"""

import numpy as np
from msgspec import Struct

from kerbwatch.buses.detectors.base import Context, Move, Score
from kerbwatch.buses.routes import Route
from kerbwatch.buses.timings import STRETCH_M, Timings, period_of
from kerbwatch.buses.trips import NEAR_PATH_M, Place
from kerbwatch.core.times import MINUTE_S

DETOUR_M = 1500.0  # A bus that stands further from its route is parked, not held.
SLOW = 1.6
WAIT_SPAN_M = 400.0  # One free wait covers this much road.
MOVED_ON_M = 300.0
UNKNOWN_STRETCH_S = 24.0  # 15 km/h.
JITTER_M = 15.0


class Holdup(Struct, array_like=True, gc=False):
    """One trip's running score, with the figures of the hold-up that it stands for."""

    score_s: float = 0.0
    since_s: float = 0.0
    taken_s: float = 0.0  # These three run from `since_s` to the score's peak.
    usual_s: float = 0.0
    covered_m: float = 0.0
    peak_s: float = 0.0
    usual_after_s: float = 0.0  # These two run from the peak to now.
    covered_after_m: float = 0.0
    waited_s: float = 0.0
    waited_at_m: float = 0.0
    behind_s: float = 0.0  # The same sum against the usual time itself, with no wait free.
    most_behind_s: float = 0.0
    off_path: Place | None = None  # The last fix, if it was well away from its path.

    @property
    def lost_s(self) -> float:
        return self.taken_s - self.usual_s

    @property
    def growing(self) -> bool:
        return self.score_s == self.peak_s > 0

    @property
    def moved_on(self) -> bool:
        return self.covered_after_m >= MOVED_ON_M

    def advance(self, timings: Timings, period: int, before: Place, place: Place) -> None:
        """Take a move along one path."""
        usual_s = timings.usual_s(period, before.along_m, place.along_m)
        excess_s = place.time_s - before.time_s - SLOW * usual_s
        self.behind_s = max(0.0, self.behind_s + place.time_s - before.time_s - usual_s)
        self.most_behind_s = max(self.most_behind_s, self.behind_s)
        if abs(before.along_m - self.waited_at_m) > WAIT_SPAN_M:
            self.waited_s = 0.0
        if excess_s > 0:
            free_s = timings.free_wait_s(period, before.along_m, place.along_m) - self.waited_s
            if free_s > 0:
                if not self.waited_s:
                    self.waited_at_m = before.along_m
                self.waited_s += min(free_s, excess_s)
                excess_s -= min(free_s, excess_s)
        self._add(before, place, excess_s, usual_s, place.along_m - before.along_m)

    def advance_off_path(self, before: Place, place: Place) -> None:
        """Take a move on a road of which nothing is known."""
        moved_m = abs(place.at - before.at)
        moved_m = moved_m if moved_m > JITTER_M else 0.0
        usual_s = moved_m / STRETCH_M * UNKNOWN_STRETCH_S
        self._add(before, place, place.time_s - before.time_s - SLOW * usual_s, usual_s, moved_m)

    def _add(
        self, before: Place, place: Place, excess_s: float, usual_s: float, covered_m: float
    ) -> None:
        if not self.score_s and excess_s > 0:
            self.clear()
            self.since_s = before.time_s
        self.score_s = max(0.0, self.score_s + excess_s)
        self.usual_after_s += usual_s
        self.covered_after_m += covered_m
        if self.score_s > self.peak_s:
            self.peak_s, self.taken_s = self.score_s, place.time_s - self.since_s
            self.usual_s += self.usual_after_s
            self.covered_m += self.covered_after_m
            self.usual_after_s = self.covered_after_m = 0.0

    def clear(self) -> None:
        self.score_s = self.peak_s = self.taken_s = self.usual_s = self.covered_m = 0.0
        self.usual_after_s = self.covered_after_m = 0.0


class Delay:
    name = "delay"
    state_type = Holdup

    def __init__(self, context: Context) -> None:
        self._zone = context.bundle.zone
        self._delay_s = context.settings.delay_s

    def score(self, state: Holdup, route: Route, move: Move) -> Score | None:
        place = move.place
        if move.on_path:
            state.off_path = None
            if move.before is None:
                return None
            period = period_of(place.time_s, self._zone)
            state.advance(route.timings[place.path], period, move.before, place)
        else:
            before = state.off_path
            state.off_path = place if NEAR_PATH_M < place.gap_m <= DETOUR_M else None
            if before is None or state.off_path is None:
                return None
            state.advance_off_path(before, place)
        threshold_s = self._delay_s * route.entry.paths[place.path].threshold_factor
        return Score(state.score_s / MINUTE_S, threshold_s / MINUTE_S, place)

    def plot_data(self, state: Holdup) -> dict[str, np.ndarray]:
        return {}
