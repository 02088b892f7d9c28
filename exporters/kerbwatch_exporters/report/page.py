"""Lay out the page, and keep it within its size however many alerts there are.

Users' text reaches the page in two ways only: escaped by Jinja, or packed as data that the scripts
never treat as markup. Its security policy runs no other script, and allows no request.
"""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC
from functools import cache
from importlib.resources import files
from itertools import groupby
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from kerbwatch import __version__
from kerbwatch.alerts.endings import spell_ending
from kerbwatch.buses.routes import Route
from kerbwatch.core.times import parse_time, spell_duration
from kerbwatch_exporters.incidents.alert_state import SEVERITIES
from kerbwatch_exporters.incidents.grouping import group_alerts
from kerbwatch_exporters.incidents.incident import Incident, describe
from kerbwatch_exporters.incidents.wording import label_of, outcome_of
from kerbwatch_exporters.report.charts import Chart, line, packed, thinned
from kerbwatch_exporters.report.clock import Clock
from kerbwatch_exporters.report.episodes import Episode, most_serious, seriousness
from kerbwatch_exporters.report.geojson import geojson_parts
from kerbwatch_exporters.report.roads import RoadPictures
from kerbwatch_exporters.report.subjects import HEALTHS, WHOLE_SHARE, Subject, Subjects

MAX_BYTES = 14_000_000
MAX_ALERTS = 3000
MAX_HEALTH_ROWS = 2000
KINDS = {
    "flow_drop": ("Flow drop", "#d1392b"),
    "flow_surge": ("Flow surge", "#d98500"),
    "queue": ("Queue", "#7a1f3d"),
    "unusual_pattern": ("Unusual pattern", "#8452c7"),
    "citywide_change": ("Citywide change", "#2468d4"),
    "bus_delay": ("Bus delay", "#008c87"),
    "bus_off_route": ("Bus off route", "#c93690"),
    "unusual_trip": ("Unusual trip", "#5c8a12"),
    "sensor_fault": ("Sensor fault", "#66758a"),
    "feed_silent": ("Feed silent", "#1d2733"),
}
_ASSETS = files(__package__) / "assets"
_SCRIPTS = ("plots.js", "maps.js", "counts.js", "buses.js", "roads.js", "overview.js", "page.js")
_MAX_LIST_BYTES = 10_000_000  # The page without its alerts' charts.
_MAX_ROUTE_POINTS = 30_000

Evidence = Callable[[Episode, tuple[float, float]], Chart]


@dataclass(frozen=True)
class Heading:
    title: str
    source: str  # Where the readings and alerts came from, as a sentence.


