"""Tell from a sensor's own readings whether it is broken. This needs no model, but uses one.

The rules are those that road agencies apply to 30 s freeway loops, scaled to the sensor's interval
and traffic. `fit` runs them over the history too.
"""

from math import inf, lgamma, log, sqrt
from typing import Literal

from msgspec import Struct

from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S
from kerbwatch.counts.calendar import QUARTER_S, Moment

Fault = Literal[
    "impossible",
    "chattering",
    "stuck_at_zero",
    "stuck",
    "locked_on",
    "stuck_occupancy",
    "flow_without_occupancy",
]

FULL_DOUBT = 5.0
LANE_LIMIT_PER_H = 4560  # 38 vehicles in 30 s.
ANY_LIMIT_PER_H = 30_000  # For a sensor of which nothing is known yet.
MAX_SPEED_KMH = 300
LOCKED_PCT = 99.0
_QUIET_LIMIT_PER_H, _ABSURD_PER_H = 900, 200_000
_ZERO_S, _ZERO_MISSED = 10 * HOUR_S, 60  # A shorter run of zeros is taken for a closure.
_NEVER_COUNTED_S = DAY_S
_STUCK_S, _STUCK_SURPRISE, _MAX_SURPRISE = HOUR_S, 24.0, 6.0  # In nats.
_FLAT_S, _FLAT_LEAST, _FLAT_SIGMAS = 10.0 * HOUR_S, 100.0, 0.3
_LOCKED_S = 30 * MINUTE_S
_SAME_OCCUPANCY_S, _SAME_OCCUPANCY_PCT = 4 * HOUR_S, 5.0
_UNOCCUPIED_S, _UNOCCUPIED_PER_H = HOUR_S, 200  # Lighter traffic may round to 0%.
_CLEAR_S, _MAX_CLEAR_S, _RELAPSE_S = 1.0 * HOUR_S, 3.0 * DAY_S, 7 * DAY_S


def chatter_limit(peak: float, span_s: float) -> float:
    """Return the count beyond which a fitted sensor is chattering, from one it seldom exceeds."""
    # A quiet lane can chatter at rates that a main road carries.
    quiet = max(_QUIET_LIMIT_PER_H * max(span_s, QUARTER_S) / HOUR_S, 15 * peak)
    return min(_over_capacity(peak, span_s), quiet)


def _over_capacity(peak: float, span_s: float) -> float:
    lane = LANE_LIMIT_PER_H * span_s / HOUR_S
    # A crowd can fill an hour several times over, but hardly a single minute at one stroke.
    return max(lane, (2.5 if span_s <= MINUTE_S else 6.0) * peak)


