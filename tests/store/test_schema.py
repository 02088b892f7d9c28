import sqlite3
from contextlib import closing

import pytest

from kerbwatch.core.errors import InputError
from kerbwatch.core.readings import Count
from kerbwatch.store.export import StoreReader
from kerbwatch.store.files import FILE_NAME, open_database
from kerbwatch.store.schema import MIGRATIONS, migrate
from kerbwatch.store.sqlite_utils_db import wrap


def add_column(db):
    wrap(db).table("counts").add_column("lanes", int)


def fail_halfway(db):
    wrap(db).table("counts").add_column("half", int)
    raise sqlite3.OperationalError("database or disk is full")


def test_a_later_migration_keeps_the_rows_and_a_failed_one_leaves_no_trace(store, tmp_path):
    store.readings.add("s", [Count("a", 0, 7)], 0)
    store.commit()
    with pytest.raises(sqlite3.OperationalError):
        migrate(store.db, tmp_path, [*MIGRATIONS, add_column, fail_halfway])
    assert store.db.execute("PRAGMA user_version").fetchone() == (len(MIGRATIONS) + 1,)
    rows = store.db.execute("SELECT * FROM counts")
    columns = [column[0] for column in rows.description]
    assert rows.fetchone()[:3] == ("a", 0, 7) and "lanes" in columns and "half" not in columns


def test_a_store_of_version_1_is_read_as_it_is_and_migrated_by_a_daemon(tmp_path):
    path = tmp_path / FILE_NAME
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        migrate(db, path, MIGRATIONS[:1])
        db.execute("INSERT INTO counts (sensor, time_s, count, source) VALUES ('a', 0, 7, 1)")
    before = path.read_bytes()
    assert [row[:3] for row in StoreReader(tmp_path).readings(Count)] == [("a", 0, 7)]
    assert path.read_bytes() == before
    with closing(open_database(path)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)
        assert db.execute("SELECT count FROM counts").fetchall() == [(7,)]


def test_a_newer_store_is_refused_and_left_as_it_is(tmp_path):
    path = tmp_path / FILE_NAME
    with closing(open_database(path)) as db:
        db.execute(f"PRAGMA user_version = {len(MIGRATIONS) + 1}")
    before = path.read_bytes()
    for use in (lambda: open_database(path), lambda: list(StoreReader(tmp_path).lines("counts"))):
        with pytest.raises(InputError, match=rf"format version {len(MIGRATIONS) + 1}.*Upgrade"):
            use()
    assert path.read_bytes() == before
