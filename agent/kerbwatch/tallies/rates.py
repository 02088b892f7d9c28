"""Turn hourly rates into counts, taking one window an interval since sliding ones overlap."""

from math import inf

from msgspec import Struct

from kerbwatch.core.readings import Count, Rate
from kerbwatch.core.times import HOUR_S
from kerbwatch.tallies.intervals import Intervals

EARLY = 0.1  # A window may start this share of an interval before the one that it stands for.


class Rates(Struct, array_like=True, tag="rates"):
    intervals: Intervals
    last_s: float = -inf

    def take(self, reading: Rate) -> list[Count]:
        intervals = self.intervals
        number = intervals.number(reading.time_s + EARLY * intervals.length_s)
        self.last_s = max(self.last_s, reading.time_s)
        if number < intervals.first_open:
            return []
        intervals.first_open = number + 1
        count = round(reading.rate_per_h * intervals.length_s / HOUR_S, 3)
        return [Count(reading.sensor, intervals.start_s(number), count, intervals.length_s)]
