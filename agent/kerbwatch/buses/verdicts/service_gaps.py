"""Raise `service_gap` for a route on which no bus has passed for far longer than is usual then.

A wait counts only from a passage that was seen, and only while fixes keep coming from its source.
"""

from collections.abc import Mapping
from datetime import tzinfo
from math import inf
from typing import NamedTuple

import numpy as np
from msgspec import structs

from kerbwatch.alerts.episodes import Ending, Episodes, Finding
from kerbwatch.buses.headways import POINTS, Passages, RoutePassages, slot_of
from kerbwatch.buses.routes import Route
from kerbwatch.core.monitor import Scores, ScoreSink
from kerbwatch.core.times import MINUTE_S, spell_duration

CONCERN = "fixes/service-gap"
MARGIN = 2.0  # Times the longest wait that is usual.
MIN_GAP_S = 30 * MINUTE_S
FEED_DEAD_S = 10 * MINUTE_S


class _Wait(NamedTuple):
    share: float  # Of its limit.
    since_s: float
    usual_s: float
    path: int
    point: int


class ServiceGaps:
    def __init__(
        self,
        routes: Mapping[str | None, Route],
        zone: tzinfo,
        episodes: Episodes,
        on_scores: ScoreSink | None,
    ) -> None:
        self.passages = Passages()
        self._routes = routes
        self._zone = zone
        self._episodes = episodes
        self._on_scores = on_scores

    def check(self, source: str, now_s: float) -> None:
        _, day_type, hour = slot_of(now_s, self._zone)
        for name, own in self.passages.routes.items():
            if own.source == source:
                self._judge(name, own, now_s, day_type, hour)

    def feed_lost(self, source: str, at_s: float) -> None:
        summary = "No fixes are coming, so it isn't known whether buses are running."
        for name in [name for name, own in self.passages.routes.items() if own.source == source]:
            self._drop(name, at_s, summary, "data_lost")

    def restore(self, routes: dict[str, RoutePassages], now_s: Mapping[str, float]) -> None:
        self.passages.routes = routes
        for name, own in list(routes.items()):
            if name not in self._routes or self._routes[name].version != own.route_version:
                summary = "The route's model was replaced, so its waits are timed afresh."
                self._drop(name, now_s.get(own.source, -inf), summary, "unwatched")

    def _drop(self, name: str, at_s: float, summary: str, ending: Ending) -> None:
        del self.passages.routes[name]
        self._episodes.resolve(name, CONCERN, at_s, summary, ending=ending)

    def _judge(self, name: str, own: RoutePassages, now_s: float, day_type: int, hour: int) -> None:
        route, before = self._routes[name], self._episodes.get(name, CONCERN)
        waits, closed = [], False
        for path, last_s in own.last_s.items():
            for point, usual_s in enumerate(route.longest_waits_s[path][day_type, hour].tolist()):
                if (since_s := last_s[point]) is None:
                    continue
                if usual_s == inf:
                    closed |= before is not None and since_s <= before.started_s
                    last_s[point] = None
                else:
                    share = (now_s - since_s) / _limit_s(usual_s)
                    waits.append(_Wait(share, since_s, usual_s, path, point))
        worst = max(waits, default=None)
        if worst and self._on_scores:
            row = np.array([[now_s], [now_s - worst.since_s], [_limit_s(worst.usual_s)]])
            self._on_scores(Scores("headway", [name], row[0], row[1] / MINUTE_S, row[2] / MINUTE_S))
        if worst and worst.share > 1:
            finding = _finding(name, route, worst, now_s)
            if before:  # The gap moves along the route, but the alert stays where it was raised.
                finding = structs.replace(before, observed=finding.observed, scores=finding.scores)
            self._episodes.report(finding, now_s)
        elif closed:
            summary = f"Route {name} is not watched at this hour, and no bus has been seen to pass."
            self._episodes.resolve(name, CONCERN, now_s, summary, ending="unwatched")
        # A limit that grows as the evening goes on is no all-clear: a bus must come.
        elif before and all(w.since_s > before.started_s and w.share <= 1 / MARGIN for w in waits):
            summary = f"Buses are passing again on route {name}."
            self._episodes.resolve(name, CONCERN, now_s, summary, ending="normal")


def _limit_s(usual_s: float) -> float:
    return max(MIN_GAP_S, MARGIN * usual_s)


def _finding(name: str, route: Route, wait: _Wait, now_s: float) -> Finding:
    along_m = POINTS[wait.point] * route.paths[wait.path].length_m
    (lat,), (lon,) = (axis.tolist() for axis in route.lat_lon(wait.path, np.array([along_m])))
    direction = route.entry.paths[wait.path].direction
    title = f"route {name}" if direction is None else f"route {name} (direction {direction})"
    return Finding(
        subject=name,
        concern=CONCERN,
        kind="service_gap",
        severity="major",
        started_s=wait.since_s,
        summary=f"No bus on {title} has passed {lat:.5f}, {lon:.5f} for "
        f"{spell_duration(now_s - wait.since_s)}. The longest wait at this time is usually "
        f"{spell_duration(wait.usual_s)}.",
        lat=lat,
        lon=lon,
        observed=(now_s - wait.since_s) / MINUTE_S,
        expected=wait.usual_s / MINUTE_S,
        scores={"headway": (now_s - wait.since_s) / MINUTE_S},
        details={"route": name, "direction": direction},
    )
