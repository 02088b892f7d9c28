"""Keep a town's readings in SQLite, as the packed pages that they came in.

Invariants:
- A page is committed together with the note of how far its transfer has come, so a kill loses
  nothing. Pages may overlap: a reading is given out once, from the latest page that has it.
- What is older than `KEPT_S`, counted from its origin's latest reading, is deleted.
"""

import hashlib
import sqlite3
import time
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
from msgspec import Struct

from kerbwatch.collection.columns import MAX_ROWS, Column, Text, pack_columns, unpack_columns
from kerbwatch.collection.messages import FIELDS, TEXT_FIELDS, Key, Kind
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.core.versions import refuse_newer
from kerbwatch_exporters.fit.counts.series import MAX_SPAN_S
from kerbwatch_exporters.history.intervals import intervals_of
from kerbwatch_exporters.history.tables import History, sort_order

FORMAT_VERSION = 1
FILES = ""  # The origin of what came from history files. Any other is a gateway's name.
BUS_SPAN_S = 56 * DAY_S
KEPT_S: dict[Kind, float] = {
    "alerts": MAX_SPAN_S,
    "counts": MAX_SPAN_S,
    "rain": BUS_SPAN_S,
    "fixes": BUS_SPAN_S,
}
_READINGS: tuple[Kind, ...] = ("counts", "fixes", "rain")
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE pages (id INTEGER PRIMARY KEY AUTOINCREMENT, origin TEXT, kind TEXT, digest BLOB,
    last_s REAL, content BLOB, UNIQUE (origin, kind, digest));
CREATE TABLE progress (origin TEXT, kind TEXT, content BLOB, PRIMARY KEY (origin, kind));
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Progress(Struct):
    """How far one of a gateway's tables has been collected, by the hour since 1970."""

    whole: dict[int, int] = {}  # How many rows the gateway had of it then.
    begun: dict[int, tuple[int, Key]] = {}  # Likewise, and the row to go on from.


def worth_keeping(kind: Kind, hours: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Mark the hours that are recent enough, and not dated ahead by some device's wrong clock."""
    past = hours * HOUR_S <= time.time() + DAY_S
    believed = past if 2 * rows[past].sum() >= rows.sum() else np.ones_like(past)
    return believed & (hours >= hours[believed].max(initial=0) - KEPT_S[kind] / HOUR_S)


class Archive:
    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path)
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        refuse_newer(f"{path}: the history", version, FORMAT_VERSION)
        if not version:
            self._db.executescript(_SCHEMA)
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = NORMAL")  # What a power cut undoes is asked again.

    def close(self) -> None:
        self._db.close()

    def progress(self, gateway: str, kind: Kind) -> Progress:
        query = "SELECT content FROM progress WHERE origin = ? AND kind = ?"
        row = self._db.execute(query, (gateway, kind)).fetchone()
        return msgspec.msgpack.decode(row[0], type=Progress) if row else Progress()

    def add_page(self, gateway: str, kind: Kind, content: bytes, progress: Progress) -> int:
        """Keep a gateway's page, and return its number of rows. Raise ValueError for a bad one."""
        with self._db:
            self._db.execute(
                "INSERT OR REPLACE INTO progress VALUES (?, ?, ?)",
                (gateway, kind, msgspec.msgpack.encode(progress)),
            )
            return self._insert(gateway, kind, content)

    def add_history(self, history: History) -> None:
        with self._db:
            for kind in _READINGS:
                frame = getattr(history, kind)
                hours, places, rows = np.unique(
                    frame["time_s"] // HOUR_S, return_inverse=True, return_counts=True
                )
                frame = frame[worth_keeping(kind, hours, rows)[places]]
                # By the month, so that old ones can go and a file that has grown adds little.
                for _, month in frame.groupby(frame["time_s"] // (30 * DAY_S)):
                    for start in range(0, len(month), MAX_ROWS):
                        self._insert(FILES, kind, _pack(kind, month[start : start + MAX_ROWS]))

    def prune(self, origin: str) -> None:
        own = "FROM pages WHERE origin = ?1 AND kind = ?2"
        with self._db:
            for kind, kept_s in KEPT_S.items():
                self._db.execute(
                    f"DELETE {own} AND last_s < (SELECT min(max(last_s), ?3) {own}) - ?4",
                    (origin, kind, time.time(), kept_s),
                )

    def revision(self, origin: str) -> int:
        """Return a number that rises whenever an origin gains a page."""
        query = "SELECT max(id) FROM pages WHERE origin = ?"
        return self._db.execute(query, (origin,)).fetchone()[0] or 0

    def history(self, origin: str) -> History:
        counts, fixes, rain = (self.table(origin, kind) for kind in _READINGS)
        if counts["interval_s"].isna().any():
            counts = counts.fillna({"interval_s": pd.Series(intervals_of(counts))})
        return History(counts=counts, fixes=fixes, rain=rain)

    def table(self, origin: str, kind: Kind) -> pd.DataFrame:
        """Return each row once, sorted by its first field and its time."""
        query = "SELECT content FROM pages WHERE origin = ? AND kind = ? ORDER BY id DESC"
        pages = [unpack_columns(content) for (content,) in self._db.execute(query, (origin, kind))]
        fields = FIELDS[kind]
        columns = {name: _joined(name, [p[n] for p in pages]) for n, name in enumerate(fields)}
        frame = pd.DataFrame(columns, copy=False)
        order, is_first = sort_order(frame, (fields[0], "time_s"))
        rows = np.flatnonzero(is_first) if order is None else order[is_first]
        return frame.take(rows).reset_index(drop=True)

    def _insert(self, origin: str, kind: Kind, content: bytes) -> int:
        columns = dict(zip(FIELDS[kind], unpack_columns(content), strict=True))
        if any(isinstance(c, Text) != (name in TEXT_FIELDS) for name, c in columns.items()):
            raise ValueError("a column is of the wrong type")
        time_s, subjects = np.asarray(columns["time_s"]), columns[FIELDS[kind][0]]
        if not np.isfinite(time_s).all() or (isinstance(subjects, Text) and -1 in subjects.codes):
            raise ValueError("a row lacks its subject or its time")
        key = origin, kind, hashlib.sha256(content).digest()
        held = "SELECT 1 FROM pages WHERE origin = ? AND kind = ? AND digest = ?"
        if len(time_s) and not self._db.execute(held, key).fetchone():
            values = (*key, time_s.max(), content)
            self._db.execute("INSERT INTO pages VALUES (NULL, ?, ?, ?, ?, ?)", values)
        return len(time_s)


def _pack(kind: Kind, frame: pd.DataFrame) -> bytes:
    def column(values: pd.Series) -> Column:
        if values.name not in TEXT_FIELDS:
            return values.to_numpy(float)
        used = values.cat.remove_unused_categories().cat
        return Text(list(map(str, used.categories)), used.codes.to_numpy(np.int64))

    return pack_columns([column(frame[name]) for name in FIELDS[kind]])


def _joined(field: str, parts: Sequence[Column]) -> pd.Categorical | np.ndarray:
    if field not in TEXT_FIELDS:
        return np.concatenate([np.empty(0), *parts])
    texts = [part for part in parts if isinstance(part, Text)]
    names = sorted({name for text in texts for name in text.names})
    places = {name: place for place, name in enumerate(names)}
    codes = [np.array([*map(places.get, t.names), -1], np.int32)[t.codes] for t in texts]
    joined = np.concatenate([np.empty(0, np.int32), *codes])
    return pd.Categorical.from_codes(joined, pd.Index(names, dtype="str"))
