"""Hold the local broker's messages until they are committed, and recover from a failed write.

Invariants:
- `commit` hands a message back only once its readings, the state that they led to and the alerts
  that they raised are on disk, in one transaction.
- After a failure, what is in memory is rebuilt from the last commit, and the unacknowledged
  messages are taken again. So a failed write, like a crash, changes no alert.
"""

import logging
import sqlite3
from collections import deque
from contextlib import suppress
from itertools import chain
from math import inf
from typing import Any, NamedTuple

from kerbwatch.config.loading import Setup
from kerbwatch.core.times import DAY_S
from kerbwatch.daemon.blindness import Sight, SourceWatch
from kerbwatch.daemon.transaction import MessageCounts, Transaction
from kerbwatch.mqtt.wire import Message
from kerbwatch.store import files
from kerbwatch.store.last_commit import (
    Commit,
    forget_last_commit,
    read_last_commit,
    write_last_commit,
)
from kerbwatch.store.store import Store

GROUP_MESSAGES = 2000
GROUP_BYTES = 160 << 10  # Under a full read, so that a backlog is never two reads ahead.
MAX_UNACKNOWLEDGED_BYTES = 4 << 20
SMALL_GROUP_MESSAGES = 200  # A group's size while writes have been failing.
RECOVERED_AFTER_S = 5.0
MAX_RETRY_S = 15.0
_MESSAGE_OVERHEAD_BYTES = 80
_TRIAL_BYTES = 16 << 10  # Doubled at each failure, until it passes the write that fails.
_FULL = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)

STORE_ERRORS = (sqlite3.Error, OSError)

log = logging.getLogger(__name__)


class _Batch(NamedTuple):
    messages: list[Message]
    received_s: float  # By the wall clock.
    is_queued: bool
    size_bytes: int

    @classmethod
    def of(cls, messages: list[Message], received_s: float, is_queued: bool) -> "_Batch":
        payload_bytes = sum([len(message.payload) for message in messages])
        size_bytes = payload_bytes + _MESSAGE_OVERHEAD_BYTES * len(messages)
        return cls(messages, received_s, is_queued, size_bytes)


