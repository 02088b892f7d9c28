"""Keep each alert as it stands, with the keys by which its neighbours find it."""

from collections.abc import Collection
from sqlite3 import Connection, Row

import msgspec
from msgspec import structs

from kerbwatch.alerts.endings import UNKNOWN
from kerbwatch_exporters.desk.points import Points, joined
from kerbwatch_exporters.incidents.alert_state import AlertState, End
from kerbwatch_exporters.incidents.links import filed_under, traits_of

_MISSED = "Its gateway no longer has it open. The desk did not hear how it ended."
_DECODER = msgspec.json.Decoder(AlertState)


def state_of(row: Row) -> AlertState:
    state = _DECODER.decode(row["state"])
    if not row["is_end_missed"] or state.end:
        return state
    last_s = max(state.latest.as_of_s, state.latest.time_s)
    return structs.replace(state, last_end=End(last_s, last_s, UNKNOWN, _MISSED))


def alerts_of(db: Connection, incident: str) -> list[tuple[AlertState, Row]]:
    """Return an incident's alerts, in order of opening."""
    rows = db.execute("SELECT * FROM alerts WHERE incident = ?", (incident,))
    alerts = [(state_of(row), row) for row in rows]
    return sorted(alerts, key=lambda pair: (pair[0].opened_s, pair[0].started_s, pair[0].key))


def take_alert(db: Connection, state: AlertState, points: Points) -> int | None:
    """Fold in what an event told. Return the alert's number, or None if it was no news."""
    row = db.execute("SELECT * FROM alerts WHERE gateway = ? AND episode = ?", state.key).fetchone()
    is_end_missed = False
    if row:
        before = _DECODER.decode(row["state"])
        known = msgspec.json.decode(row["points"], type=Points)
        state, points = before.merged(state), joined(known, points)
        if (state, points) == (before, known):
            return None
        is_end_missed = row["is_end_missed"] and state.latest.time_s <= before.latest.time_s
    row = db.execute(
        "INSERT INTO alerts (gateway, episode, state, points, is_end_missed)"
        " VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (gateway, episode)"
        " DO UPDATE SET state = ?3, points = ?4, is_end_missed = ?5 RETURNING *",
        (*state.key, msgspec.json.encode(state), msgspec.json.encode(points), is_end_missed),
    ).fetchone()
    return _index(db, row)


def keep_open_only(db: Connection, gateway: str, episodes: Collection[str]) -> list[int]:
    """Take a gateway's word on what it has open. Return the numbers of the alerts that changed."""
    rows = db.execute(
        "SELECT number, episode FROM alerts WHERE gateway = ? AND open_kind NOT NULL", (gateway,)
    )
    open_now = {episode: number for number, episode in rows}
    changes = [(True, episode) for episode in open_now if episode not in episodes]
    changes += [(False, episode) for episode in episodes if episode not in open_now]
    update = (
        "UPDATE alerts SET is_end_missed = ?1"
        " WHERE episode = ?2 AND gateway = ?3 AND is_end_missed != ?1 RETURNING *"
    )
    changed = [row for change in changes for row in db.execute(update, (*change, gateway))]
    return [_index(db, row) for row in changed]


def _index(db: Connection, row: Row) -> int:
    state, number = state_of(row), row["number"]
    traits = traits_of(state)
    open_kind = None if state.end else state.latest.kind
    db.execute("UPDATE alerts SET open_kind = ? WHERE number = ?", (open_kind, number))
    db.execute("DELETE FROM alert_keys WHERE alert = ?", (number,))
    keys = [(key, traits.reach_s, number) for key in filed_under(traits)]
    db.executemany("INSERT INTO alert_keys VALUES (?, ?, ?)", keys)
    return number
