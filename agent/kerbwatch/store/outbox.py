"""Hold alerts until each destination has them.

Invariants:
- An alert is queued in the transaction that holds the readings and the state that caused it.
- A row is deleted only once its destination has accepted it: a crash can repeat an alert, with
  the same id, but not lose it. The one exception is a store that is full of nothing else.
- Rows are handed out in the order of queueing, and `seq` never repeats.
"""

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

UPSTREAM = "upstream"


class QueuedAlert(NamedTuple):
    seq: int
    subject: str
    event: bytes  # The CloudEvent.


class Outbox:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        rows = db.execute("SELECT destination, count(*) FROM outbox GROUP BY destination")
        self.pending: Counter[str] = Counter(dict(rows.fetchall()))

    def add(self, destinations: Iterable[str], subject: str, event: bytes) -> None:
        for destination in destinations:
            self._db.execute(
                "INSERT INTO outbox (destination, subject, event) VALUES (?, ?, ?)",
                (destination, subject, event),
            )
            self.pending[destination] += 1

    def after(self, destination: str, seq: int, limit: int) -> list[QueuedAlert]:
        rows = self._db.execute(
            "SELECT seq, subject, event FROM outbox WHERE destination = ? AND seq > ?"
            " ORDER BY seq LIMIT ?",
            (destination, seq, limit),
        )
        return [QueuedAlert(*row) for row in rows]

    def remove(self, destination: str, seqs: Iterable[int]) -> None:
        rows = self._db.executemany("DELETE FROM outbox WHERE seq = ?", ((seq,) for seq in seqs))
        self.pending[destination] -= max(rows.rowcount, 0)

    def drop_oldest(self, limit: int, keep: Collection[str] = ()) -> int:
        """Give up on the oldest alerts, other than those for `keep`. Return how many went."""
        marks = ",".join("?" * len(keep))
        rows = self._db.execute(
            f"SELECT destination, seq FROM outbox WHERE destination NOT IN ({marks})"
            " ORDER BY seq LIMIT ?",
            (*keep, limit),
        ).fetchall()
        for destination, seq in rows:
            self.remove(destination, [seq])
        return len(rows)
