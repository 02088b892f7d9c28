"""Bring counts to the interval that their sensor was fitted at.

Finer counts are added up, and an interval with parts missing is scaled up from those that came, or
left out if under half did. A coarser count is shared out as the usual week would share it.
"""

from collections.abc import Callable
from math import ceil, floor

from msgspec import Struct

from kerbwatch.core.readings import Count

SAME_INTERVAL = 0.05  # Intervals that differ by less than this share are the same.
_MIN_COVER = 0.5
_MAX_SHARES = 3000
_NO_VEHICLE = 1e-6


class Partial(Struct, array_like=True, gc=False):
    """A fitted interval that is being filled."""

    start_s: float
    step_s: int
    covered_s: float = 0.0
    count: float = 0.0
    lowest: float = 0.0
    occupied: float = 0.0  # Percent times seconds,
    occupied_s: float = 0.0  # and the seconds.
    speeds: float = 0.0  # km/h times vehicles,
    speeders: float = 0.0  # and the vehicles.

    def add(self, reading: Count, count: float, seconds: float) -> None:
        self.covered_s += seconds
        self.count += count
        self.lowest = min(self.lowest, reading.count)
        if reading.occupancy_pct is not None:
            self.occupied += reading.occupancy_pct * seconds
            self.occupied_s += seconds
        if reading.speed_kmh is not None and not count < 0:
            # Without vehicles to weigh them by, speeds are kept for want of any others.
            weight = count if count > 0 else _NO_VEHICLE ** (1 + (reading.speed_kmh == 0))
            self.speeds += reading.speed_kmh * weight
            self.speeders += weight

    def whole(self, sensor: str) -> list[Count]:
        cover = self.covered_s / self.step_s
        if cover < _MIN_COVER:
            return []
        # A negative part must not hide in the sum.
        count = self.lowest or self.count / (1.0 if cover > 1 - SAME_INTERVAL else cover)
        occupancy_pct = self.occupied / self.occupied_s if self.occupied_s else None
        speed_kmh = self.speeds / self.speeders if self.speeders else None
        return [Count(sensor, self.start_s, count, self.step_s, occupancy_pct, speed_kmh)]


def resample(
    partials: dict[str, Partial],
    reading: Count,
    span_s: float,
    step_s: int,
    phase_s: float,
    usual_at: Callable[[float], float],
) -> list[Count]:
    """Add a reading to its sensor's entry in `partials`, and return the intervals that it ends."""
    slack_s = min(span_s, step_s) / 10
    end_s = reading.time_s + span_s
    first = floor((reading.time_s + slack_s - phase_s) / step_s)
    beyond = max(ceil((end_s - slack_s - phase_s) / step_s), first + 1)
    if beyond - first > _MAX_SHARES:
        return []
    starts = [phase_s + step_s * number for number in range(first, beyond)]
    seconds = [min(end_s, s + step_s) - max(reading.time_s, s) for s in starts]
    weights = [1.0]
    if len(starts) > 1:
        middles = (start_s + step_s / 2 for start_s in starts)
        weights = [part * (usual_at(m) + 0.01) for m, part in zip(middles, seconds, strict=True)]
    total = sum(weights)

    done: list[Count] = []
    for start_s, part_s, weight in zip(starts, seconds, weights, strict=True):
        partial = partials.pop(reading.sensor, None)
        if partial is None or (partial.start_s, partial.step_s) != (start_s, step_s):
            if partial and partial.step_s == step_s:
                done += partial.whole(reading.sensor)
            partial = Partial(start_s, step_s)
        partial.add(reading, reading.count * weight / total, part_s)
        if end_s >= start_s + step_s - slack_s:
            done += partial.whole(reading.sensor)
        else:
            partials[reading.sensor] = partial
    return done
