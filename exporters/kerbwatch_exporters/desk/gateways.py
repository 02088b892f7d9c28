"""Keep what each gateway last said of itself, and judge whether its silence can be trusted."""

from collections import defaultdict
from contextlib import suppress
from datetime import UTC
from sqlite3 import Connection, Row

import msgspec
from msgspec import Struct

from kerbwatch.alerts.open_list import OpenList
from kerbwatch.core import topics
from kerbwatch.core.times import HOUR_S, format_utc, parse_time
from kerbwatch_exporters.desk.alerts import keep_open_only, state_of

CONDITIONS = ("offline", "blind", "unheard", "degraded", "online")  # Worst first.
OVERDUE_S = 2 * HOUR_S  # A broker that crashes publishes no wills.
SLOTS_FOLLOW_S = 5.0
_MAX_PROBLEMS = 4


class Source(Struct):
    blind: str | None = None  # Why the gateway would notice nothing on it.


class Status(Struct):
    """The members of a status that the desk reads. Older gateways lack some."""

    state: str
    time: str | None = None
    problems: list[str] = []
    local_connected: bool = True
    open_alerts: int | None = None
    outbox_pending: int | None = None
    sources: list[Source] = []


class Heartbeat(Struct):
    time: str | None = None


class Gateway(Struct):
    name: str
    condition: str
    problems: list[str]
    heard: str | None
    untold: int  # Alerts that it has open, and that the desk knows nothing else of.


def take_status(db: Connection, name: str, status: Status, heard_s: float) -> list[int]:
    """Return the numbers of the alerts that it shows to have ended."""
    row, content = _row(db, name), msgspec.json.encode(status)
    if content == row["status"]:
        return []
    db.execute("UPDATE gateways SET status = ? WHERE name = ?", (content, name))
    if status.state == "offline":  # A will was written at connect time, so its figures are old.
        return []
    note_heard(db, name, heard_s)
    if row["open_list"] or status.open_alerts is None or status.outbox_pending != 0:
        return []
    # A gateway that publishes no list says only how many alerts it has open.
    _note_listed(db, name, status.open_alerts, heard_s)
    if status.open_alerts or status.state != "online":  # One that has no store counts nothing.
        return []
    return keep_open_only(db, name, ())


def take_list(db: Connection, name: str, open_list: OpenList, now_s: float) -> list[int]:
    """Return the numbers of the alerts that it shows to have ended, or to be open after all."""
    content = msgspec.json.encode(open_list)
    if content == _row(db, name)["open_list"]:  # Retained, and maybe older than the last events.
        return []
    db.execute("UPDATE gateways SET open_list = ? WHERE name = ?", (content, name))
    episodes = set(filter(None, open_list.episodes or ()))
    _note_listed(db, name, len(episodes), now_s)
    return [] if open_list.episodes is None else keep_open_only(db, name, episodes)


def note_heard(db: Connection, name: str, heard_s: float) -> None:
    db.execute(
        "INSERT INTO gateways (name, heard_s) VALUES (?1, ?2) ON CONFLICT (name)"
        " DO UPDATE SET heard_s = ?2 WHERE heard_s IS NULL OR heard_s < ?2",
        (name, heard_s),
    )


def forget(db: Connection, name: str) -> list[int]:
    """Drop a gateway whose retained status has been cleared, and end its alerts."""
    db.execute("DELETE FROM gateways WHERE name = ?", (name,))
    return keep_open_only(db, name, ())


def sent_s(time: str | None, is_retained: bool, now_s: float) -> float:
    """Return when a message was sent. Only for a retained one is the gateway's clock needed."""
    if is_retained and time:
        with suppress(ValueError, OverflowError):
            return max(0.0, min(now_s, parse_time(time, UTC)))
    return now_s


def survey(db: Connection, now_s: float) -> list[Gateway]:
    """Return every gateway, worst first."""
    counts = "SELECT gateway, count(*) FROM alerts WHERE open_kind NOT NULL GROUP BY gateway"
    known: dict[str, int] = dict(db.execute(counts).fetchall())
    silent_feeds: dict[str, list[str]] = defaultdict(list)
    feeds = "SELECT * FROM alerts INDEXED BY alerts_open WHERE open_kind = 'feed_silent'"
    for row in db.execute(feeds):
        silent_feeds[row["gateway"]].append(state_of(row).latest.summary)
    gateways = []
    for row in db.execute("SELECT * FROM gateways"):
        name, heard_s = row["name"], row["heard_s"]
        condition, problems = _judge(row, silent_feeds[name], now_s)
        is_settled = now_s - row["listed_s"] >= SLOTS_FOLLOW_S or not row["open_list"]
        untold = max(0, row["listed"] - known.get(name, 0)) if is_settled else 0
        heard = None if heard_s is None else format_utc(round(heard_s))
        problems = [problem[:300] for problem in problems[:_MAX_PROBLEMS]]
        gateways.append(Gateway(name, condition, problems, heard, untold))
    return sorted(gateways, key=lambda g: (CONDITIONS.index(g.condition), -g.untold, g.name))


def missing_topics(db: Connection, now_s: float) -> list[str]:
    """Return the retained topics that known gateways should have, and that have not come."""
    untold = {gateway.name for gateway in survey(db, now_s) if gateway.untold}
    missing = []
    for row in db.execute("SELECT name, status IS NULL AS is_unheard, open_list FROM gateways"):
        name = row["name"]
        if row["is_unheard"]:
            missing.append(topics.status(name))
        if name in untold and row["open_list"]:
            episodes = msgspec.json.decode(row["open_list"], type=OpenList).episodes or ()
            missing += [topics.open_slot(name, slot) for slot, e in enumerate(episodes) if e]
        elif name in untold:
            missing.append(topics.open_list(name))
    return missing


def _judge(row: Row, silent_feeds: list[str], now_s: float) -> tuple[str, list[str]]:
    if row["status"] is None:
        return "unheard", ["It has sent no status."]
    status = msgspec.json.decode(row["status"], type=Status)
    if status.state == "offline":
        return "offline", []
    if now_s - (row["heard_s"] or 0) > OVERDUE_S:
        return "unheard", ["Its status is overdue."]
    problems = status.problems + silent_feeds
    if not status.local_connected or silent_feeds or any(s.blind for s in status.sources):
        return "blind", problems or ["It can't hear or judge its sensors."]
    return "online" if status.state == "online" else "degraded", problems


def _row(db: Connection, name: str) -> Row:
    db.execute("INSERT OR IGNORE INTO gateways (name) VALUES (?)", (name,))
    return db.execute("SELECT * FROM gateways WHERE name = ?", (name,)).fetchone()


def _note_listed(db: Connection, name: str, number: int, now_s: float) -> None:
    update = "UPDATE gateways SET listed = ?, listed_s = ? WHERE name = ?"
    db.execute(update, (min(max(number, 0), 10**9), now_s, name))
