"""The store's tables, as the migrations that make them.

A released migration never changes: add another to the list. The database's `user_version` is the
number that it has had, and each is applied in one transaction with that number's change.
"""

import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from kerbwatch.core.versions import refuse_newer
from kerbwatch.store.sqlite_utils_db import wrap

if TYPE_CHECKING:
    from sqlite_utils import Database

Migration = Callable[["Database"], None]


def _first_tables(db: "Database") -> None:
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
    db.table("outbox").create_index(["destination", "seq"])
    db.table("sources").create({"id": int, "name": str}, pk="id")
    db.table("alerts").create({"seq": int, "id": str, "time_s": float, "event": bytes}, pk="seq")
    db.table("alerts").create_index(["id"], unique=True)
    db.table("alerts").create_index(["time_s"])
    texts = dict.fromkeys(("topic", "cause", "reason", "excerpt"), str)
    db.table("rejected").create({"seq": int, "received_s": float, "bytes": int, **texts}, pk="seq")
    db.table("state").create({"piece": str, "page": int, "content": bytes}, pk=("piece", "page"))
    db.table("journal").create({"seq": int, "entries": bytes}, pk="seq")
    db.table("notes").create({"name": str, "content": bytes}, pk="name")


MIGRATIONS: tuple[Migration, ...] = (_first_tables,)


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
            migrations[version](wrap(db))
            db.execute(f"PRAGMA user_version = {version + 1}")
            db.execute("COMMIT")
        finally:
            db.rollback()
