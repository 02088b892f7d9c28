"""Keep the stored incidents in step with the alerts, and bound their history.

Invariants:
- Only the incidents within reach of a changed alert are grouped again, so the cost of an event
  does not grow with the history.
- An id that the desk has shown stays, even if an earlier alert comes late. When incidents grow
  together, the one that was seen first keeps its id, and the others' ids lead to it.
- An incident that worsens loses its acknowledgement and a mark of `false`.
"""

import secrets
from collections.abc import Collection, Sequence
from math import inf
from sqlite3 import Connection, Row

import msgspec
from msgspec import structs

from kerbwatch_exporters.desk.alerts import alerts_of, state_of
from kerbwatch_exporters.desk.silences import spots_of
from kerbwatch_exporters.incidents.alert_state import SEVERITIES, AlertState
from kerbwatch_exporters.incidents.causes import BUS_KINDS
from kerbwatch_exporters.incidents.grouping import group_alerts
from kerbwatch_exporters.incidents.incident import Incident, describe
from kerbwatch_exporters.incidents.links import BUS_GAP_S, looked_under, traits_of
from kerbwatch_exporters.incidents.wording import label_of

MAX_ENDED = 200_000
SETTLE_S = 3.0  # Neighbours' alerts come within moments of each other, and make one notice.
_PRUNED_AT_ONCE = 2000
_DECODER = msgspec.json.Decoder(Incident)


def record_of(row: Row) -> Incident:
    return _DECODER.decode(row["record"])


def find_incident(db: Connection, incident: str) -> Row | None:
    """Return an incident's row, by its own id or that of one that it took in."""
    return db.execute(
        "SELECT * FROM incidents"
        " WHERE id = coalesce((SELECT incident FROM merged WHERE id = ?1), ?1)",
        (incident,),
    ).fetchone()


def regroup(db: Connection, changed: Collection[int], now_s: float) -> None:
    """Bring up to date every incident that these alerts belong to, or may now."""
    states, homes = _within_reach(db, changed)
    numbers = {state.key: number for number, state in states.items()}
    select = "SELECT * FROM incidents WHERE id = ?"
    rows = {i: db.execute(select, (i,)).fetchone() for i in set(homes.values())}
    groups = [(g, [numbers[alert.key] for alert in g]) for g in group_alerts(states.values())]
    unclaimed = dict(rows)
    for group, members in groups:
        former = [rows[i] for i in dict.fromkeys(homes[n] for n in members if n in homes)]
        own = [unclaimed.pop(row["id"]) for row in former if row["id"] in unclaimed]
        own.sort(key=lambda row: row["seen_s"])
        incident = describe(group)
        if own:
            incident = structs.replace(incident, id=own[0]["id"])
        elif incident.id in rows or find_incident(db, incident.id):  # It has split from that one.
            incident = structs.replace(incident, id=secrets.token_hex(8))
        if not own or incident != record_of(own[0]) or any(n in changed for n in members):
            _write(db, incident, group, now_s)
        moved = [(incident.id, number) for number in members if homes.get(number) != incident.id]
        db.executemany("UPDATE alerts SET incident = ? WHERE number = ?", moved)
        for other in own[1:]:
            _take_in(db, incident.id, other)
    # Only now, as a later group may still have had alerts to move out of one.
    db.executemany(
        "DELETE FROM incidents WHERE id = ?1 AND EXISTS (SELECT 1 FROM merged WHERE id = ?1)",
        [(incident,) for incident in rows],
    )
    for incident_id in rows:
        _ask_again_if_worse(db, incident_id, now_s)


def prune(db: Connection, before_s: float) -> int:
    """Drop some of the ended incidents that are too old or too many. Return how many."""
    ended = "FROM incidents INDEXED BY incidents_ended WHERE shown_until_s < 9e999"
    spare = db.execute(f"SELECT count(*) {ended}").fetchone()[0] - MAX_ENDED
    oldest = db.execute(f"SELECT id, changed_s {ended} ORDER BY changed_s LIMIT {_PRUNED_AT_ONCE}")
    gone = [(i,) for n, (i, changed_s) in enumerate(oldest) if n < spare or changed_s < before_s]
    db.executemany("DELETE FROM incidents WHERE id = ?", gone)
    return len(gone)


def write_log(
    db: Connection, incident: str, now_s: float, who: str, action: str, text: str
) -> None:
    db.execute(
        "INSERT INTO log (incident, time_s, who, action, text, words) VALUES (?, ?, ?, ?, ?, ?)",
        (incident, now_s, who, action, text, text.casefold()),
    )


