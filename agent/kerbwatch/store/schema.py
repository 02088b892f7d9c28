"""The store's tables, as the migrations that make them.

A released migration never changes: add another to the list. The database's `user_version` is the
number that it has had, and each is applied in one transaction with that number's change. The
first is plain SQL, as sqlite-utils would stay in the daemon's memory; a later one may `wrap` it.
"""

import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path

from kerbwatch.core.versions import refuse_newer

Migration = Callable[[sqlite3.Connection], None]


def _first_tables(db: sqlite3.Connection) -> None:
    # Keyed by time first, so that new rows share a page and old ones go from one end. `late_s` is
    # the source's time when a reading came, if the reading was over a day older.
    origin = "source INTEGER NOT NULL, late_s REAL"
    db.execute(
        "CREATE TABLE counts (sensor TEXT, time_s REAL, count REAL NOT NULL, interval_s REAL,"
        f" occupancy_pct REAL, speed_kmh REAL, {origin}, PRIMARY KEY (time_s, sensor))"
        " WITHOUT ROWID"
    )
    db.execute(
        "CREATE TABLE fixes (vehicle TEXT, time_s REAL, lat REAL NOT NULL, lon REAL NOT NULL,"
        f" speed_kmh REAL, route TEXT, direction TEXT, trip TEXT, {origin},"
        " PRIMARY KEY (time_s, vehicle)) WITHOUT ROWID"
    )
    db.execute(
        f"CREATE TABLE rain (time_s REAL PRIMARY KEY, rain_mm_per_h REAL NOT NULL, {origin})"
        " WITHOUT ROWID"
    )
    # AUTOINCREMENT, since `seq` is a cursor and an emptied table would otherwise reuse it.
    db.execute(
        "CREATE TABLE outbox (seq INTEGER PRIMARY KEY AUTOINCREMENT, destination TEXT NOT NULL,"
        " subject TEXT NOT NULL, event BLOB NOT NULL)"
    )
    for statement in (
        "INDEX idx_outbox_destination_seq ON outbox (destination, seq)",
        "TABLE sources (id INTEGER PRIMARY KEY, name TEXT)",
        "TABLE alerts (seq INTEGER PRIMARY KEY, id TEXT, time_s REAL, event BLOB)",
        "UNIQUE INDEX idx_alerts_id ON alerts (id)",
        "INDEX idx_alerts_time_s ON alerts (time_s)",
        "TABLE rejected (seq INTEGER PRIMARY KEY, received_s REAL, bytes INTEGER, topic TEXT,"
        " cause TEXT, reason TEXT, excerpt TEXT)",
        "TABLE state (piece TEXT, page INTEGER, content BLOB, PRIMARY KEY (piece, page))",
        "TABLE journal (seq INTEGER PRIMARY KEY, entries BLOB)",
        "TABLE notes (name TEXT PRIMARY KEY, content BLOB)",
    ):
        db.execute(f"CREATE {statement}")


def _richer_content(db: sqlite3.Connection) -> None:
    """Change no table. A reader of version 1 would misread the journal, the state and counts."""


MIGRATIONS: tuple[Migration, ...] = (_first_tables, _richer_content)


def check_version(db: sqlite3.Connection, path: Path, newest: int = len(MIGRATIONS)) -> int:
    """Return the store's format version, unless it is too new to be used."""
    (version,) = db.execute("PRAGMA user_version").fetchone()
    remedy = "Upgrade kerbwatch, or move the store aside to start a new one."
    refuse_newer(f"{path}: the store", version, newest, remedy)
    return version


def migrate(
    db: sqlite3.Connection, path: Path, migrations: Sequence[Migration] = MIGRATIONS
) -> None:
    """Bring a store, on a connection in autocommit mode, up to the newest format."""
    for version in range(check_version(db, path, len(migrations)), len(migrations)):
        db.execute("BEGIN IMMEDIATE")
        try:
            migrations[version](db)
            db.execute(f"PRAGMA user_version = {version + 1}")
            db.execute("COMMIT")
        finally:
            db.rollback()
