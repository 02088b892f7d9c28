"""Count objects that are reported one by one: a camera's sightings, or a loop's passages."""

import hashlib
from math import inf

from msgspec import Struct

from kerbwatch.core.readings import Count, Passage, Sighting
from kerbwatch.core.times import MINUTE_S
from kerbwatch.tallies.intervals import Intervals

MAX_REMEMBERED = 256
REMEMBER_S = 15 * MINUTE_S
MAX_LATE_S = 5 * MINUTE_S  # An object whose interval closed longer ago is left out.
IN_VIEW_S = 60.0  # A camera dates an object by its first sight, and reports it at its last.
IN_TRANSIT_S = 10.0


class Objects(Struct, array_like=True, tag="objects"):
    intervals: Intervals
    last_s: float = -inf
    recent: dict[int, float] = {}  # A hash of each object counted lately -> its latest time.
    forgotten_s: float = -inf  # A report no later than this may be a repeat.
    is_loop: bool = False
    on_since_s: float | None = None
    clears: bool = False  # Whether it sends `off` too, without which there is no occupancy.

    @property
    def wait_s(self) -> float | None:
        """How long after an interval's end silence shows that it is complete."""
        return IN_TRANSIT_S if self.is_loop else IN_VIEW_S

    def take(self, reading: Sighting | Passage) -> None:
        if self.last_s < reading.time_s < self.intervals.open_from_s - MAX_LATE_S:
            # Even its newest object comes too late to be counted, so a zero might be false.
            self.intervals.give_up(self.intervals.open_from_s + 1)
        if isinstance(reading, Sighting):
            digest = hashlib.blake2s(reading.object_id.encode(), digest_size=6).digest()
            self._count(int.from_bytes(digest), reading.time_s)
        else:
            self.is_loop = True
            # An `on` counts even after another: the gap was too short to be logged.
            is_new = reading.occupied and self._count(round(reading.time_s * 1000), reading.time_s)
            if is_new and reading.time_s < self.last_s - MAX_LATE_S:  # Its clock went back.
                self.last_s, self.on_since_s = reading.time_s, None
            if reading.time_s >= self.last_s:
                self._switch(reading)
        self.last_s = max(self.last_s, reading.time_s)

    def close(self, sensor: str, until_s: float) -> list[Count]:
        intervals = self.intervals
        edge_s = intervals.start_s(intervals.number(until_s))
        if edge_s <= intervals.open_from_s:
            return []
        if self.on_since_s is not None and self.on_since_s < edge_s:
            intervals.occupy(self.on_since_s, edge_s)
            self.on_since_s = edge_s
        self._forget_before(edge_s - REMEMBER_S)
        return intervals.close(sensor, until_s, with_occupancy=self.clears)

    def give_up(self, until_s: float) -> None:
        self.intervals.give_up(until_s)
        if self.last_s < until_s:
            self.on_since_s = None

    def _count(self, key: int, time_s: float) -> bool:
        """Count an object unless it may be a repeat, and return whether it was new."""
        if key in self.recent:
            self.recent[key] = max(self.recent[key], time_s)
            return False
        if time_s <= self.forgotten_s:
            return False
        self.recent[key] = time_s
        if len(self.recent) > MAX_REMEMBERED:
            oldest = min(self.recent, key=self.recent.__getitem__)
            self.forgotten_s = max(self.forgotten_s, self.recent.pop(oldest))
        if time_s >= self.intervals.open_from_s - MAX_LATE_S:
            self.intervals.add(time_s, 1)
        return True

    def _switch(self, passage: Passage) -> None:
        if self.on_since_s is not None:
            self.intervals.occupy(self.on_since_s, passage.time_s)
        self.on_since_s = passage.time_s if passage.occupied else None
        self.clears |= not passage.occupied

    def _forget_before(self, time_s: float) -> None:
        for key in [key for key, seen_s in self.recent.items() if seen_s < time_s]:
            self.forgotten_s = max(self.forgotten_s, self.recent.pop(key))
