"""Decide which notices are owed, and word them.

Invariants:
- An incident is told once, again only if it is worse than was told or comes back, and at its end.
- A notice is queued for each target in the transaction that records it as told.
- Only an ending of `normal` is worded, or typed, as good news.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from sqlite3 import Connection, Row

from kerbwatch.core.errors import printable
from kerbwatch.core.times import parse_time
from kerbwatch_exporters.desk.incidents import record_of
from kerbwatch_exporters.desk.silences import Silences
from kerbwatch_exporters.incidents.alert_state import SEVERITIES
from kerbwatch_exporters.incidents.incident import Incident
from kerbwatch_exporters.incidents.wording import KINDS, outcome_of

MAX_QUEUED = 1000  # For one target. Past that, its oldest are dropped.
_AT_ONCE = 500
# Chat services act on `@everyone` and `<!channel>` even in plain text. A word joiner parts them.
_MENTIONS = str.maketrans({"@": "@\u2060", "<": "<\u2060"})


@dataclass(frozen=True)
class NoticeSettings:
    targets: Sequence[str] = ()  # Their digests.
    least_severity: str = "minor"
    zone: tzinfo = UTC
    page_url: str | None = None


def queue_notices(db: Connection, settings: NoticeSettings, now_s: float) -> None:
    due = f"SELECT * FROM incidents WHERE notice_due_s <= ? ORDER BY notice_due_s LIMIT {_AT_ONCE}"
    if not (rows := db.execute(due, (now_s,)).fetchall()):
        return
    silences = Silences(db, now_s)
    for row in rows:
        incident, silenced_s = record_of(row), silences.until_s(row)
        is_over = row["shown_until_s"] <= now_s
        occasion = _occasion(row, incident, is_over, bool(silenced_s), settings)
        if occasion:
            notice = _worded(incident, occasion, settings)
            insert = "INSERT INTO notices (target, type, title, body) VALUES (?, ?, ?, ?)"
            db.executemany(insert, [(target, *notice) for target in settings.targets])
            level = row["level"] if occasion != "ended" else max(row["level"], row["told_level"])
            told = "UPDATE incidents SET told_level = ?, told_end = ? WHERE id = ?"
            db.execute(told, (level, is_over, row["id"]))
        awaited_s = row["shown_until_s"] if incident.ended else None
        next_s = None if is_over else min(filter(None, [silenced_s, awaited_s]), default=None)
        db.execute("UPDATE incidents SET notice_due_s = ? WHERE id = ?", (next_s, row["id"]))
    db.executemany(
        "DELETE FROM notices WHERE target = ?1 AND number <="
        " (SELECT number FROM notices WHERE target = ?1 ORDER BY number DESC LIMIT 1 OFFSET ?2)",
        [(target, MAX_QUEUED) for target in settings.targets],
    )


def _occasion(
    row: Row, incident: Incident, is_over: bool, is_silenced: bool, settings: NoticeSettings
) -> str | None:
    was_told = row["told_level"] >= 0
    if is_over and was_told:  # Whoever heard of it hears of its end, silenced or not.
        return None if row["told_end"] else "ended"
    is_slight = SEVERITIES.index(incident.severity) < SEVERITIES.index(settings.least_severity)
    if is_silenced or is_slight or row["mark"] == "false":
        return None
    if is_over or not was_told:
        return "ended" if is_over else "new"
    if row["told_end"]:
        return "again"
    return "worse" if row["level"] > row["told_level"] else None


def _worded(incident: Incident, occasion: str, settings: NoticeSettings) -> tuple[str, str, str]:
    """Return a type, a title and a body. Not every service escapes a title, so it has no names."""

    def local(time: str) -> str:
        moment = datetime.fromtimestamp(parse_time(time, UTC), settings.zone)
        return f"{moment:%a} {moment.day} {moment:%b %H:%M %Z}"

    label = KINDS.get(incident.kind, "Incident")
    lines = [printable(incident.summary, 1000).translate(_MENTIONS)]
    if occasion == "ended" and incident.ended:
        kind = "success" if incident.ending == "normal" else "warning"
        title = f"{label} ended, {outcome_of(incident.kind, incident.ending)}"
        lines.append(f"From {local(incident.started)} to {local(incident.ended)}.")
    else:
        kind = {"critical": "failure", "major": "warning"}.get(incident.severity, "info")
        lead = {"worse": "Worse: ", "again": "Again: "}.get(occasion, "")
        title = f"{lead}{label} ({incident.severity})"
        lines.append(f"Since {local(incident.started)}.")
    if incident.lat is not None:
        lines.append(f"At {incident.lat:.5f}, {incident.lon:.5f}.")
    lines.append(
        f"{settings.page_url}#{incident.id}" if settings.page_url else f"Incident {incident.id}"
    )
    return kind, title, "\n".join(lines)
