"""Open the store's file for writing, tell damage from passing trouble, and set damage aside."""

import sqlite3
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path

from kerbwatch.store import schema
from kerbwatch.store.last_commit import forget_last_commit

FILE_NAME = "kerbwatch.db"
DAMAGED_COPIES = 2
PAGE_BYTES = 1024  # Of a new store. A commit writes whole pages, however little it changes.
MAX_WAL_BYTES = 4 << 20
_CONCEIVABLE_VERSIONS = range(1, 10_000)
_SUFFIXES = ("-wal", "-shm", "")


class DamagedStore(sqlite3.DatabaseError):
    """Damage that kerbwatch found itself."""


def is_damage(error: Exception) -> bool:
    """Whether an error means a damaged file. A full, locked or read-only one is not damaged."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return (
        isinstance(error, DamagedStore)
        or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        or "unsupported file format" in str(error)
        or "Could not decode to UTF-8" in str(error)
    )


def open_database(path: Path, check: bool = True) -> sqlite3.Connection:
    """Return a migrated connection in autocommit mode, whose commits reach the disk."""
    if not path.exists():
        _create(path)
    elif path.stat().st_size < PAGE_BYTES:
        raise DamagedStore("the file is empty, or cut short")
    db = sqlite3.connect(path, timeout=0.5, isolation_level=None)
    try:
        if db.execute("PRAGMA user_version").fetchone()[0] not in _CONCEIVABLE_VERSIONS:
            raise DamagedStore("its format version is garbled")
        schema.check_version(db, path)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA cache_size = -500")  # KiB. Writes go to the tables' ends.
        db.execute("PRAGMA temp_store = MEMORY")
        db.execute("PRAGMA secure_delete = FAST")  # Debian's default would rewrite freed pages.
        (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone() if check else ("ok",)
        if verdict != "ok":
            raise DamagedStore(verdict.splitlines()[-1])
        schema.migrate(db, path)
    except BaseException:
        db.close()
        raise
    return db


def _create(path: Path) -> None:
    """Make the file under another name, so that an empty one can only mean damage."""
    new = path.with_name(f"{path.name}.new")
    forget_last_commit(path)
    for suffix in (*_SUFFIXES, "-journal"):
        Path(f"{new}{suffix}").unlink(missing_ok=True)
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    with closing(sqlite3.connect(new, isolation_level=None)) as db:
        db.execute(f"PRAGMA page_size = {PAGE_BYTES}")
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        schema.migrate(db, new)
    new.rename(path)


def damaged_copy(path: Path, number: int) -> Path:
    """Return where a damaged store is kept. The latest is number 1."""
    return path.with_name(f"damaged-{number}.db")


def set_aside(path: Path) -> None:
    """Rename a damaged store and its WAL, in place of the oldest such copy."""
    names = [path, *(damaged_copy(path, number + 1) for number in range(DAMAGED_COPIES))]
    for newer, older in reversed(list(pairwise(names))):
        if newer.exists():
            for suffix in _SUFFIXES:
                Path(f"{older}{suffix}").unlink(missing_ok=True)
                with suppress(FileNotFoundError):
                    Path(f"{newer}{suffix}").rename(f"{older}{suffix}")


def salvage(path: Path, db: sqlite3.Connection) -> None:
    """Copy unsent alerts and detectors' state, if readable, from the store just set aside."""
    with suppress(sqlite3.Error), closing(_read_only(damaged_copy(path, 1))) as old:
        for tables in (("outbox",), ("state", "journal"), ("notes",)):
            with suppress(sqlite3.Error), db:
                db.execute("BEGIN")
                for table in tables:
                    rows = old.execute(f"SELECT * FROM {table}")
                    marks = ",".join("?" * len(rows.description))
                    db.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)


def _read_only(path: Path, options: str = "") -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro{options}", uri=True)


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Open a store without changing it, whether or not a daemon is using it."""
    db = _read_only(path)
    try:
        schema.check_version(db, path)
    except sqlite3.OperationalError:
        db.close()
        if Path(f"{path}-wal").exists():
            raise
        # With the daemon stopped, a reader that may not write to the folder can't make a WAL.
        db = _read_only(path, "&immutable=1")
        schema.check_version(db, path)
    return db