class Page:
    def __init__(
        self,
        heading: Heading,
        clock: Clock,
        span_s: tuple[float, float] | None,
        subjects: Subjects,
        routes: Sequence[Route],
        roads: RoadPictures,
    ) -> None:
        self._heading, self._clock, self._span_s = heading, clock, span_s
        self._last_s = span_s[1] if span_s else 0.0
        self._subjects, self._routes, self._roads = subjects, routes, roads
        self._ordered = sorted(subjects.listed(), key=lambda s: (s.role, _natural(s.id)))
        self._numbers = {(s.role, s.id): number for number, s in enumerate(self._ordered)}
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters |= {"duration": spell_duration, "thousands": "{:,}".format}
        environment.filters |= {"ending": spell_ending, "label": label_of, "seconds": _seconds}
        self._template = environment.from_string(_asset("page.html"))

    def render(self, episodes: Iterable[Episode], evidence: Evidence) -> bytes:
        chosen = most_serious(episodes, MAX_ALERTS, self._last_s)
        while len(bare := self._fill(chosen, {})) > _MAX_LIST_BYTES and len(chosen) > 1:
            chosen = chosen[: len(chosen) // 2]
        room, charts = MAX_BYTES - len(bare), {}
        for episode in chosen:
            content = packed(evidence(episode, (episode.started_s, episode.until_s(self._last_s))))
            room -= len(content)
            if room < 0:
                break
            charts[episode.id] = content
        return self._fill(chosen, charts)

    def _fill(self, chosen: list[Episode], charts: dict[str, str]) -> bytes:
        subjects = self._subjects
        chosen = sorted(chosen, key=lambda e: seriousness(e, self._last_s), reverse=True)
        devices = [subject for subject in self._ordered if subject.role in ("sensor", "bus")]
        devices.sort(key=lambda subject: (HEALTHS.index(subject.health), subject.role == "bus"))
        alerted = {self._number(subjects.of(episode)) for episode in chosen}
        return self._template.render(
            **_code(),
            version=__version__,
            heading=self._heading,
            clock=self._clock,
            span_s=self._span_s,
            kinds=self._kinds(chosen),
            subjects=subjects,
            episodes=chosen,
            incidents=_incidents(chosen),
            charts=charts,
            alerted=[self._ordered[number] for number in sorted(alerted)],
            devices=devices[:MAX_HEALTH_ROWS],
            roles=Counter(subject.role for subject in devices if subject.readings),
            healths=Counter(subject.health for subject in devices),
            readings=sum(subject.readings for subject in devices),
            number=self._number,
            outcome=outcome_of,
            strip=_strip,
            overview=packed(self._overview(chosen)),
            geojson=packed(b"".join(geojson_parts(subjects, chosen, self._clock))),
        ).encode()

    def _kinds(self, chosen: list[Episode]) -> dict[str, tuple[str, str]]:
        """Return each kind's label and colour, those of a newer gateway included."""
        raised = {*self._subjects.kinds, *(step.kind for e in chosen for step in e.steps)}
        return KINDS | {kind: (label_of(kind), "#7a6a58") for kind in sorted(raised - KINDS.keys())}

    def _number(self, subject: Subject) -> int:
        return self._numbers[subject.role, subject.id]

    def _overview(self, chosen: list[Episode]) -> Chart:
        wall_s = self._clock.wall_s
        paths = [(route, path) for route in self._routes for path in route.paths]
        points = max(2, _MAX_ROUTE_POINTS // max(len(paths), 1))
        return {
            "range": [wall_s(time_s) for time_s in self._span_s or ()],
            "kinds": {
                kind: {"label": k[0], "colour": k[1]} for kind, k in self._kinds(chosen).items()
            },
            "subjects": [
                {"role": s.role, "id": s.id, "name": s.name, "lat": s.lat, "lon": s.lon}
                for s in self._ordered
            ],
            "routes": [
                line(*route.plane.lat_lon(thinned(path.points, min(points, 400))))
                for route, path in paths
            ],
            "roads": self._roads.whole(self._span_s, chosen) if self._span_s else [],
            "alerts": [
                {
                    "subject": self._number(self._subjects.of(episode)),
                    "kind": episode.kind,
                    "started": wall_s(episode.started_s),
                    "raised": wall_s(episode.raised_s),
                    "until": wall_s(episode.until_s(self._last_s)),
                    **dict(zip(("lat", "lon"), self._subjects.place_of(episode), strict=True)),
                }
                for episode in chosen
            ],
        }


def _incidents(episodes: list[Episode]) -> list[tuple[Incident, list[Episode]]]:
    """Return the incidents that these make, worst and largest first, each with its own."""
    by_key = {episode.state.key: episode for episode in episodes}
    groups = group_alerts(episode.state for episode in episodes)
    incidents = [(describe(group), [by_key[alert.key] for alert in group]) for group in groups]
    return sorted(incidents, key=lambda pair: (-SEVERITIES.index(pair[0].severity), -len(pair[1])))


def _seconds(time: str) -> float:
    return parse_time(time, UTC)


def _strip(subject: Subject) -> list[tuple[str, int]]:
    """Return a subject's health through the report's time, as runs of one state."""
    signs = [subject.faulted, subject.cover >= WHOLE_SHARE, subject.cover > 0.01]
    states = np.select(signs, ["fault", "whole", "part"], "none").tolist()
    return [(state, len(list(run))) for state, run in groupby(states)]


def _natural(name: str) -> list[Any]:
    """Sort `loop-2` before `loop-10`."""
    return [int(p) if i % 2 else p.casefold() for i, p in enumerate(re.split(r"([0-9]+)", name))]


@cache
def _code() -> dict[str, str]:
    library, script = get_plotlyjs(), "\n".join(map(_asset, _SCRIPTS))
    return {
        "style": _asset("page.css"),
        "script": script,
        "library": packed(library.encode()),
        "hashes": " ".join(_policy_hash(code) for code in (library, script)),
    }


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _policy_hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
