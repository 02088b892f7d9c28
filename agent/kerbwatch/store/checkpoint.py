"""Keep the pipeline's state: a checkpoint, and a journal of what it was fed since.

Feeding the journal to the checkpoint gives the state at the last commit. Most commits add one
small journal row; a checkpoint rewrites only the pages of state that changed.
"""

import sqlite3
from collections.abc import Iterator
from itertools import groupby

from msgspec import Struct

from kerbwatch.core.readings import Reading
from kerbwatch.core.state import State, pack, unpack

STATE_PAGE_BYTES = 3900  # With its key, a row then fills one of SQLite's pages.


class Fed(Struct, array_like=True, tag=True, gc=False):
    source: str
    readings: list[Reading]


class Settled(Struct, array_like=True, tag=True, gc=False):
    source: str
    quiet_s: float


class GaveUp(Struct, array_like=True, tag=True, gc=False):
    peer: str


class Shared(Struct, array_like=True, tag=True, gc=False):
    beyond: int  # The upstream broker has the outgoing counts below this number.


Entry = Fed | Settled | GaveUp | Shared


class Checkpoint:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._hashes: dict[str, list[int]] = {}

    def load(self) -> State:
        """Return the last checkpoint. Call this before `save`, and again after a rollback."""
        rows = self._db.execute(  # Damage within a row can change a value's type.
            "SELECT piece, content FROM state"
            " WHERE typeof(piece) = 'text' AND typeof(content) = 'blob' ORDER BY piece, page"
        )
        state, self._hashes = {}, {}
        for piece, group in groupby(rows, lambda row: row[0]):
            pages = [content for _, content in group]
            state[piece], self._hashes[piece] = b"".join(pages), [hash(page) for page in pages]
        return state

    def journal(self) -> Iterator[Entry]:
        for (entries,) in self._db.execute("SELECT entries FROM journal ORDER BY seq").fetchall():
            yield from unpack(entries, list[Entry])

    def append(self, entries: list[Entry]) -> None:
        self._db.execute("INSERT INTO journal (entries) VALUES (?)", (pack(entries),))

    def save(self, state: State) -> None:
        """Make this the checkpoint, and empty the journal."""
        db = self._db
        db.execute("DELETE FROM journal")
        for piece in self._hashes.keys() - state.keys():
            db.execute("DELETE FROM state WHERE piece = ?", (piece,))
            del self._hashes[piece]
        for piece, content in state.items():
            before, after = self._hashes.get(piece, []), []
            for number, start in enumerate(range(0, len(content) or 1, STATE_PAGE_BYTES)):
                page = content[start : start + STATE_PAGE_BYTES]
                after.append(hash(page))
                if number >= len(before):
                    db.execute("INSERT INTO state VALUES (?, ?, ?)", (piece, number, page))
                elif before[number] != after[number]:
                    db.execute(
                        "UPDATE state SET content = ? WHERE piece = ? AND page = ?",
                        (page, piece, number),
                    )
            if len(after) < len(before):
                db.execute("DELETE FROM state WHERE piece = ? AND page >= ?", (piece, len(after)))
            self._hashes[piece] = after
