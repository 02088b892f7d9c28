"""Answer the questions that the page and the API ask of the stored incidents."""

from functools import lru_cache
from math import inf
from sqlite3 import Connection, Row
from typing import Any

import msgspec
from msgspec import structs

from kerbwatch.alerts.endings import spell_ending
from kerbwatch.core.times import format_utc
from kerbwatch_exporters.desk import gateways
from kerbwatch_exporters.desk.alerts import alerts_of
from kerbwatch_exporters.desk.points import Points
from kerbwatch_exporters.desk.silences import Silences, spots_in
from kerbwatch_exporters.incidents.alert_state import SEVERITIES, AlertState
from kerbwatch_exporters.incidents.incident import Incident
from kerbwatch_exporters.incidents.wording import label_of, outcome_of, rank_of

MAX_LISTED = 200  # Of incidents, of gateways, and of one incident's alerts, on the page.
MAX_RECENT = 8
MAX_FOUND = 100
MAX_SPOTS = 40


class Entry(Incident, frozen=True, kw_only=True):
    """An incident, with what the desk knows besides."""

    label: str
    outcome: str | None  # Its ending, in words.
    awaits_bus: bool  # Its alerts have ended, but the next bus may well raise another.
    is_active: bool  # It is not silenced or false, and is open, or a detour between two buses.
    acknowledged_by: str | None
    mark: str | None
    silenced_until: str | None


def entry_of(row: Row, silences: Silences, now_s: float) -> Entry:
    is_shown = row["shown_until_s"] > now_s
    silenced_s = silences.until_s(row) if is_shown else None
    return _entry(row["record"], is_shown, silenced_s, row["acknowledged_by"], row["mark"])


@lru_cache(maxsize=20_000)  # Nearly all are the same from one request to the next.
def _entry(
    record: bytes, is_shown: bool, silenced_s: float | None, who: str | None, mark: str | None
) -> Entry:
    incident = msgspec.json.decode(record, type=Incident)
    is_current = incident.ended is None or (is_shown and incident.kind == "detour")
    return Entry(
        **structs.asdict(incident),
        label=label_of(incident.kind),
        outcome=outcome_of(incident.kind, incident.ending) if incident.ended else None,
        awaits_bus=is_shown and incident.ended is not None,
        is_active=is_current and not silenced_s and mark != "false",
        acknowledged_by=who,
        mark=mark,
        silenced_until=format_utc(round(silenced_s)) if silenced_s else None,
    )


def shown(db: Connection, now_s: float) -> list[tuple[Entry, Row]]:
    """Return the incidents that are open or await a bus, worst first."""
    silences = Silences(db, now_s)
    rows = db.execute(
        "SELECT record, spots, started_s, shown_until_s, acknowledged_by, mark FROM incidents"
        " WHERE shown_until_s > ?",
        (now_s,),
    )
    return sorted(((entry_of(row, silences, now_s), row) for row in rows), key=_urgency)


def search(
    db: Connection, words: str, now_s: float, from_s: float = -inf, until_s: float = inf
) -> list[Entry]:
    """Return the latest incidents that started in a span and have every word, notes included."""
    terms = words.casefold().split()[:10]
    has_term = (
        " AND (instr(i.words, ?) OR i.mark = ?"
        " OR EXISTS (SELECT 1 FROM log WHERE incident = i.id AND instr(log.words, ?)))"
    )
    rows = db.execute(
        f"SELECT * FROM incidents i WHERE started_s >= ? AND started_s < ?{has_term * len(terms)}"
        f" ORDER BY started_s DESC LIMIT {MAX_FOUND}",
        (from_s, until_s, *(term for term in terms for _ in range(3))),
    )
    silences = Silences(db, now_s)
    return [entry_of(row, silences, now_s) for row in rows]


def overview(db: Connection, now_s: float) -> dict[str, Any]:
    """Return all that the page shows until an incident is chosen."""
    incidents, fleet, silences = shown(db, now_s), gateways.survey(db, now_s), Silences(db, now_s)
    recent = db.execute(
        "SELECT * FROM incidents INDEXED BY incidents_ended"
        " WHERE shown_until_s < 9e999 AND shown_until_s <= ? ORDER BY changed_s DESC LIMIT ?",
        (now_s, MAX_RECENT),
    )
    live = [entry for entry, _ in incidents if entry.is_active]
    troubled = [gateway for gateway in fleet if gateway.condition != "online" or gateway.untold]
    return {
        "incidents": [entry for entry, _ in incidents[:MAX_LISTED]],
        "total": len(incidents),
        "severities": {name: sum(e.severity == name for e in live) for name in SEVERITIES},
        "unacknowledged": sum(entry.acknowledged_by is None for entry in live),
        "marks": [
            {
                "id": entry.id,
                "tone": entry.severity if entry.is_active else "quiet",
                "place": (entry.lat, entry.lon),
                "spots": [spot.place for spot in spots_in(row)[:MAX_SPOTS] if spot.place]
                if number < MAX_LISTED
                else [],
            }
            for number, (entry, row) in enumerate(incidents)
            if entry.lat is not None
        ],
        "recent": [entry_of(row, silences, now_s) for row in recent],
        "gateways": troubled[:MAX_LISTED],
        "conditions": {c: sum(g.condition == c for g in fleet) for c in gateways.CONDITIONS},
        "unreachable": [g.name for g in fleet if g.condition == "offline"],
        "silences": [
            {name: row[name] for name in ("number", "place", "who", "reason")}
            | {"until": format_utc(round(row["until_s"]))}
            for row in silences.rows
        ],
    }


def detail(db: Connection, row: Row, now_s: float) -> dict[str, Any]:
    """Return an incident with its alerts, the open ones first, and what was done about it."""
    alerts = alerts_of(db, row["id"])[::-1]
    alerts.sort(key=lambda pair: pair[0].end is not None)
    log = db.execute("SELECT * FROM log WHERE incident = ? ORDER BY number", (row["id"],))
    return structs.asdict(entry_of(row, Silences(db, now_s), now_s)) | {
        "alerts": [_alert(*pair) for pair in alerts[:MAX_LISTED]],
        "log": [
            {name: line[name] for name in ("who", "action", "text")}
            | {"time": format_utc(round(line["time_s"]))}
            for line in log
        ],
    }


def _alert(alert: AlertState, row: Row) -> dict[str, Any]:
    report, end = alert.worst if alert.end else alert.latest, alert.end
    points = msgspec.json.decode(row["points"], type=Points)
    return {
        "episode": alert.episode,
        "gateway": alert.gateway,
        "subject": alert.subject,
        "name": report.name,
        "kind": report.kind,
        "severity": report.severity,
        "summary": report.summary,
        "figures": report.figures,
        "started": format_utc(alert.started_s),
        "ended": end and format_utc(end.ended_s),
        "ending": end and end.ending,
        "outcome": end and spell_ending(end.ending),
        "last_word": end and end.summary,
        "points": [(time_s, *pair) for time_s, pair in sorted(points.items())],
    }


def _urgency(pair: tuple[Entry, Row]) -> tuple[object, ...]:
    entry, row = pair
    severity = SEVERITIES.index(entry.severity)
    return not entry.is_active, -severity, rank_of(entry.kind), -row["started_s"], entry.id
