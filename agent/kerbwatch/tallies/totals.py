"""Turn a running total into counts, through resets, wraps and false samples.

A rise is shared evenly over the time since the last sample. Where that time is long, or the total
did anything but rise, the intervals concerned are left missing.
"""

from math import inf

from msgspec import Struct

from kerbwatch.core.readings import Count, Total
from kerbwatch.core.times import HOUR_S, MINUTE_S
from kerbwatch.tallies.intervals import Intervals
from kerbwatch.tallies.objects import IN_TRANSIT_S

USUAL_INTERVALS_S = (60.0, 300.0, 600.0, 900.0, 1800.0, 3600.0)
WRAPS_AT = (2**16, 2**31, 2**32)
MAX_PER_S = 10.0  # Sixteen full lanes. A faster rise is a preset or a false sample.
SLACK = 20.0
FEW = 3  # A device that reports each crossing rises by no more than this.
STEPS_KEPT = 4
LONGEST_GAP = 1.5  # In intervals, or in the device's own reporting periods.
JITTER = 0.02  # A sample this share of an interval from an edge is taken as being on it.


class Totals(Struct, array_like=True, tag="totals"):
    intervals: Intervals
    on_change: bool
    wanted_s: float | None  # The interval of the config or the model, if either has one.
    last_s: float = -inf  # The latest sample's time, whether it was believed or not.
    total: float = 0.0
    total_s: float = -inf
    complete_s: float = -inf  # How far the samples alone show the intervals to be complete.
    reset_s: float | None = None
    doubted: tuple[float, float] | None = None  # A sample's time and total, until the next decides.
    abandoned: float = inf  # The total before the last fall, in case the device returns to it.
    steps: list[tuple[float, float]] = []  # The latest spans between samples, and their rises.

    @property
    def wait_s(self) -> float | None:
        """How long after an interval's end silence shows that it is complete; None for never."""
        if not self.on_change or not self.steps or self.doubted:
            return None
        if self.reports_each_crossing:
            return IN_TRANSIT_S
        return IN_TRANSIT_S + LONGEST_GAP * min(self.longest_step_s, HOUR_S)

    @property
    def reports_each_crossing(self) -> bool:
        return self.on_change and all(rise <= FEW for _, rise in self.steps)

    @property
    def longest_step_s(self) -> float:
        return max(span_s for span_s, _ in self.steps)

    def take(self, reading: Total) -> None:
        if reading.time_s <= self.last_s:  # A late sample would look like a reset.
            went_back = reading.time_s < self.last_s and reading.reset_s == self.reset_s
            if self.on_change and went_back and reading.total > self.total:
                self.intervals.give_up(self.last_s)  # Its clock went back: this is no empty road.
            return
        if self.total_s > -inf:
            self._pick_interval(reading)
        before_s = self.doubted[0] if self.doubted else self.total_s
        time_s = max(
            self._on_edge_s(reading.time_s, reading.time_s - self.last_s), before_s + 0.001
        )
        self.last_s = reading.time_s
        reset_s, was_reset_s = reading.reset_s, self.reset_s
        self.reset_s = was_reset_s if reset_s is None else reset_s
        if self.total_s == -inf:
            self._start_run(time_s, reading.total)
        elif None not in (reset_s, was_reset_s) and reset_s != was_reset_s:
            self._take_after_reset(time_s, reading.total, reset_s or 0.0)
        else:
            if self.doubted:
                self._decide(*self.doubted, time_s, reading.total)
            self._take(time_s, reading.total)

    def close(self, sensor: str, until_s: float) -> list[Count]:
        return self.intervals.close(sensor, until_s) if until_s > -inf else []

    def give_up(self, until_s: float) -> None:
        self.intervals.give_up(until_s)

    def forget_total(self) -> None:
        """Make the next sample a baseline."""
        self.total_s, self.doubted = -inf, None

    def _take(self, time_s: float, total: float) -> None:
        rise = self._rise(time_s, total)
        if rise is None or (total == 0 and self.total > 0):  # A wrap to 0 looks like a false 0.
            self.doubted = time_s, total
        else:
            self._rise_to(time_s, total, rise)

    def _take_after_reset(self, time_s: float, total: float, reset_s: float) -> None:
        if not self.total_s <= reset_s <= time_s:
            self._start_run(time_s, total)
            return
        was_watched = self.reports_each_crossing and reset_s - self.total_s <= HOUR_S
        if not was_watched and reset_s > self.total_s:
            self.intervals.give_up(reset_s)
        self.total_s, self.total, self.doubted, self.abandoned = reset_s, 0.0, None, inf
        if time_s > reset_s:
            self._take(time_s, total)
        else:
            self.total = total

    def _decide(self, doubted_s: float, doubted: float, time_s: float, total: float) -> None:
        """Settle by the next sample whether a strange one was false, or began a new run."""
        self.doubted = None
        old_rise = self._rise(time_s, total)
        wrapped = self._rise(doubted_s, doubted)
        if wrapped is not None and total < self.total:
            self._rise_to(doubted_s, doubted, wrapped)
            return
        if old_rise is not None:
            per_s = self._per_s()
            old_error = abs(old_rise / (time_s - self.total_s) - per_s)
            new_error = abs((total - doubted) / (time_s - doubted_s) - per_s)
            if total < doubted or old_error <= new_error:
                return
        before = self.total
        self._start_run(doubted_s, doubted)
        self.abandoned = before if doubted < before / 2 else inf

    def _rise(self, time_s: float, total: float) -> float | None:
        """Return how many passed since the last believed sample, unless that makes no sense."""
        span_s, rise = time_s - self.total_s, total - self.total
        likely = 2 * self._per_s() * span_s + SLACK
        if rise < 0:
            return next((rise + top for top in WRAPS_AT if 0 <= rise + top <= likely), None)
        if self.total < self.abandoned / 2 and total >= self.abandoned and rise > likely:
            return None
        return rise if rise <= max(MAX_PER_S * span_s + SLACK, likely) else None

    def _rise_to(self, time_s: float, total: float, rise: float) -> None:
        intervals, from_s = self.intervals, self.total_s
        is_prompt = time_s - from_s <= self._longest_gap_s()
        if self.on_change and rise <= FEW:
            intervals.add(time_s if self.reports_each_crossing else time_s - 0.001, rise)
        elif is_prompt and not (intervals.any_closed and intervals.open_from_s > from_s):
            intervals.spread(from_s, time_s, rise)
        else:
            intervals.give_up(time_s)
        if is_prompt:  # After a long silence, the source's time tells if the road was empty.
            self.complete_s = time_s
        self.steps = [*self.steps, (time_s - from_s, rise)][-STEPS_KEPT:]
        self.total_s, self.total = time_s, total
        if total >= self.abandoned / 2:
            self.abandoned = inf

    def _start_run(self, time_s: float, total: float) -> None:
        self.intervals.give_up(time_s)
        self.total_s, self.total, self.doubted, self.abandoned = time_s, total, None, inf

    def _per_s(self) -> float:
        span_s = sum(span_s for span_s, _ in self.steps)
        return sum(rise for _, rise in self.steps) / span_s if span_s else 0.0

    def _longest_gap_s(self) -> float:
        is_settled = len(self.steps) >= STEPS_KEPT - 1
        period_s = min(span_s for span_s, _ in self.steps) if is_settled else 0.0
        return LONGEST_GAP * max(self.intervals.length_s, min(period_s, HOUR_S))

    def _on_edge_s(self, time_s: float, span_s: float) -> float:
        """Keep a device that reports once an interval from blurring its intervals by jitter."""
        length_s, edge_s = self.intervals.length_s, self.intervals.nearest_edge_s(time_s)
        is_periodic = span_s > length_s / 2 and not (self.steps and self.reports_each_crossing)
        return edge_s if is_periodic and abs(edge_s - time_s) <= JITTER * length_s else time_s

    def _pick_interval(self, reading: Total) -> None:
        """Follow the device's own period, where no interval is wanted or it is too slow for it."""
        span_s, length_s = reading.time_s - self.last_s, self.intervals.length_s
        steps = [*self.steps, (span_s, reading.total - self.total)]
        spans_s = [each_s for each_s, _ in steps]
        is_periodic = not self.on_change or all(rise > FEW for _, rise in steps)
        if len(steps) > STEPS_KEPT and max(spans_s) < length_s:
            length_s = min(length_s, self._interval_for_s(max(spans_s)))
        elif is_periodic and len(steps) >= (STEPS_KEPT - 1 if self.wanted_s or self.steps else 1):
            length_s = max(length_s, self._interval_for_s(min(spans_s)))
        if length_s != self.intervals.length_s:
            self.intervals = self.intervals.resized(length_s, self.total_s - JITTER * length_s)
            self.total_s = self._on_edge_s(self.total_s, span_s)
            self.intervals.give_up(self.total_s)

    def _interval_for_s(self, period_s: float) -> float:
        usual_s = max((s for s in USUAL_INTERVALS_S if s <= 1.1 * period_s), default=MINUTE_S)
        if self.wanted_s and usual_s <= LONGEST_GAP * self.wanted_s:
            return self.wanted_s
        return float(usual_s)
