"""Name an incident's kind, and sum it up in words that a person can act on."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from kerbwatch.alerts.endings import spell_ending
from kerbwatch.core.errors import printable
from kerbwatch_exporters.incidents.alert_state import AlertState, Report
from kerbwatch_exporters.incidents.causes import BUS_KINDS

STOPPED_SHARE = 0.2  # Of the usual traffic. What is left at a closure is residents and work crews.
MAX_NAMED = 3
KINDS = {  # The first that an incident shows is its kind.
    "closure": "Closure",
    "detour": "Bus detour",
    "congestion": "Congestion",
    "flow_drop": "Low traffic",
    "service_gap": "Gap in service",
    "flow_surge": "Surge",
    "unusual_trip": "Unusual trip",
    "feed_silent": "Feed silent",
    "sensor_fault": "Sensor fault",
    "citywide_change": "Citywide change",
    "unusual_pattern": "Unusual pattern",
}
_RANKS = {kind: rank for rank, kind in enumerate(KINDS)}
_KIND_OF_ALERT = {"queue": "congestion", "bus_delay": "congestion", "bus_off_route": "detour"}
_ADVICE = {
    "closure": "Look for a closure or a blockage.",
    "detour": "Ask whether the road is closed, and whether stops are being missed.",
    "congestion": "Look for a blockage at the head of the queue.",
    "flow_drop": "Look for a lane closure or a blockage.",
    "flow_surge": "Look for an event, or for diverted traffic.",
    "sensor_fault": "As they failed together, check their power and network.",
}
# By the kind that an alert shows, and whether it is a bus's. Each is for now, then for the past.
_CLAUSES = {
    ("closure", False): ("traffic has stopped at {}", "traffic stopped at {}"),
    ("congestion", False): ("traffic is queuing at {}", "traffic queued at {}"),
    ("flow_drop", False): ("traffic is low at {}", "traffic was low at {}"),
    ("flow_surge", False): ("traffic is unusually high at {}", "traffic was unusually high at {}"),
    ("detour", True): ("{} {have} left the route", "{} left the route"),
    ("congestion", True): ("{} {have} been held up", "{} {were} held up"),
    ("unusual_trip", True): ("{} {have} made an unusual trip", "{} made an unusual trip"),
    ("service_gap", False): ("service has a long gap on {}", "service had a long gap on {}"),
    ("sensor_fault", False): ("there is a fault at {}", "there was a fault at {}"),
    ("unusual_pattern", False): ("the pattern is unusual at {}", "the pattern was unusual at {}"),
    ("citywide_change", False): (
        "most sensors have moved together at {}",
        "most sensors moved together at {}",
    ),
}


def kind_of(report: Report) -> str:
    """Return the kind of incident that one report shows."""
    if report.kind == "flow_drop":
        if report.road == "queue":
            return "congestion"
        if report.figures and report.figures[0] <= STOPPED_SHARE * report.figures[1]:
            return "closure"
    return _KIND_OF_ALERT.get(report.kind, report.kind)


def rank_of(kind: str) -> int:
    """Return a kind's place in `KINDS`. One that isn't there comes last."""
    return _RANKS.get(kind, len(_RANKS))


def label_of(kind: str) -> str:
    return KINDS.get(kind) or printable(kind.replace("_", " ").capitalize(), 40)


def outcome_of(kind: str, ending: str | None) -> str:
    """Return how an incident ended. A bus's return says nothing of the road that it avoided."""
    is_back = kind == "detour" and ending == "normal"
    return "the last bus is back on its route" if is_back else spell_ending(ending)


def summarise(
    reports: Sequence[tuple[AlertState, Report]], is_open: bool, place: tuple[float, ...]
) -> str:
    by_clause: dict[tuple[str, bool], list[tuple[AlertState, Report]]] = defaultdict(list)
    for alert, report in reports:
        by_clause[kind_of(report), report.kind in BUS_KINDS].append((alert, report))
    shown = [key for key in _CLAUSES if key in by_clause]
    if len({(alert.gateway, alert.subject) for alert, _ in reports}) == 1 or not shown:
        return _in_its_own_words(*min(reversed(reports), key=lambda r: rank_of(kind_of(r[1]))))
    shown.sort(key=lambda key: rank_of(key[0]))
    clauses = []
    for key in shown:
        who, number = _who(*key, by_clause[key])
        verbs = {"have": "has", "were": "was"} if number == 1 else {"have": "have", "were": "were"}
        clauses.append(_CLAUSES[key][not is_open].format(who, **verbs))
    sentence = ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
    if place and all(is_bus or kind == "service_gap" for kind, is_bus in shown):
        sentence += ", near {:.4f}, {:.4f}".format(*place)
    advice = _ADVICE.get(shown[0][0], "") if is_open else ""
    return f"{sentence[0].upper()}{sentence[1:]}. {advice}".strip()


def _in_its_own_words(alert: AlertState, report: Report) -> str:
    """Return an alert's summary, led by its subject if it doesn't say where it is."""
    says_where = (report.name and report.name in report.summary) or (
        report.kind in BUS_KINDS | {"service_gap"} and alert.subject in report.summary
    )
    return report.summary if says_where else f"{report.name or alert.subject}: {report.summary}"


def _who(kind: str, is_bus: bool, reports: list[tuple[AlertState, Report]]) -> tuple[str, int]:
    """Return the subjects of a clause in words, and their number."""
    subjects = list(dict.fromkeys(alert.subject for alert, _ in reports))
    number = len(subjects)
    if kind == "service_gap":
        return _routes(subjects), number
    if kind == "citywide_change":
        return f"{number} gateways ({listed(subjects)})", number
    if is_bus:
        routes = sorted({report.route for _, report in reports} - {""})
        buses = "a bus" if number == 1 else f"{number} buses"
        return f"{buses} on {_routes(routes)}" if routes else buses, number
    names = listed(sorted({report.name or alert.subject for alert, report in reports}))
    return names if number == 1 else f"{number} sensors ({names})", number


def _routes(names: list[str]) -> str:
    return f"{'route' if len(names) == 1 else 'routes'} {listed(names)}"


def listed(names: Iterable[str]) -> str:
    every = list(names)
    more = f" and {len(every) - MAX_NAMED} more" if len(every) > MAX_NAMED else ""
    return ", ".join(every[:MAX_NAMED]) + more
