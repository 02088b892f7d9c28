"""Export operators' marks as a file of labels."""

from math import ceil, floor
from sqlite3 import Connection

from kerbwatch.core.csv_text import cell
from kerbwatch.core.times import format_utc
from kerbwatch_exporters.desk.alerts import alerts_of
from kerbwatch_exporters.incidents.causes import BUS_KINDS

_COUNT_KINDS = frozenset({"flow_drop", "flow_surge", "queue", "unusual_pattern"})
KINDS_BY_HEADING = {"sensor": _COUNT_KINDS, "vehicle": BUS_KINDS}


def labels_csv(db: Connection, heading: str) -> str:
    """Return a row for each sensor's or each vehicle's alert in a marked incident.

    A fault says nothing of the traffic, so it is left out. An open alert is labelled so far.
    """
    lines = [f"{heading},start,end,anomaly"]
    marked = "SELECT id, mark FROM incidents WHERE mark IS NOT NULL ORDER BY started_s"
    for incident, mark in db.execute(marked).fetchall():
        for alert, _ in alerts_of(db, incident):
            if alert.worst.kind in KINDS_BY_HEADING[heading]:
                start_s = floor(alert.started_s)
                end_s = ceil(alert.end.ended_s if alert.end else alert.latest.as_of_s)
                span = f"{format_utc(start_s)},{format_utc(max(end_s, start_s + 1))}"
                lines.append(f"{cell(alert.subject)},{span},{int(mark == 'real')}")
    return "\n".join(lines) + "\n"
