"""How far and how fast vehicles move between their fixes."""

from dataclasses import dataclass

import numpy as np

from kerbwatch_exporters.history.cells import Floats, Rows

_METRES_PER_DEGREE = 111_195
_TOP_SPEED_M_PER_S = 70  # 250 km/h.
_GPS_ERROR_M = 300
_FIXES_TO_JUDGE_BY = 100_000


@dataclass(frozen=True)
class Steps:
    """Each move of a vehicle from one fix to its next."""

    starts: Rows
    ends: Rows
    metres: Floats
    seconds: Floats

    @property
    def impossible(self) -> np.ndarray:
        return self.metres > _GPS_ERROR_M + _TOP_SPEED_M_PER_S * self.seconds


def steps_of(vehicles: Rows, time_s: Floats, lat: Floats, lon: Floats) -> Steps:
    """Return the steps among the first fixes that have a position."""
    rows = np.flatnonzero((abs(lat) <= 90) & (abs(lon) <= 180) & ((lat != 0) | (lon != 0)))
    rows = rows[:_FIXES_TO_JUDGE_BY]
    rows = rows[np.lexsort([time_s[rows], vehicles[rows]])]
    same = np.diff(vehicles[rows]) == 0
    starts, ends = rows[:-1][same], rows[1:][same]
    metres = metres_between(lat[starts], lon[starts], lat[ends], lon[ends])
    return Steps(starts, ends, metres, time_s[ends] - time_s[starts])


def metres_between(lat: Floats, lon: Floats, to_lat: Floats, to_lon: Floats) -> Floats:
    """Return the distance as on a flat map, which is near enough to tell near from far."""
    east = ((to_lon - lon + 180) % 360 - 180) * np.cos(np.radians((lat + to_lat) / 2))
    return np.hypot(to_lat - lat, east) * _METRES_PER_DEGREE
