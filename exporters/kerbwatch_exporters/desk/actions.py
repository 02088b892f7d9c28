"""Record what an operator does about an incident."""

from sqlite3 import Connection, Row
from typing import Annotated, Literal

from msgspec import Meta, Struct

from kerbwatch.core.errors import InputError
from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch_exporters.desk.alerts import alerts_of
from kerbwatch_exporters.desk.incidents import write_log
from kerbwatch_exporters.incidents.wording import listed

MAX_LOG_ROWS = 500  # For one incident.
MAX_SILENCES = 200

_Text = Annotated[str, Meta(max_length=2000)]


class _Action(Struct, tag_field="action", tag=str.lower, forbid_unknown_fields=True, kw_only=True):
    who: Annotated[str, Meta(max_length=80)] = ""  # A login's name stands in its place.


class Acknowledge(_Action):
    pass


class Note(_Action):
    text: _Text


class Mark(_Action):
    mark: Literal["real", "false"] | None


class Silence(_Action):
    hours: Annotated[float, Meta(gt=0, le=24 * 90)]
    reason: _Text = ""


Action = Acknowledge | Note | Mark | Silence


def act(db: Connection, incident: Row, action: Action, who: str, now_s: float) -> None:
    key, text = incident["id"], ""
    if (
        db.execute("SELECT count(*) FROM log WHERE incident = ?", (key,)).fetchone()[0]
        >= MAX_LOG_ROWS
    ):
        raise InputError(f"This incident has {MAX_LOG_ROWS} notes and actions, which is the limit.")
    match action:
        case Acknowledge():
            update = "UPDATE incidents SET acknowledged_by = ?, judged_level = level WHERE id = ?"
            db.execute(update, (who, key))
        case Note():
            if not (text := action.text.strip()):
                raise InputError("The note is empty.")
        case Mark():
            text = action.mark or ""
            db.execute(
                "UPDATE incidents SET mark = ?, judged_level = level, notice_due_s = ?"
                " WHERE id = ?",
                (action.mark, now_s, key),
            )
        case Silence():
            _silence(db, incident, action, who, now_s)
            text = ": ".join(filter(None, [spell_duration(action.hours * HOUR_S), action.reason]))
    write_log(db, key, now_s, who, type(action).__name__.lower(), text)


def end_silence(db: Connection, number: int, now_s: float) -> bool:
    """Lift a silence, so that what it covered is told now. Return whether there was one."""
    db.execute("UPDATE incidents SET notice_due_s = ?1 WHERE notice_due_s > ?1", (now_s,))
    return db.execute("DELETE FROM silences WHERE number = ?", (number,)).rowcount > 0


def _silence(db: Connection, incident: Row, silence: Silence, who: str, now_s: float) -> None:
    db.execute("DELETE FROM silences WHERE until_s <= ?", (now_s,))
    if db.execute("SELECT count(*) FROM silences").fetchone()[0] >= MAX_SILENCES:
        raise InputError(f"{MAX_SILENCES} silences are in force, which is the limit. Lift one.")
    names = (alert.latest.name or alert.subject for alert, _ in alerts_of(db, incident["id"]))
    place, until_s = listed(dict.fromkeys(names)), now_s + silence.hours * HOUR_S
    db.execute(
        "INSERT INTO silences (spots, place, until_s, who, reason) VALUES (?, ?, ?, ?, ?)",
        (incident["spots"], place, until_s, who, silence.reason),
    )