class Ingest:
    """Any method may raise one of `STORE_ERRORS`. Give it to `fail`, and carry on."""

    def __init__(self, setup: Setup) -> None:
        self.transaction: Transaction | None = None  # None while the store can't be opened.
        self.generation = 0  # Changes when a damaged store is replaced.
        self.uncommitted = 0
        self.uncommitted_since_s = inf
        self._setup = setup
        self._path = setup.config.state_dir / files.FILE_NAME
        self._waiting: deque[_Batch] = deque()
        self._taken: list[_Batch] = []
        self._waiting_bytes = self._taken_bytes = 0
        self._is_checked = self._needs_room = False
        self._damage: str | None = None  # Found, and not yet dealt with.
        self._loss: tuple[str, float] | None = None
        self._failure: str | None = None
        self._failing_since_s = self._failed_s = self._retry_s = self._open_s = -inf
        self._failures = 0
        self._last_figures: dict[str, Any] = {}
        self._counts: dict[str, MessageCounts] = {}
        self._watch, self._sight = SourceWatch(), Sight([], 0, [])

    @property
    def is_backed_up(self) -> bool:
        """Whether so much is unacknowledged that no more should be read."""
        return self._waiting_bytes + self._taken_bytes > MAX_UNACKNOWLEDGED_BYTES

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def can_write(self, now_s: float) -> bool:
        return self.transaction is not None and now_s >= self._retry_s

    def figures(self) -> dict[str, Any]:
        """Return the store's figures. While it is closed they are the last known, not zeros."""
        return self.transaction.figures() if self.transaction else self._last_figures

    def sight(self, now_s: float) -> Sight:
        """Return how the sources are doing. While the store is closed, this is the last known."""
        if transaction := self.transaction:
            counts, pipeline = transaction.committed_counts, transaction.journalled.pipeline
            self._sight = self._watch.look(counts, pipeline, transaction.coverage(), now_s)
        return self._sight

    def problems(self, now_s: float) -> list[str]:
        if self._failure and not self._failures and now_s - self._failed_s > RECOVERED_AFTER_S:
            self._failure = None
            log.info("The store can be written again.")
        loss = self._loss[0] if self._loss and now_s < self._loss[1] else None
        cramped = self.transaction and self.transaction.retention.problem
        return [problem for problem in (self._failure, loss, cramped) if problem]

    def receive(self, messages: list[Message], received_s: float, is_queued: bool = False) -> None:
        if messages:
            self._waiting.append(_Batch.of(messages, received_s, is_queued))
            self._waiting_bytes += self._waiting[-1].size_bytes

    def work(self, now_s: float) -> set[str]:
        """Open the store if need be, and take in a group. Return the sources that showed life."""
        if self.transaction is None and now_s >= self._open_s:
            self._open(now_s)
        alive: set[str] = set()
        if self.transaction and self._needs_room:
            self._make_room(self.transaction, now_s)
        if self.transaction is None or now_s < self._retry_s:
            return alive
        while self._waiting and not self._is_group_full():
            batch = self._next_batch()
            self._taken.append(batch)
            self._waiting_bytes -= batch.size_bytes
            self._taken_bytes += batch.size_bytes
            self.uncommitted += len(batch.messages)
            alive |= self.transaction.take(batch.messages, batch.received_s, batch.is_queued)
        journalled = self.transaction.journalled
        for source in self._watch.hear(alive, journalled.pipeline, now_s):
            journalled.note_stall(source)
        return alive

    def must_commit(self, now_s: float) -> bool:
        """Whether a commit should wait no longer for its group to grow."""
        if self.transaction is None or now_s < self._retry_s:
            return False
        if self.transaction.store.db.in_transaction:
            self.uncommitted_since_s = min(self.uncommitted_since_s, now_s)
        return (
            self._failures > 0
            or self._is_group_full()
            or self.transaction.journalled.has_output
            or now_s - self.uncommitted_since_s >= self._setup.config.store.commit_every_s
        )

    def commit(self, checkpoint: bool = False) -> list[Message]:
        """Commit, and return the messages that may now be acknowledged."""
        if self.transaction is None:
            return []
        if self._failures:  # Only a real write shows that the trouble is over.
            self.transaction.store.set_note("recovered", str(self._failed_s).encode())
        self.transaction.commit(checkpoint)
        self._counts = self.transaction.committed_counts
        write_last_commit(self._path, _last_commit(self.transaction.store))
        committed = list(chain.from_iterable(batch.messages for batch in self._taken))
        self._taken, self._taken_bytes, self._failures = [], 0, 0
        self.uncommitted, self.uncommitted_since_s = 0, inf
        return committed

    def change(self, setup: Setup) -> None:
        """Go on from the last commit under another setup."""
        self._setup = setup
        self.close()

    def fail(self, error: Exception, now_s: float) -> None:
        was_open = self.transaction is not None
        self.close()
        if not self._failures:
            self._failing_since_s = now_s
        self._failures += 1
        wait_s = min(0.5 + (now_s - self._failing_since_s) / 4, MAX_RETRY_S)
        self._failed_s, self._retry_s = now_s, now_s + (wait_s if self._failures > 1 else 0)
        # Open it again at once where that may work, so that unsent alerts can still leave.
        self._open_s = now_s if was_open else self._retry_s
        if files.is_damage(error):
            self._damage = str(error)
            return
        self._needs_room = getattr(error, "sqlite_errorcode", 0) & 0xFF in _FULL
        cause = (error.strerror if isinstance(error, OSError) else None) or error
        self._failure = f"The store can't be written ({cause}); readings wait at the broker."
        log.error("%s", self._failure, extra={"cause": str(cause)})

    def close(self) -> None:
        """Drop what is uncommitted. Its messages are taken again if the store is reopened."""
        self._last_figures = self.figures()
        if self.transaction:
            with suppress(sqlite3.Error):
                self.transaction.store.db.close()
            if not self._path.with_name(f"{self._path.name}-wal").exists():
                forget_last_commit(self._path)
        self._waiting.extendleft(reversed(self._taken))
        self._waiting_bytes += self._taken_bytes
        self.transaction, self._taken, self._taken_bytes = None, [], 0
        self.uncommitted, self.uncommitted_since_s = 0, inf

    def _make_room(self, transaction: Transaction, now_s: float) -> None:
        """Free the WAL for reuse and, if there is still no room, give up some old readings."""
        try:
            transaction.store.db.execute("PRAGMA wal_checkpoint(RESTART)")
            trial_bytes = _TRIAL_BYTES << min(self._failures, 8)
            if self._failures > 1 and not transaction.store.has_room(trial_bytes):
                transaction.make_room()
        except sqlite3.Error as error:
            self.fail(error, now_s)
        self._needs_room = False  # Later, there may be room again without any loss.

    @property
    def _group_messages(self) -> int:
        return SMALL_GROUP_MESSAGES if self._failure else GROUP_MESSAGES

    def _is_group_full(self) -> bool:
        return self.uncommitted >= self._group_messages or self._taken_bytes >= GROUP_BYTES

    def _next_batch(self) -> _Batch:
        """Return as much as a group may hold: each step is quicker over many messages in a row."""
        batch, most = self._waiting.popleft(), self._group_messages
        if len(batch.messages) <= most:
            return batch
        arrival = batch.received_s, batch.is_queued
        self._waiting.appendleft(_Batch.of(batch.messages[most:], *arrival))
        return _Batch.of(batch.messages[:most], *arrival)

    def _open(self, now_s: float) -> None:
        if self._damage and self._path.exists():
            files.set_aside(self._path)
        db = files.open_database(self._path, check=not self._is_checked)
        try:
            if self._damage:
                files.salvage(self._path, db)
            store = Store(db)
            if self._damage:
                problem = (
                    f"The store was damaged ({self._damage[:80]}), and its readings are lost. "
                    f"It was moved to {files.damaged_copy(self._path, 1).name}, and a new one is "
                    "in use."
                )
                self._note_loss(store, problem, now_s)
                self._damage = None
                self.generation += 1
            elif (last := read_last_commit(self._path)) and last.number > store.checkpoint.number:
                problem = (
                    "The store's WAL was damaged, and its latest changes are lost: about "
                    f"{max(last.readings_stored - store.readings.stored, 0):,} readings, and any "
                    "alerts from them that were still unsent."
                )
                self._note_loss(store, problem, now_s)
            self.transaction = Transaction(store, self._setup, self._counts)
        except BaseException:
            db.close()
            raise
        self._is_checked = True

    def _note_loss(self, store: Store, problem: str, now_s: float) -> None:
        store.counters.stores_damaged += 1
        store.commit()
        forget_last_commit(self._path)
        log.error("%s", problem, extra={"cause": "damage"})
        self._loss = problem, now_s + DAY_S


def _last_commit(store: Store) -> Commit:
    return Commit(store.checkpoint.number, store.committed_readings)
