"""Reply to one question from the store or the bundle, in bounded time, memory and bytes."""

import hashlib
import sqlite3
import zlib
from collections.abc import Callable, Sequence
from datetime import UTC
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from kerbwatch.collection import messages as wire
from kerbwatch.collection.columns import Column, Text, pack_columns
from kerbwatch.core.bundle import FILE_NAME, MANIFEST
from kerbwatch.core.times import HOUR_S, parse_time
from kerbwatch.releases.release import Refusal
from kerbwatch.store.readings import columns

ROWS_AT_ONCE = {"alerts": 200, "counts": 2000, "rain": 2000, "fixes": 2000}
HOURS_AT_ONCE = 1000
COUNTED_AT_ONCE = 100_000


def reply_to(
    question: wire.Question, db: sqlite3.Connection, models: Path | None, max_bytes: int
) -> wire.Reply:
    match question:
        case wire.AskHours():
            return _hours(question, db, max_bytes)
        case wire.AskRows():
            return _rows(question, db, max_bytes)
        case wire.AskModels():
            manifest = (models / MANIFEST).read_bytes() if models else None
            return wire.Models(hashlib.sha256(manifest).hexdigest() if manifest else "")
        case wire.AskFile():
            return _file_part(question, models, max_bytes)


def _hours(question: wire.AskHours, db: sqlite3.Connection, max_bytes: int) -> wire.Hours:
    def first_from(hour: int) -> int | None:
        query = f"SELECT min(time_s) FROM {question.kind} WHERE time_s >= ? AND time_s < 1e11"
        (time_s,) = db.execute(query, (hour * HOUR_S,)).fetchone()
        return None if time_s is None else int(time_s // HOUR_S)

    found: list[tuple[int, int]] = []
    hour, counted = first_from(question.first), 0
    while hour is not None and len(found) < HOURS_AT_ONCE and counted < COUNTED_AT_ONCE:
        query = f"SELECT count(*) FROM {question.kind} WHERE time_s >= ? AND time_s < ?"
        (rows,) = db.execute(query, (hour * HOUR_S, (hour + 1) * HOUR_S)).fetchone()
        found.append((hour, rows))
        hour, counted = first_from(hour + 1), counted + rows
    table = np.array(found, float).reshape(-1, 2)
    content, size = _as_many_as_fit(lambda n: pack_columns([*table[:n].T]), len(found), max_bytes)
    return wire.Hours(content, found[size][0] if size < len(found) else hour)


def _rows(question: wire.AskRows, db: sqlite3.Connection, max_bytes: int) -> wire.Rows:
    kind, fields = question.kind, wire.FIELDS[question.kind]
    name = "''" if kind == "rain" else fields[0]
    selected = "event" if kind == "alerts" else columns(fields)
    rows = db.execute(
        f"SELECT time_s, {name}, {selected} FROM {kind}"
        f" WHERE (time_s, {name}) >= (?, ?) AND time_s < ? ORDER BY 1, 2 LIMIT ?",
        (*question.start, question.until * HOUR_S, ROWS_AT_ONCE[kind] + 1),
    ).fetchall()
    values = [_alert_row(*row) if kind == "alerts" else row[2:] for row in rows]

    def pack(number: int) -> bytes:
        by_subject = sorted(filter(None, values[:number]), key=lambda row: row[0])
        return pack_columns([_column(f, [r[n] for r in by_subject]) for n, f in enumerate(fields)])

    content, size = _as_many_as_fit(pack, min(len(rows), ROWS_AT_ONCE[kind]), max_bytes)
    return wire.Rows(content, rows[size][:2] if size < len(rows) else None)


def _alert_row(time_s: float, alert_id: str, event: bytes) -> tuple[Any, ...] | None:
    try:
        whole = msgspec.json.decode(event)
        data = whole["data"] | {"id": alert_id, "time_s": time_s, "subject": whole["subject"]}
        for name in "started", "ended":
            data[f"{name}_s"] = data[name] and parse_time(data[name], UTC)
    except (ValueError, KeyError, TypeError, msgspec.DecodeError):  # Garbled on the card.
        return None
    return tuple(data.get(name) for name in wire.FIELDS["alerts"])


def _column(field: str, values: Sequence[Any]) -> Column:
    return Text.of(values) if field in wire.TEXT_FIELDS else np.array(values, float)


def _file_part(question: wire.AskFile, models: Path | None, max_bytes: int) -> wire.FilePart:
    if not models or not (question.name == MANIFEST or FILE_NAME.fullmatch(question.name)):
        raise Refusal("Its bundle has no such file.")
    with (models / question.name).open("rb") as file:
        file.seek(question.offset)
        part = file.read(wire.MAX_PART_BYTES)
    content, size = _as_many_as_fit(lambda n: zlib.compress(part[:n]), len(part), max_bytes)
    return wire.FilePart(content, size == len(part) < wire.MAX_PART_BYTES)


def _as_many_as_fit(pack: Callable[[int], bytes], number: int, max_bytes: int) -> tuple[bytes, int]:
    """Return the first so many items packed, and how many that is."""
    while len(content := pack(number)) > max_bytes:
        if number <= 1:
            raise Refusal("One row is larger than the broker's packet limit.")
        number = max(int(0.9 * number * max_bytes / len(content)), 1)
    return content, number
