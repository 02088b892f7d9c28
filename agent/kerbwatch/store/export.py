"""Read a store's contents, whether or not its daemon is running.

Rows are fetched a chunk at a time, each in a transaction of its own, so a slow consumer never keeps
the daemon's WAL from being reused.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from math import inf
from pathlib import Path
from typing import Any

import msgspec

from kerbwatch.core import clean_form
from kerbwatch.core.errors import InputError, KerbwatchError
from kerbwatch.core.readings import Count, Fix, Rain
from kerbwatch.core.times import format_utc
from kerbwatch.store.files import FILE_NAME, open_for_reading
from kerbwatch.store.readings import TABLES, columns
from kerbwatch.store.sqlite_utils_db import wrap

CHUNK_ROWS = 5000
_CSV = {
    "counts": (Count, clean_form.COUNTS),
    "fixes": (Fix, clean_form.FIXES),
    "rain": (Rain, clean_form.RAIN),
}
CONTENTS = (*_CSV, "alerts", "rejected")


class StoreReader:
    """What a gateway has stored from `from_s` up to, but not including, `until_s`."""

    def __init__(self, state_dir: Path, from_s: float = -inf, until_s: float = inf) -> None:
        self._path = state_dir / FILE_NAME
        self._span_s = from_s, until_s
        try:
            self._path.open("rb").close()
        except FileNotFoundError:
            raise InputError(
                f"{self._path}: no store yet. Start the daemon first, or check `state_dir`."
            ) from None
        except PermissionError:
            raise InputError(f"{self._path}: permission denied. Run this with sudo.") from None

    def readings(self, kind: type, fields: Sequence[str] = ()) -> Iterator[tuple[Any, ...]]:
        """Yield the fields of each `Count`, `Fix` or `Rain`, oldest first."""
        table = TABLES[kind]
        return self._rows(table.name, fields or table.fields, table.key)

    def events(self) -> Iterator[bytes]:
        """Yield each alert's CloudEvent, in the order of raising."""
        return (event for (event,) in self._rows("alerts", ["event"], ["seq"], "+time_s"))

    def lines(self, content: str) -> Iterator[str]:
        """Yield one of `CONTENTS` as clean history CSV, or as JSON lines."""
        if content in _CSV:
            kind, header = _CSV[content]
            fields = ["time_s" if name == "time" else name for name in header]
            yield from clean_form.csv_lines(header, self.readings(kind, fields))
        elif content == "alerts":
            yield from (f"{event.decode()}\n" for event in self.events())
        else:
            names = ("topic", "cause", "reason", "bytes", "excerpt")
            rows = self._rows("rejected", ("received_s", *names), ["seq"], "received_s")
            for received_s, *values in rows:
                row = {"received": format_utc(received_s), **dict(zip(names, values, strict=True))}
                yield f"{msgspec.json.encode(row).decode()}\n"

    def _rows(
        self, table: str, fields: Sequence[str], key: Sequence[str], time: str = "time_s"
    ) -> Iterator[tuple[Any, ...]]:
        keys = ", ".join(key)
        select = f"SELECT {columns(fields)}, {keys} FROM {table} WHERE {time} < ? AND"
        order = f"ORDER BY {keys} LIMIT {CHUNK_ROWS}"
        onward = f"({keys}) > ({', '.join('?' * len(key))})"
        from_s, until_s = self._span_s
        try:
            with closing(open_for_reading(self._path)) as connection:
                db = wrap(connection)
                rows = db.execute(f"{select} {time} >= ? {order}", (until_s, from_s)).fetchall()
                while rows:
                    yield from (row[: len(fields)] for row in rows)
                    rows = db.execute(
                        f"{select} +{time} >= ? AND {onward} {order}",
                        (until_s, from_s, *rows[-1][len(fields) :]),
                    ).fetchall()
        except sqlite3.Error as error:
            raise KerbwatchError(f"{self._path}: the store can't be read: {error}.") from None
