"""Keep the pipeline's state: a checkpoint, and a journal of what it was fed since.

Feeding the journal to the checkpoint gives the state at the last commit. Most commits add one
small journal row; a checkpoint rewrites only the pages of state that changed.
A few copies of earlier checkpoints lie in the same table, each under a prefix.
"""

import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from itertools import groupby

from msgspec import Struct

from kerbwatch.alerts.episodes import Alert
from kerbwatch.core.readings import Reading
from kerbwatch.core.state import State, pack, unpack

STATE_PAGE_BYTES = 3900  # With its key, a row then fills 4 KiB.
_DEFLATED = b"\x78"  # How zlib starts, and the bare lists of older stores never do.
_COPY = "~"
_NUMBER = "last commit"


class Fed(Struct, array_like=True, tag=True, gc=False):
    source: str
    readings: list[Reading]


class Settled(Struct, array_like=True, tag=True, gc=False):
    source: str
    quiet_s: float
    clock_s: float = 0.0  # The gateway's own.


class Stalled(Struct, array_like=True, tag=True, gc=False):
    source: str


class Gap(Struct, array_like=True, tag=True, gc=False):
    source: str
    until_s: float


class GaveUp(Struct, array_like=True, tag=True, gc=False):
    peer: str


class Shared(Struct, array_like=True, tag=True, gc=False):
    beyond: int  # The upstream broker has the outgoing counts below this number.


class Raised(Struct, array_like=True, tag=True):
    alerts: list[Alert]  # Committed with this entry.


Signal = Settled | Stalled | Gap | GaveUp | Shared
Entry = Fed | Signal | Raised


class Checkpoint:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._hashes: dict[str, list[int]] = {}
        (number,) = db.execute(
            "SELECT max(number) FROM (SELECT max(seq) AS number FROM journal UNION SELECT"
            " CAST(content AS INTEGER) FROM notes WHERE name = ?)",
            (_NUMBER,),
        ).fetchone()
        self.number: int = min(max(number or 0, 0), 1 << 62)  # Rises with each `append` and `save`.

    def load(self) -> State:
        """Return the last checkpoint. Call this before `save`, and again after a rollback."""
        state, self._hashes = {}, {}
        for piece, pages in self._pieces("", _COPY):
            state[piece], self._hashes[piece] = b"".join(pages), [hash(page) for page in pages]
        return state

    def load_copy(self, name: str) -> State:
        prefix, beyond = _bounds(name)
        pieces = self._pieces(prefix, beyond)
        return {piece.removeprefix(prefix): b"".join(pages) for piece, pages in pieces}

    def copy(self, name: str, piece_prefix: str) -> None:
        """Keep some pieces of the last checkpoint under a name."""
        self._db.execute("DELETE FROM state WHERE piece >= ? AND piece < ?", _bounds(name))
        self._db.execute(
            "INSERT INTO state SELECT ? || piece, page, content FROM state WHERE piece GLOB ?",
            (_bounds(name)[0], f"{piece_prefix}*"),
        )

    def keep_copies(self, names: Sequence[str], max_bytes: float) -> None:
        """Delete every copy but those of these names, and the first of those if they are large."""
        kept = set()
        sizes = dict(
            self._db.execute(
                "SELECT substr(piece, 2, instr(piece, '/') - 2), sum(length(content)) FROM state"
                " WHERE piece >= ? GROUP BY 1",
                (_COPY,),
            )
        )
        for name in reversed(names):
            max_bytes -= sizes.get(name, 0)
            if max_bytes >= 0:
                kept.add(name)
        for name in sizes.keys() - kept:
            self._db.execute("DELETE FROM state WHERE piece >= ? AND piece < ?", _bounds(name))

    def _pieces(self, first: str, beyond: str) -> Iterator[tuple[str, list[bytes]]]:
        rows = self._db.execute(  # Damage within a row can change a value's type.
            "SELECT piece, content FROM state WHERE piece >= ? AND piece < ?"
            " AND typeof(piece) = 'text' AND typeof(content) = 'blob' ORDER BY piece, page",
            (first, beyond),
        )
        for piece, group in groupby(rows, lambda row: row[0]):
            yield piece, [content for _, content in group]

    def journal(self) -> Iterator[Entry]:
        for (entries,) in self._db.execute("SELECT entries FROM journal ORDER BY seq").fetchall():
            try:
                packed = zlib.decompress(entries) if entries[:1] == _DEFLATED else entries
            except (zlib.error, TypeError) as error:
                raise ValueError(error) from None
            yield from unpack(packed, list[Entry])

    def append(self, entries: list[Entry]) -> None:
        self.number += 1
        packed = zlib.compress(pack(entries), 1)  # Fewer pages spare the card, and are quicker too.
        self._db.execute("REPLACE INTO journal VALUES (?, ?)", (self.number, packed))

    def save(self, state: State) -> None:
        """Make this the checkpoint, and empty the journal."""
        db = self._db
        self.number += 1
        db.execute("DELETE FROM journal")
        db.execute("REPLACE INTO notes VALUES (?, ?)", (_NUMBER, str(self.number).encode()))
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


def _bounds(name: str) -> tuple[str, str]:
    """Return the prefix of a copy's pieces, and the first text that sorts after them all."""
    return f"{_COPY}{name}/", f"{_COPY}{name}0"
