"""The daemon's view of its database: the parts, their one transaction, and its counters.

Every change joins the open transaction, and nothing is promised until `commit` returns. After any
`sqlite3.Error`, close the store and open it again: what it holds in memory is ahead of the file.
"""

import sqlite3
from contextlib import suppress
from typing import TypeVar

from msgspec import Struct, structs

from kerbwatch.alerts.episodes import Alert
from kerbwatch.alerts.events import encode_event
from kerbwatch.core.state import pack, unpack
from kerbwatch.formats.router import Rejection
from kerbwatch.store.checkpoint import Checkpoint
from kerbwatch.store.outbox import Outbox
from kerbwatch.store.readings import Readings

MAX_REJECTED = 1000

T = TypeVar("T")


class Counters(Struct, kw_only=True):
    """Totals over the store's life."""

    messages_rejected: int = 0
    messages_unmatched: int = 0
    readings_repeated: int = 0
    readings_conflicting: int = 0
    readings_evicted: int = 0
    alerts_raised: int = 0
    alerts_dropped: int = 0
    alerts_shortened: int = 0
    alerts_set_aside: int = 0
    detector_errors: int = 0
    stores_damaged: int = 0


class Store:
    def __init__(self, db: sqlite3.Connection) -> None:
        self.db = db
        self.readings = Readings(db)
        self.outbox = Outbox(db)
        self.checkpoint = Checkpoint(db)
        self.counters = self.unpack_note("counters", Counters) or Counters()
        self._mark_committed()

    def begin(self) -> None:
        if not self.db.in_transaction:
            self.db.execute("BEGIN IMMEDIATE")

    def commit(self) -> None:
        if self.counters != self.committed_counters:
            self.set_note("counters", pack(self.counters))
        if self.db.in_transaction:
            self.db.execute("COMMIT")
        self._mark_committed()

    def note(self, name: str) -> bytes | None:
        """Return a small value that some part of the daemon keeps across restarts."""
        row = self.db.execute("SELECT content FROM notes WHERE name = ?", (name,)).fetchone()
        return row[0] if row else None

    def unpack_note(self, name: str, shape: type[T]) -> T | None:
        """Return a packed note, or None if it is absent or garbled: none is worth a crash loop."""
        with suppress(ValueError, TypeError):
            return unpack(self.note(name) or b"", shape)
        return None

    def set_note(self, name: str, content: bytes) -> None:
        self.begin()
        self.db.execute(
            "INSERT INTO notes VALUES (?, ?) ON CONFLICT (name)"
            " DO UPDATE SET content = excluded.content",
            (name, content),
        )

    def has_room(self, size_bytes: int) -> bool:
        """Try a write of that size, outside any transaction, and take it back."""
        try:
            self.db.execute("REPLACE INTO notes VALUES ('trial', zeroblob(?))", (size_bytes,))
        except sqlite3.OperationalError:
            return False
        self.db.execute("DELETE FROM notes WHERE name = 'trial'")
        return True

    def add_alert(self, alert: Alert, gateway: str, destinations: tuple[str, ...]) -> None:
        """Record an alert and queue it, unless one with its id has been raised before."""
        event = encode_event(alert, gateway)
        row = self.db.execute(
            "INSERT OR IGNORE INTO alerts (id, time_s, event) VALUES (?, ?, ?)",
            (alert.id, alert.time_s, event),
        )
        if row.rowcount:
            self.counters.alerts_raised += 1
            self.outbox.add(destinations, alert.finding.subject, event)

    def add_rejection(self, rejection: Rejection, received_s: float, size_bytes: int) -> None:
        self.counters.messages_rejected += 1
        texts = (rejection.topic, rejection.cause, rejection.reason, rejection.excerpt)
        row = self.db.execute(
            "INSERT INTO rejected (received_s, bytes, topic, cause, reason, excerpt)"
            " VALUES (?, ?, ?, ?, ?, ?)",
            (received_s, size_bytes, *(t and t.encode(errors="replace").decode() for t in texts)),
        )
        self.db.execute("DELETE FROM rejected WHERE seq <= ? - ?", (row.lastrowid, MAX_REJECTED))

    def _mark_committed(self) -> None:
        self.committed_counters = structs.replace(self.counters)
        self.committed_readings = self.readings.stored
        self.committed_pending = self.outbox.pending.total()
