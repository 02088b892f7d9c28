"""Open the desk's one SQLite file, for one process and any of its threads."""

import fcntl
import os
import secrets
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kerbwatch.core.errors import InputError, KerbwatchError
from kerbwatch.core.versions import refuse_newer

FILE_NAME = "desk.db"
VERSION = 1

# Columns that end in _s hold the desk's wall clock, unless they are said to be by the readings.
_SCHEMA = """
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);

CREATE TABLE incidents (
    id TEXT PRIMARY KEY,
    record BLOB NOT NULL,  -- The Incident, as JSON.
    spots BLOB NOT NULL,  -- Where its standing alerts are.
    words TEXT NOT NULL,  -- What a search looks through, case-folded.
    level INTEGER NOT NULL,  -- How bad it is. It has worsened when this rises.
    started_s REAL NOT NULL,  -- By the readings.
    shown_until_s REAL NOT NULL,  -- Infinite while it is open.
    seen_s REAL NOT NULL,
    changed_s REAL NOT NULL,
    acknowledged_by TEXT,
    mark TEXT,  -- 'real' or 'false'.
    judged_level INTEGER NOT NULL DEFAULT -1,  -- When it was acknowledged or marked.
    told_level INTEGER NOT NULL DEFAULT -1,  -- Of the last notice, or -1 before the first.
    told_end INTEGER NOT NULL DEFAULT 0,
    notice_due_s REAL  -- When to ask whether a notice is owed.
);
CREATE INDEX incidents_shown ON incidents (shown_until_s);
CREATE INDEX incidents_started ON incidents (started_s);
CREATE INDEX incidents_ended ON incidents (changed_s) WHERE shown_until_s < 9e999;
CREATE INDEX incidents_due ON incidents (notice_due_s) WHERE notice_due_s IS NOT NULL;

CREATE TABLE merged (
    id TEXT PRIMARY KEY,
    incident TEXT NOT NULL REFERENCES incidents ON DELETE CASCADE
);
CREATE INDEX merged_incident ON merged (incident);

CREATE TABLE alerts (
    number INTEGER PRIMARY KEY,
    gateway TEXT NOT NULL,
    episode TEXT NOT NULL,
    incident TEXT REFERENCES incidents ON DELETE CASCADE,
    state BLOB NOT NULL,  -- The AlertState, as JSON.
    points BLOB NOT NULL,  -- For its plot.
    open_kind TEXT,  -- Null once it has ended.
    is_end_missed INTEGER NOT NULL,  -- Its gateway no longer lists it, and no `resolved` came.
    UNIQUE (gateway, episode)
);
CREATE INDEX alerts_incident ON alerts (incident);
CREATE INDEX alerts_open ON alerts (gateway, open_kind) WHERE open_kind NOT NULL;

CREATE TABLE alert_keys (
    key TEXT NOT NULL,
    reach_s REAL NOT NULL,  -- By the readings.
    alert INTEGER NOT NULL REFERENCES alerts ON DELETE CASCADE,
    PRIMARY KEY (key, reach_s, alert)
) WITHOUT ROWID;
CREATE INDEX alert_keys_alert ON alert_keys (alert);

CREATE TABLE log (
    number INTEGER PRIMARY KEY,
    incident TEXT NOT NULL REFERENCES incidents ON DELETE CASCADE,
    time_s REAL NOT NULL,
    who TEXT NOT NULL,
    action TEXT NOT NULL,
    text TEXT NOT NULL,
    words TEXT NOT NULL
);
CREATE INDEX log_incident ON log (incident);

CREATE TABLE silences (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    spots BLOB NOT NULL,
    place TEXT NOT NULL,
    until_s REAL NOT NULL,
    who TEXT NOT NULL,
    reason TEXT NOT NULL
);

CREATE TABLE gateways (
    name TEXT PRIMARY KEY,
    status BLOB,
    heard_s REAL,
    open_list BLOB,  -- The last that was acted on. Null if the gateway publishes none.
    listed INTEGER NOT NULL DEFAULT 0,  -- How many alerts it says are open.
    listed_s REAL NOT NULL DEFAULT 0
);

CREATE TABLE notices (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    target TEXT NOT NULL,  -- A digest, as the URL holds a secret.
    type TEXT NOT NULL,
    title TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX notices_target ON notices (target, number);
"""


class Database:
    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME
        self._lock = threading.RLock()
        state_dir.mkdir(mode=0o750, parents=True, exist_ok=True)
        self._folder = os.open(state_dir, os.O_RDONLY)
        try:
            fcntl.flock(self._folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._db = _open(self.path)
        except BlockingIOError:
            os.close(self._folder)
            raise KerbwatchError(f"{state_dir}: another desk is running on it.") from None
        except BaseException:
            os.close(self._folder)
            raise

    @property
    def revision(self) -> int:
        """A number that rises with every change."""
        with self._lock:
            return self._db.total_changes

    @property
    def client_id(self) -> str:
        """Its name at the broker, which keeps alerts for that name while the desk is away."""
        with self.transaction() as db:
            return db.execute("SELECT value FROM settings WHERE name = 'client_id'").fetchone()[0]

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Yield the connection to one thread at a time. What it writes is on disk at the end."""
        with self._lock:
            try:
                yield self._db
                self._db.commit()
            except BaseException:
                self._db.rollback()
                raise

    def close(self) -> None:
        with self._lock:
            self._db.close()
        os.close(self._folder)


def _open(path: Path) -> sqlite3.Connection:
    try:
        db = sqlite3.connect(path, check_same_thread=False)
        db.row_factory = sqlite3.Row
        version = db.execute("PRAGMA user_version").fetchone()[0]
        refuse_newer(str(path), version, VERSION)
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON"
        )
        if version == 0:
            client_id = f"kerbwatch-desk-{secrets.token_hex(4)}"
            db.executescript(
                f"BEGIN; {_SCHEMA} INSERT INTO settings VALUES ('client_id', '{client_id}');"
                f"PRAGMA user_version = {VERSION}; COMMIT"
            )
    except sqlite3.Error as error:
        raise InputError(
            f"{path}: {error}. Check the folder's permissions, or move the file aside to start "
            "afresh: open alerts come back from the broker."
        ) from None
    return db
