"""Leave out of a history what a gateway's alerts show to have been a fault or an incident.

A change that lasts or keeps coming back stays in, to be learnt. So do slight, short alerts: they
are the tail of ordinary traffic, and thresholds fitted without it would sink with every refit.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from kerbwatch.buses.plane import distance_m
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.tables import History

SERIOUS_S = 4 * HOUR_S
OPEN_AT_MOST_S = 10 * DAY_S  # By then a gateway has taken any change as a new level.
NEW_LEVEL_AT_LEAST_S = 6 * DAY_S  # For events that give no ending.
RECURRING_DAYS, RECURRING_SPAN_S, RECURRING_WITHIN_S = 4, 7 * DAY_S, 28 * DAY_S
SAME_PLACE_M = 500.0
_FAULT = "sensor_fault"
_ABSENCES = ("silent", "offline")  # Readings that turn up for such a time are sound.
_OF_SENSORS = ("flow_drop", "flow_surge", "queue")
_OF_BUSES = ("bus_delay", "bus_off_route")


@dataclass(frozen=True)
class Trouble:
    """One episode."""

    subject: str
    kind: str
    route: str | None
    place: tuple[float, float]
    from_s: float
    until_s: float
    is_open: bool
    is_serious: bool
    has_lasted: bool

    def is_like(self, other: "Trouble") -> bool:
        """Whether it was at the same place on a route, or over much the same hours at a sensor."""
        if self.kind in _OF_BUSES:
            return distance_m(*self.place, *other.place) <= SAME_PLACE_M
        own_s, other_s = self.until_s - self.from_s, other.until_s - other.from_s
        after_s = (other.from_s - self.from_s + DAY_S / 2) % DAY_S - DAY_S / 2
        shared_s = min(own_s, after_s + other_s) - max(after_s, 0)
        return shared_s >= max(own_s, other_s) / 2


def without_troubles(history: History, troubles: Sequence[Trouble]) -> History:
    kinds: dict[tuple[str, str | None], list[Trouble]] = defaultdict(list)
    for trouble in troubles:
        where = trouble.route if trouble.kind in _OF_BUSES else trouble.subject
        kinds[trouble.kind, where].append(trouble)
    passing = [
        trouble
        for same in kinds.values()
        for trouble in same
        if trouble.is_serious
        and not trouble.has_lasted
        and (trouble.kind == _FAULT or not _recurs(trouble, same))
    ]
    return replace(
        history,
        counts=_without(history.counts, "sensor", [t for t in passing if t.kind not in _OF_BUSES]),
        fixes=_without(history.fixes, "vehicle", [t for t in passing if t.kind not in _OF_SENSORS]),
    )


def sensors_in_trouble(troubles: Sequence[Trouble]) -> set[str]:
    """Return those whose drop, surge or queue is still open."""
    return {t.subject for t in troubles if t.kind in _OF_SENSORS and t.is_open and not t.has_lasted}


def find_troubles(alerts: pd.DataFrame, history: History) -> Iterator[Trouble]:
    """`alerts` has the events of the gateway that the history is from."""
    times_s = [frame["time_s"].max() for frame in (history.counts, history.fixes) if len(frame)]
    rows: list[Any] = list(alerts.sort_values(["episode", "time_s"]).itertuples())
    for _, own in groupby(rows, lambda event: event.episode):
        events = list(own)
        first, last = events[0], max(events, key=lambda event: (event.ended_s > 0, event.time_s))
        if last.kind not in (_FAULT, *_OF_SENSORS, *_OF_BUSES) or last.fault in _ABSENCES:
            continue
        is_open = pd.isna(last.ended_s)
        until_s = max(times_s, default=0) + HOUR_S if is_open else last.ended_s
        length_s = until_s - first.started_s
        is_long = length_s > (OPEN_AT_MOST_S if is_open else NEW_LEVEL_AT_LEAST_S)
        yield Trouble(
            first.subject,
            last.kind,
            None if pd.isna(first.route) else first.route,
            (first.lat, first.lon),
            first.started_s,
            until_s,
            is_open,
            is_serious=last.kind not in _OF_SENSORS
            or length_s >= SERIOUS_S
            or any(event.severity == "critical" for event in events),
            has_lasted=is_long if pd.isna(last.ending) else last.ending == "new_level",
        )


def _recurs(trouble: Trouble, same: Sequence[Trouble]) -> bool:
    first_s = last_s = trouble.from_s
    days = set()
    for other in same:
        if abs(other.from_s - trouble.from_s) <= RECURRING_WITHIN_S and trouble.is_like(other):
            days.add(other.from_s // DAY_S)
            first_s, last_s = min(first_s, other.from_s), max(last_s, other.from_s)
            if len(days) >= RECURRING_DAYS and last_s - first_s >= RECURRING_SPAN_S:
                return True
    return False


def _without(frame: pd.DataFrame, subject: str, troubles: Sequence[Trouble]) -> pd.DataFrame:
    names, codes = frame[subject].cat.categories, frame[subject].cat.codes.to_numpy()
    time_s, kept = frame["time_s"].to_numpy(), np.ones(len(frame), bool)
    starts = np.searchsorted(codes, np.arange(len(names) + 1))
    for trouble in troubles:
        if trouble.subject in names:
            code = names.get_loc(trouble.subject)
            own = slice(starts[code], starts[code + 1])
            first, beyond = np.searchsorted(time_s[own], [trouble.from_s, trouble.until_s])
            kept[own][first:beyond] = False
    return frame[kept].reset_index(drop=True)
