"""Keep each reading once: the first value for a subject and time wins, unless it is replaced."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass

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
_INSERTS = {
    kind: f"INSERT OR IGNORE INTO {table.name} ({', '.join(table.fields)}, source, late_s)"
    f" VALUES ({', '.join(_VALUES.get(name, '?') for name in table.fields)}, ?, ?)"
    for kind, table in TABLES.items()
}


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
        cursor = self._db.cursor()
        usual = self._source_id(source), None
        late, late_before_s = (usual[0], source_s), source_s - DAY_S
        new, repeated = [], []
        for reading in readings:
            if insert := _INSERTS.get(type(reading)):
                origin = late if reading.time_s < late_before_s else usual
                if not cursor.execute(insert, astuple(reading) + origin).rowcount:
                    repeated.append(reading)
                    continue
                self.stored += 1
            new.append(reading)
        return new, repeated

    def replace(self, source: str, reading: Reading) -> None:
        """Store a reading in place of the one that has its subject and time."""
        replace = _INSERTS[type(reading)].replace("IGNORE", "REPLACE")
        self._db.execute(replace, (*astuple(reading), self._source_id(source), None))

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

    def _source_id(self, name: str) -> int:
        if name not in self.source_ids:
            row = self._db.execute("INSERT INTO sources (name) VALUES (?)", (name,))
            self.source_ids[name] = row.lastrowid or 0
        return self.source_ids[name]