def _within_reach(
    db: Connection, changed: Collection[int]
) -> tuple[dict[int, AlertState], dict[int, str]]:
    """Return the changed alerts and those of their own and nearby incidents, with their homes."""
    states: dict[int, AlertState] = {}
    homes: dict[int, str] = {}
    incidents: set[str | None] = set()
    since_s: dict[str, float] = {}
    for number in changed:
        row = db.execute("SELECT * FROM alerts WHERE number = ?", (number,)).fetchone()
        states[number] = state = state_of(row)
        incidents.add(row["incident"])
        for key in looked_under(traits_of(state)):
            since_s[key] = min(state.started_s, since_s.get(key, inf))
    nearby = (
        "SELECT DISTINCT incident FROM alert_keys JOIN alerts ON number = alert"
        " WHERE key = ? AND reach_s >= ?"
    )
    incidents.update(row[0] for search in since_s.items() for row in db.execute(nearby, search))
    for incident in filter(None, incidents):
        for state, row in alerts_of(db, incident):
            states[row["number"]], homes[row["number"]] = state, incident
    return states, homes


def _write(db: Connection, incident: Incident, alerts: Sequence[AlertState], now_s: float) -> None:
    names = dict.fromkeys(alert.latest.name for alert in alerts)
    kinds = dict.fromkeys(alert.latest.kind for alert in alerts)
    words = [incident.id, incident.summary, label_of(incident.kind), incident.severity]
    words += [*names, *kinds, *incident.subjects, *incident.gateways, *incident.routes]
    db.execute(
        "INSERT INTO incidents (id, record, spots, words, level, started_s, shown_until_s,"
        " seen_s, changed_s, notice_due_s)"
        " VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?8, ?9) ON CONFLICT (id) DO UPDATE SET"
        " record = ?2, spots = ?3, words = ?4, level = ?5, started_s = ?6, shown_until_s = ?7,"
        " changed_s = ?8, notice_due_s = min(coalesce(notice_due_s, ?9), ?9)",
        (
            incident.id,
            msgspec.json.encode(incident),
            msgspec.json.encode(spots_of(alerts)),
            "\n".join(words).casefold(),
            2 * SEVERITIES.index(incident.severity) + (incident.kind == "closure"),
            min(alert.started_s for alert in alerts),
            _shown_until_s(alerts, now_s),
            now_s,
            now_s + SETTLE_S,
        ),
    )


def _shown_until_s(alerts: Sequence[AlertState], now_s: float) -> float:
    """Trouble that several buses have met stays in view until the next has had time to come."""
    last = max(alerts, key=lambda alert: alert.until_s)
    if last.end is None:
        return inf
    buses = [alert for alert in alerts if alert.worst.kind in BUS_KINDS]
    is_awaited = len({alert.subject for alert in buses}) > 1 and last in buses
    return min(last.until_s, now_s) + BUS_GAP_S if is_awaited else 0.0


def _take_in(db: Connection, incident: str, other: Row) -> None:
    """Give an incident the notes, notices and confirmation of one that has become part of it."""
    for table in "log", "merged":
        db.execute(f"UPDATE {table} SET incident = ? WHERE incident = ?", (incident, other["id"]))
    db.execute("INSERT INTO merged VALUES (?, ?)", (other["id"], incident))
    db.execute(
        "UPDATE incidents SET told_level = max(told_level, :told_level), told_end ="
        " iif(:told_level < 0, told_end, iif(told_level < 0, 1, told_end) AND :told_end),"
        " acknowledged_by = coalesce(acknowledged_by, :acknowledged_by),"
        " judged_level = max(judged_level, :judged_level),"
        " mark = CASE WHEN 'real' IN (mark, :mark) THEN 'real' WHEN mark = :mark THEN mark END"
        " WHERE id = :into",
        {**dict(other), "into": incident},
    )


def _ask_again_if_worse(db: Connection, incident: str, now_s: float) -> None:
    withdrawn = db.execute(
        "UPDATE incidents SET acknowledged_by = NULL, mark = nullif(mark, 'false')"
        " WHERE id = ? AND level > judged_level AND shown_until_s = 9e999"
        " AND (acknowledged_by IS NOT NULL OR mark = 'false')",
        (incident,),
    )
    if withdrawn.rowcount:
        write_log(db, incident, now_s, "", "worsened", "")