class Health(Struct, array_like=True, gc=False):
    fault: Fault | None = None
    since_s: float = 0.0  # When the fault began.
    seen_s: float = -inf  # When it last showed.
    clear_s: float = 0.0  # How long it must stay away; longer after each relapse.
    good_s: float = 0.0
    value: float = -1.0  # The run of equal counts,
    run_s: float = 0.0
    surprise: float = 0.0  # and how unlikely it is; for zeros, how many were expected.
    level: float = -1.0  # The run of nearly equal counts.
    flat_s: float = 0.0
    occupancy_pct: float = -1.0
    same_occupancy_s: float = 0.0
    locked_s: float = 0.0
    unoccupied_s: float = 0.0

    def check(
        self,
        time_s: float,
        span_s: float,
        count: float,
        occupancy_pct: float | None,
        speed_kmh: float | None,
        usual: float | None,
        limit: float,
        queued: bool = False,
    ) -> float:
        """Take a reading, and set or clear `fault`. `usual` is the count's mean, if known.

        The count is NaN from a sensor that doesn't count. A sensor that is `queued` may well stand
        or repeat itself, so that is no fault until the queue has ended.

        Return the doubt in this reading, which grows with each unlikely repeat up to `FULL_DOUBT`.
        """
        found: tuple[Fault, float] | None = None
        doubt = 0.0
        if count != self.value:
            self.value, self.run_s, self.surprise = count, span_s, 0.0
        else:
            found = self._repeated(span_s, count, usual)
            if count:
                doubt = min(0.6 * self.surprise - 1.6, FULL_DOUBT)
        if not count >= _FLAT_LEAST or abs(count - self.level) > _FLAT_SIGMAS * sqrt(count):
            self.level, self.flat_s = count, span_s
        else:
            self.flat_s += span_s
            if self.flat_s >= _FLAT_S:
                found = found or ("stuck", self.flat_s)
        if occupancy_pct is not None:
            found = self._occupied(span_s, count, occupancy_pct) or found
        if queued and (found is None or found[0] in ("stuck", "locked_on", "stuck_occupancy")):
            found, doubt = None, 0.0
        if count < 0.0 or (speed_kmh is not None and count != 0 and speed_kmh > MAX_SPEED_KMH):
            found = "impossible", span_s
        elif count > limit:
            found = (
                "chattering" if count * HOUR_S < _ABSURD_PER_H * span_s else "impossible",
                span_s,
            )

        if found:
            self._fail(found[0], time_s + span_s, found[1])
            return FULL_DOUBT
        if self.fault:
            # Zeros are no sign of life, nor is a value that is still repeating.
            self.good_s += span_s if count != 0 and self.run_s <= span_s else 0.0
            if self.good_s >= self.clear_s:
                self.fault = None
        return doubt

    def _repeated(
        self, span_s: float, count: float, usual: float | None
    ) -> tuple[Fault, float] | None:
        self.run_s += span_s
        if count == 0:
            self.surprise += _ZERO_MISSED * span_s / _NEVER_COUNTED_S if usual is None else usual
            if self.run_s >= _ZERO_S and self.surprise >= _ZERO_MISSED:
                return "stuck_at_zero", self.run_s
        elif 0 < count < 1e9:
            # With a model, the mean is taken halfway: a real change of level may explain the rest.
            mean = count if usual is None else (count + usual) / 2
            chance = mean - count * log(mean) + lgamma(count + 1)
            self.surprise += min(chance, _MAX_SURPRISE if count > 3 else 1.5)
            if self.run_s >= _STUCK_S * (1 + (span_s > 300)) and self.surprise >= _STUCK_SURPRISE:
                return "stuck", self.run_s
        return None

    def _occupied(self, span_s: float, count: float, pct: float) -> tuple[Fault, float] | None:
        same = pct == self.occupancy_pct and pct >= _SAME_OCCUPANCY_PCT
        self.same_occupancy_s = self.same_occupancy_s + span_s if same else 0.0
        self.occupancy_pct = pct
        self.locked_s = self.locked_s + span_s if pct >= LOCKED_PCT else 0.0
        if pct > 0:
            self.unoccupied_s = 0.0
        elif count * HOUR_S >= _UNOCCUPIED_PER_H * span_s:
            self.unoccupied_s += span_s
        if not 0 <= pct <= 100.5:
            return "impossible", span_s
        if self.locked_s >= _LOCKED_S:
            return "locked_on", self.locked_s
        if self.same_occupancy_s >= max(_SAME_OCCUPANCY_S, 8 * span_s):
            return "stuck_occupancy", self.same_occupancy_s + span_s
        if self.unoccupied_s >= max(_UNOCCUPIED_S, 2 * span_s):
            return "flow_without_occupancy", self.unoccupied_s
        return None

    def _fail(self, fault: Fault, end_s: float, lasted_s: float) -> None:
        if self.fault is None:
            relapse = end_s - self.seen_s < _RELAPSE_S
            self.clear_s = min(6 * self.clear_s, _MAX_CLEAR_S) if relapse else _CLEAR_S
            self.since_s = max(end_s - lasted_s, self.seen_s)
        self.fault, self.seen_s, self.good_s = fault, end_s, 0.0


class Habit(Struct, array_like=True, gc=False):
    """What stands in for a model at a sensor that has none: its recent rates, per hour."""

    rates: list[float] = []  # By three-hour block, on work days and on days off; -1 if unknown.
    peak: float = 0.0
    readings: int = 0

    def usual(self, moment: Moment, span_s: float) -> float | None:
        if not self.rates:
            return None
        cell = _cell(moment)
        rate = self.rates[cell] if self.rates[cell] >= 0 else self.rates[cell ^ 1]
        return rate * span_s / HOUR_S if rate >= 0 else None

    def limit(self, span_s: float) -> float:
        anything = ANY_LIMIT_PER_H * span_s / HOUR_S
        if self.readings < 24:
            return anything
        return min(_over_capacity(self.peak * span_s / HOUR_S, span_s), anything)

    def learn(self, moment: Moment, span_s: float, count: float) -> None:
        rate, cell = count * HOUR_S / span_s, _cell(moment)
        self.peak = max(rate, self.peak * (1 - min(span_s / (30 * DAY_S), 1.0)))
        self.readings += 1
        if count == 0 and not self.rates:
            return
        self.rates = self.rates or [-1.0] * 16
        before = self.rates[cell]
        share = min(span_s / (9 * HOUR_S), 1.0)
        self.rates[cell] = rate if before < 0 else before + share * (rate - before)


def _cell(moment: Moment) -> int:
    return moment.hour // 3 * 2 + moment.day_off
