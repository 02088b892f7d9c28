"""Follow a sensor whose device said that it went offline, and fill the gap from its history.

A device that stores and forwards sends its present values first, and the older ones afterwards.
So those are counted by a copy of the sensor's counter, as that stood when the device went offline.
"""

from math import inf

from msgspec import Struct

from kerbwatch.core.readings import Count, Passage, Sighting, Tally, Total
from kerbwatch.core.times import DAY_S
from kerbwatch.tallies.objects import Objects
from kerbwatch.tallies.totals import LONGEST_GAP, Totals

AWAIT_HISTORY_S = DAY_S
MAX_LIVE_READINGS = 1000


class Outage(Struct, array_like=True):
    counter: Objects | Totals  # The copy.
    since_s: float
    back_s: float = inf
    is_announced_back: bool = False  # True without `back_s` if the notice could not be dated.
    has_history: bool = False
    live: list[Tally] = []  # From the return, until its interval is complete.
    live_from_s: float = inf  # The start of the first count made of live readings alone.

    @property
    def is_over(self) -> bool:
        return self.back_s < inf

    def is_history(self, reading: Tally) -> bool:
        # The first total is the present one, even if it is dated by its last change.
        is_present = isinstance(reading, Total) and not self.live
        return self.is_over and reading.time_s < self.back_s and not is_present

    def take_history(self, reading: Tally) -> list[Count]:
        """Count a reading from the gap, and return the intervals that it completes."""
        counter = self.counter
        if reading.time_s <= counter.last_s:
            return []
        starts_late = not self.has_history and not self._is_near(self.since_s, reading.time_s)
        if starts_late and isinstance(counter, Objects):  # The device may have lost the rest.
            counter.give_up(reading.time_s)
        self.has_history = True
        self._take(reading)
        return self._close(reading.sensor, reading.time_s)

    def keep_live(self, reading: Tally) -> None:
        if len(self.live) < MAX_LIVE_READINGS and not (
            self.live and self.live[-1].time_s >= self._edge_s()
        ):
            self.live.append(reading)

    def complete(self, first_live: Count) -> list[Count] | None:
        """Return the gap's last intervals, now that a live count has been made.

        They are part history and part live. Return None while history may still come.
        """
        self.live_from_s = min(self.live_from_s, first_live.time_s)
        if not self._has_caught_up():
            return [] if first_live.time_s - self.back_s > AWAIT_HISTORY_S else None
        if len(self.live) >= MAX_LIVE_READINGS:
            return []
        for reading in self.live:
            self._take(reading)
        return self._close(first_live.sensor, min(self._edge_s(), self.live_from_s))

    def _has_caught_up(self) -> bool:
        counter, present = self.counter, next(iter(self.live), None)
        total = counter.total if isinstance(counter, Totals) else None
        is_level = isinstance(present, Total) and present.total == total
        return self.has_history and (is_level or self._is_near(counter.last_s, self.back_s))

    def _is_near(self, earlier_s: float, later_s: float) -> bool:
        return later_s - earlier_s <= LONGEST_GAP * self.counter.intervals.length_s

    def _edge_s(self) -> float:
        """Return the end of the interval in which the device came back."""
        intervals = self.counter.intervals
        return intervals.start_s(intervals.number(self.back_s) + 1)

    def _take(self, reading: Tally) -> None:
        counter = self.counter
        if isinstance(counter, Totals) and isinstance(reading, Total):
            counter.take(reading)
        if isinstance(counter, Objects) and isinstance(reading, Sighting | Passage):
            counter.take(reading)

    def _close(self, sensor: str, until_s: float) -> list[Count]:
        counter = self.counter
        if isinstance(counter, Totals) and counter.wait_s is None:
            until_s = min(until_s, counter.complete_s)
        return counter.close(sensor, until_s)
