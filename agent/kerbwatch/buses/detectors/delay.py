"""`delay`: how far a bus has fallen behind a slow but ordinary run of the last few stretches.

The score is a cumulative sum, in seconds. Each move adds the time that it took, less `SLOW` times
the usual for those stretches at that time of day, and the sum never goes below 0. A standstill so
adds a second every second, a crawl at a quarter of the usual speed over half of that, and ordinary
running wears it down. Where buses often wait, that much waiting is free.

It can't see a bus that is slow by less than `SLOW`, nor a delay at a terminal.
"""

from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np
from msgspec import Struct

from kerbwatch.buses.trips import Place

STRETCH_M = 100.0
SLOW = 1.6
WAIT_SPAN_M = 400.0  # One free wait covers this much road.
MOVED_ON_M = 300.0
UNKNOWN_STRETCH_S = 24.0  # 15 km/h.
JITTER_M = 15.0
PERIODS = 7
_WEEKDAY = (0,) * 6 + (1,) * 4 + (2,) * 5 + (3,) * 4 + (4,) * 5
_WEEKEND = (5,) * 9 + (6,) * 10 + (5,) * 5


def period_of(time_s: float, zone: tzinfo) -> int:
    """Return the part of the week: five on weekdays, and the weekend's nights and days."""
    local = datetime.fromtimestamp(time_s, zone)
    return (_WEEKDAY if local.weekday() < 5 else _WEEKEND)[local.hour]


@dataclass(frozen=True, slots=True)
class Timings:
    """What is usual on one path. Rows are periods."""

    clock_s: np.ndarray  # The usual time from the path's start to each stretch's start.
    wait_s: np.ndarray  # The free wait on each stretch; infinite where nothing is judged.

    def usual_s(self, period: int, from_m: float, to_m: float) -> float:
        return self._clock_s(period, to_m) - self._clock_s(period, from_m)

    def free_wait_s(self, period: int, from_m: float, to_m: float) -> float:
        return max(
            self.wait_s[period, int(from_m / STRETCH_M) : int(to_m / STRETCH_M) + 1].tolist()
        )

    def _clock_s(self, period: int, along_m: float) -> float:
        stretch, share = divmod(along_m / STRETCH_M, 1.0)
        start_s = self.clock_s.item(period, int(stretch))
        return start_s + share * (self.clock_s.item(period, int(stretch) + 1) - start_s)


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
