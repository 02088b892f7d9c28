"""The usual running times and waits along one path, for each part of the week."""

from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

STRETCH_M = 100.0
LAYOVER_S = 600.0  # A wait that is free wherever a bus may be lying over.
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
