"""Hold rows of numbers on disk, and give back one subject's rows for a span of time.

Which rows a report needs is known only once every alert is in, so all are kept until then.
"""

import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import inf

import numpy as np
import pandas as pd

from kerbwatch.core.errors import KerbwatchError

_ROWS_IN_MEMORY = 40_000
_BATCHES_IN_MEMORY = 4_000


@dataclass
class _Pending:
    subjects: list[str] = field(default_factory=list)
    batches: list[Mapping[str, np.ndarray]] = field(default_factory=list)


class Tape:
    """Named tables. Each has a `time_s` column, and the columns of its first rows."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("")  # A temporary file, which SQLite deletes however we end.
        self._db.execute("PRAGMA journal_mode = OFF")
        self._db.execute("CREATE TABLE runs (name, subject, from_s, to_s, rows)")
        self._db.execute("CREATE INDEX finding ON runs (name, subject, to_s, from_s)")
        self._types: dict[str, np.dtype] = {}
        self._pending: dict[str, _Pending] = {}

    def close(self) -> None:
        self._db.close()

    def add(self, name: str, subjects: Iterable[str], columns: Mapping[str, np.ndarray]) -> None:
        pending = self._pending.get(name) or self._pending.setdefault(name, _Pending())
        pending.subjects.extend(subjects)
        pending.batches.append(columns)
        if len(pending.subjects) >= _ROWS_IN_MEMORY or len(pending.batches) >= _BATCHES_IN_MEMORY:
            self._flush(name)

    def rows(
        self, name: str, subject: str, from_s: float = -inf, to_s: float = inf
    ) -> np.ndarray | None:
        """Return the records from `from_s` to `to_s` inclusive, oldest first; None if none."""
        self._flush(name)
        runs = self._db.execute(
            "SELECT rows FROM runs WHERE name = ? AND subject = ? AND to_s >= ? AND from_s <= ?"
            " ORDER BY rowid",
            (name, subject, float(from_s), float(to_s)),
        )
        content = b"".join(run for (run,) in runs)
        if not content:
            return None
        rows = np.frombuffer(content, self._types[name])
        rows = rows[(rows["time_s"] >= from_s) & (rows["time_s"] <= to_s)]
        return rows[np.argsort(rows["time_s"], kind="stable")] if len(rows) else None

    def _flush(self, name: str) -> None:
        pending = self._pending.pop(name, None)
        if pending is None or not pending.subjects:
            return
        if name not in self._types:
            self._types[name] = _record_type(pending.batches[0])
        rows = np.empty(len(pending.subjects), self._types[name])
        with np.errstate(over="ignore"):  # An absurd reading becomes infinite, and is not drawn.
            for column in pending.batches[0]:
                rows[column] = np.concatenate([batch[column] for batch in pending.batches])
        codes, subjects = pd.factorize(np.array(pending.subjects, object))
        runs = np.split(rows[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum()[:-1])
        try:
            self._db.executemany(
                "INSERT INTO runs VALUES (?, ?, ?, ?, ?)",
                (
                    (name, subject, run["time_s"].min(), run["time_s"].max(), run.tobytes())
                    for subject, run in zip(subjects, runs, strict=True)
                ),
            )
        except sqlite3.OperationalError as error:
            raise KerbwatchError(
                f"The report's temporary file can't be written: {error}. Set TMPDIR to a folder "
                "with more room, or choose a shorter time with --from and --until."
            ) from None


def _record_type(columns: Mapping[str, np.ndarray]) -> np.dtype:
    exact = ("time_s", "started_s", "lat", "lon")
    return np.dtype(
        [(name, "f8" if name in exact else "f4", a.shape[1:]) for name, a in columns.items()]
    )
