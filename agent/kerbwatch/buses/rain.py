"""Remember how hard it rained when, from readings that come in any order."""

from bisect import bisect_right
from collections.abc import Iterable

from kerbwatch.core.times import HOUR_S

STALE_S = 2 * HOUR_S
MAX_READINGS = 500
MAX_MM_PER_H = 500.0  # Beyond any hour on record; gauges send 999 and the like for "unknown".


class Rainfall:
    """Rain in mm/h by time. It is 0 where no reading is recent."""

    def __init__(self, readings: Iterable[tuple[float, float]] = ()) -> None:
        self.readings = {at_s: mm for at_s, mm in readings if 0 <= mm <= MAX_MM_PER_H}
        self._times_s = sorted(self.readings)

    def add(self, time_s: float, mm_per_h: float) -> None:
        if 0 <= mm_per_h <= MAX_MM_PER_H:
            self.readings.setdefault(time_s, mm_per_h)
            # The first to arrive goes first, so a wrong clock's readings can't stay for good.
            if len(self.readings) > MAX_READINGS:
                del self.readings[next(iter(self.readings))]
            self._times_s = sorted(self.readings)

    def at(self, time_s: float) -> float:
        index = bisect_right(self._times_s, time_s)
        if not index or time_s - self._times_s[index - 1] > STALE_S:
            return 0.0
        return self.readings[self._times_s[index - 1]]
