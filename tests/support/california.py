"""California algorithm #7 (Payne and Tignor, 1978), the usual baseline for freeway incidents."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kerbwatch.core.times import HOUR_S, MINUTE_S

_DIFFERENCE_PCT, _RATIO, _DOWNSTREAM_PCT = 8.1, 0.313, 16.8
_VEHICLE_M = 6.5


class Alarm(NamedTuple):
    road: str
    position_m: float  # Of the upstream station.
    opened_s: float


def california_7(history):
    """Return its alarms. Where no occupancy is sent, it is estimated from count and speed."""
    rows = history.counts.merge(history.sites[["sensor", "road", "position_m"]], on="sensor")
    per_h = rows["count"] * HOUR_S / rows["interval_s"]
    estimate = (per_h * _VEHICLE_M / (10 * rows["speed_kmh"])).where(per_h > 0, 0).clip(upper=100)
    rows["occupancy_pct"] = rows["occupancy_pct"].fillna(estimate)
    rows["end_s"] = (rows["time_s"] // MINUTE_S + 1) * MINUTE_S
    alarms = []
    for road, own in rows.groupby("road"):
        minutes = own.pivot_table("occupancy_pct", "end_s", "position_m")
        unbroken = np.diff(minutes.index, prepend=0) == MINUTE_S
        for here, there in pairwise(minutes.columns):
            state = "free"
            for end_s, follows, up, down in zip(
                minutes.index, unbroken, minutes[here], minutes[there], strict=True
            ):
                holds = up > 0 and (up - down) / up >= _RATIO
                if state != "free" and follows and holds:
                    if state == "tentative":
                        alarms.append(Alarm(road, here, end_s))
                    state = "incident"
                elif holds and up - down >= _DIFFERENCE_PCT and down < _DOWNSTREAM_PCT:
                    state = "tentative"
                else:
                    state = "free"
    return alarms
