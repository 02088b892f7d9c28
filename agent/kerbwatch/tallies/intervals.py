"""One sensor's open intervals: what has been counted in each, until it is closed or given up."""

from collections.abc import Iterator
from math import ceil, floor

from msgspec import Struct

from kerbwatch.core.readings import Count


class Intervals(Struct, array_like=True):
    """Equal intervals, numbered from the epoch. Each is closed once, in order, or never."""

    length_s: float
    offset_s: float  # From UTC. It keeps hours on the local clock, where that is half an hour off.
    first_open: int
    first_known: int  # Those before it can't be known.
    counts: dict[int, float] = {}
    occupied_s: dict[int, float] = {}

    @classmethod
    def starting(cls, time_s: float, length_s: float, offset_s: float) -> "Intervals":
        """Return intervals of which the one that holds `time_s` is the first."""
        first = floor((time_s + offset_s) / length_s)
        return cls(length_s, offset_s, first, first)

    def resized(self, length_s: float, from_s: float) -> "Intervals":
        """Return intervals of another length, which overlap none that has been closed."""
        from_s = max(from_s, self.open_from_s) if self.any_closed else from_s
        intervals = self.starting(from_s, length_s, self.offset_s)
        intervals.give_up(from_s)
        return intervals

    @property
    def any_closed(self) -> bool:
        return self.first_open > self.first_known

    def number(self, time_s: float) -> int:
        return floor((time_s + self.offset_s) / self.length_s)

    def start_s(self, number: int) -> float:
        return number * self.length_s - self.offset_s

    def nearest_edge_s(self, time_s: float) -> float:
        return self.start_s(self.number(time_s + self.length_s / 2))

    @property
    def open_from_s(self) -> float:
        return self.start_s(self.first_open)

    def add(self, time_s: float, amount: float) -> None:
        """Count at a time. If its interval has closed, the next takes it, so that none is lost."""
        number = self.number(time_s)
        if amount and number >= self.first_known:
            number = max(number, self.first_open)
            self.counts[number] = self.counts.get(number, 0.0) + amount

    def spread(self, from_s: float, until_s: float, amount: float) -> None:
        """Share an amount evenly over a span, in whole numbers that add up to it."""
        given = 0.0
        for _, start_s, end_s in self._overlaps(from_s, until_s):
            share = (end_s - from_s) / (until_s - from_s)
            so_far = amount if end_s == until_s else min(amount, round(amount * share))
            self.add(start_s, so_far - given)
            given = so_far

    def occupy(self, from_s: float, until_s: float) -> None:
        for number, start_s, end_s in self._overlaps(max(from_s, self.open_from_s), until_s):
            self.occupied_s[number] = self.occupied_s.get(number, 0.0) + end_s - start_s

    def give_up(self, until_s: float) -> None:
        """Leave missing every open interval that starts before a time."""
        self.first_known = max(self.first_known, ceil((until_s + self.offset_s) / self.length_s))
        self.first_open = max(self.first_open, self.first_known)
        self.counts = {n: v for n, v in self.counts.items() if n >= self.first_open}
        self.occupied_s = {n: v for n, v in self.occupied_s.items() if n >= self.first_open}

    def close(self, sensor: str, until_s: float, with_occupancy: bool = False) -> list[Count]:
        """Return the counts of the intervals that end by a time, zeros included."""
        closed = []
        for number in range(self.first_open, self.number(until_s)):
            share = self.occupied_s.pop(number, 0.0) / self.length_s
            occupancy_pct = round(100 * share, 2) if with_occupancy else None
            count = round(self.counts.pop(number, 0.0), 6)
            closed.append(Count(sensor, self.start_s(number), count, self.length_s, occupancy_pct))
            self.first_open = number + 1
        return closed

    def _overlaps(self, from_s: float, until_s: float) -> Iterator[tuple[int, float, float]]:
        for number in range(self.number(from_s), self.number(until_s) + 1):
            start_s = max(from_s, self.start_s(number))
            end_s = min(until_s, self.start_s(number + 1))
            if end_s > start_s:
                yield number, start_s, end_s
