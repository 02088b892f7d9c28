"""Keep each reading once: the first value for a subject and time wins, unless it is replaced."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, islice
from operator import attrgetter

from msgspec.structs import astuple

from kerbwatch.core.readings import Count, Fix, Rain, Reading
from kerbwatch.core.times import DAY_S

# Without an adapter, Python searches for one each time that it binds None, which doubles the time
# of an insert. This one gives None back.
sqlite3.register_adapter(type(None), dict[None, None]().get)


@dataclass(frozen=True)
class Table:
    name: str
    key: tuple[str, ...]
    fields: tuple[str, ...]

    @property
    def key_list(self) -> str:
        return ", ".join(self.key)


def columns(fields: Iterable[str]) -> str:
    """Return what to select for some fields. A count that is not known comes as None."""
    return ", ".join("nullif(count, '')" if name == "count" else name for name in fields)


TABLES: dict[type, Table] = {
    Count: Table("counts", ("time_s", "sensor"), Count.__struct_fields__),
    Fix: Table("fixes", ("time_s", "vehicle"), Fix.__struct_fields__),
    Rain: Table("rain", ("time_s",), Rain.__struct_fields__),
}
# A sensor that measures only speed has NaN for its count. SQLite makes that NULL, which the column
# forbids, so it is kept as empty text.
_VALUES = {"count": "coalesce(?, '')"}
_TOGETHER = 50  # Rows in one statement cost a third of what they do alone.
_TIME_OF = attrgetter("time_s")


def _insert(table: Table, rows: int, verb: str) -> str:
    """Return a statement that takes the source and `late_s`, and then each row's fields."""
    row = f"({', '.join(_VALUES.get(name, '?') for name in table.fields)})"
    return (
        f"{verb} INTO {table.name} (source, late_s, {', '.join(table.fields)})"
        f" SELECT ?, ?, * FROM (VALUES {', '.join([row] * rows)})"
    )


_INSERTS = {kind: _insert(table, 1, "INSERT OR IGNORE") for kind, table in TABLES.items()}
_INSERTS_TOGETHER = {kind: _insert(table, _TOGETHER, "INSERT") for kind, table in TABLES.items()}


class Readings:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self.source_ids: dict[str, int] = dict(db.execute("SELECT name, id FROM sources"))
        counts = (db.execute(f"SELECT count(*) FROM {t.name}").fetchone() for t in TABLES.values())
        self.stored: int = sum(number for (number,) in counts)

    def add(
        self, source: str, readings: Iterable[Reading], source_s: float
    ) -> tuple[list[Reading], list[Reading]]:
        """Store readings from a source whose time is `source_s`. Return the new and the repeated.

        Tallies have no table, as the counts made from them are stored: they are always new.
        """
        source_id, late_before_s, rest = self._source_id(source), source_s - DAY_S, iter(readings)
        new: list[Reading] = []
        repeated: list[Reading] = []
        while some := list(islice(rest, _TOGETHER)):
            if self._add_together(source_id, some, late_before_s):
                new += some
                continue
            for reading in some:
                late_s = source_s if reading.time_s < late_before_s else None
                (new if self._add_one(source_id, reading, late_s) else repeated).append(reading)
        return new, repeated

    def replace(self, source: str, reading: Reading) -> None:
        """Store a reading in place of the one that has its subject and time."""
        replace = _insert(TABLES[type(reading)], 1, "REPLACE")
        self._db.execute(replace, (self._source_id(source), None, *astuple(reading)))

    def differs(self, reading: Reading) -> bool:
        """Whether what is stored for this reading's subject and time has another value."""
        table = TABLES[type(reading)]
        where = " AND ".join(f"{column} = ?" for column in table.key)
        row = self._db.execute(
            f"SELECT {columns(table.fields)} FROM {table.name} WHERE {where}",
            [getattr(reading, column) for column in table.key],
        ).fetchone()
        pairs = zip(row or (), astuple(reading), strict=False)
        return any(a != b for a, b in pairs if a is not None and b is not None and b == b)

    def delete(self, table: Table, where: str, values: tuple[float, ...], limit: int) -> int:
        """Delete the oldest rows that meet a condition. Return how many went."""
        keys = table.key_list
        deleted = self._db.execute(
            f"DELETE FROM {table.name} WHERE ({keys}) IN"
            f" (SELECT {keys} FROM {table.name} WHERE {where} ORDER BY {keys} LIMIT {limit})",
            values,
        ).rowcount
        self.stored -= deleted
        return deleted

    def _add_one(self, source_id: int, reading: Reading, late_s: float | None) -> bool:
        """Return whether the reading is new."""
        if insert := _INSERTS.get(type(reading)):
            if not self._db.execute(insert, (source_id, late_s, *astuple(reading))).rowcount:
                return False
            self.stored += 1
        return True

    def _add_together(self, source_id: int, readings: list[Reading], late_before_s: float) -> bool:
        """Store a full set of new, timely readings of one kind. Of any other, store none."""
        insert = _INSERTS_TOGETHER.get(type(readings[0]))
        if len(readings) < _TOGETHER or not insert or len(set(map(type, readings))) > 1:
            return False
        if min(map(_TIME_OF, readings)) < late_before_s:
            return False
        fields = chain.from_iterable(map(astuple, readings))
        try:
            self._db.execute(insert, [source_id, None, *fields])
        except sqlite3.IntegrityError:  # SQLite has taken the whole statement back.
            return False
        self.stored += _TOGETHER
        return True

    def _source_id(self, name: str) -> int:
        if name not in self.source_ids:
            row = self._db.execute("INSERT INTO sources (name) VALUES (?)", (name,))
            self.source_ids[name] = row.lastrowid or 0
        return self.source_ids[name]
