"""Learn the longest wait that is usual at each point of a main path, by type of day and hour."""

from collections import defaultdict
from datetime import tzinfo
from itertools import pairwise

import numpy as np

from kerbwatch.buses.headways import DAY_TYPES, POINTS, points_passed, slot_of
from kerbwatch.core.times import HOUR_S, MINUTE_S
from kerbwatch_exporters.fit.buses.detectors.base import PathHistory, PathModel

NO_SERVICE_S = 2 * HOUR_S  # Where a longer wait is usual, nothing is watched.
_DAYS = ("weekdays", "Saturdays", "Sundays")
_SAMPLE_S = 10 * MINUTE_S


def fit_headways(history: PathHistory) -> PathModel:
    """The waits are infinite where there is no service, or no history."""
    number, path, trips, zone = history.number, history.path, history.trips, history.zone
    passed_s: list[list[float]] = [[] for _ in POINTS]
    for trip in trips:
        for before, place in pairwise(place for place in trip if place.path == number):
            for point in points_passed(path, before, place):
                passed_s[point].append(place.time_s)
    waits_s = np.stack([_usual_s(sorted(times_s), zone) for times_s in passed_s], axis=2)
    unseen = [name for name, own in zip(_DAYS, waits_s, strict=True) if np.isinf(own).all()]
    if len(unseen) == DAY_TYPES:
        return PathModel(
            lacks="service_gap needs 3 hours in which buses come at most 2 hours apart"
        )
    kind = f"service_gap (not on {' or '.join(unseen)})" if unseen else "service_gap"
    return PathModel(arrays={"longest_waits_s": waits_s.astype(np.float32)}, raises=kind)


def _usual_s(passed_s: list[float], zone: tzinfo) -> np.ndarray:
    days: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.full(24, np.nan))
    for last_s, next_s in pairwise(passed_s):
        if next_s - last_s <= NO_SERVICE_S:
            for time_s in [*np.arange(last_s, next_s, _SAMPLE_S).tolist(), next_s]:
                day, day_type, hour = slot_of(time_s, zone)
                days[day, day_type][hour] = np.fmax(days[day, day_type][hour], next_s - last_s)
    usual_s = np.full((DAY_TYPES, 24), np.inf)
    for day_type in range(DAY_TYPES):
        own = [np.nan_to_num(row, nan=np.inf) for (_, t), row in days.items() if t == day_type]
        if own:
            # The middle day, so that neither a bad day nor an extra service sets the limit.
            usual_s[day_type] = np.sort(own, axis=0)[len(own) // 2]
    # Timetables thin out, begin and end within an hour, and not on every day alike.
    return np.max([np.roll(usual_s, shift, axis=1) for shift in (-1, 0, 1)], axis=0)
