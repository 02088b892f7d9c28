"""A table of text. A column holds each distinct text once, so that it is parsed only once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, zip_longest
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kerbwatch.core.csv_text import unguard
from kerbwatch.core.errors import InputError, printable

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.integer]

MEMORY_POOL = pa.system_memory_pool()  # Arrow's own keeps what is freed, where numpy can't use it.
_CELLS_AT_ONCE = 50_000
_SAMPLE_CELLS = 200


class NotHistory(InputError):
    """The file is something else. Inside a folder or a workbook, it is skipped."""


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    texts: pa.Array  # Each distinct text once.
    codes: Rows  # For each row, its place in `texts`.
    unit: str = ""  # What stands under the heading.
    group: str = ""  # What stands over a heading that several columns share.
    role: str = ""  # What the user says it is, with --column.
    label: str = ""  # What a layout calls it, which no other column of the sheet shares.

    def __str__(self) -> str:
        return quoted(self.full_name or self.label)

    @property
    def full_name(self) -> str:
        return f"{self.group} {self.name}".strip()

    def __getitem__(self, row: int) -> str:
        return self.texts[int(self.codes[row])].as_py()

    @cached_property
    def filled(self) -> Mask:
        return self.is_one_of([""], invert=True)

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that are not empty, from all along the column."""
        codes = self.codes[self.filled]
        places = np.linspace(0, len(codes) - 1, min(len(codes), _SAMPLE_CELLS)).astype(int)
        return self.texts.take(codes[places]).to_pylist()

    @cached_property
    def parsed(self) -> dict[str, Any]:
        """What has been made of the texts, which guessing and reading both need."""
        return {}

    def is_one_of(self, texts: Sequence[str], invert: bool = False) -> Mask:
        found = pc.is_in(self.texts, pa.array(texts, pa.string()))
        return (found.to_numpy(zero_copy_only=False) != invert)[self.codes]

    def take(self, rows: Rows | Mask | slice) -> "Column":
        codes = self.codes[rows]
        used = np.zeros(len(self.texts), bool)
        used[codes] = True
        renumbered = (used.cumsum() - 1).astype(np.int32)
        return replace(self, texts=self.texts.filter(used), codes=renumbered[codes])

    def retold(self, texts: pa.Array) -> "Column":
        """Return the column with each of its texts replaced."""
        merged = texts.dictionary_encode()
        return replace(self, texts=merged.dictionary, codes=merged.indices.to_numpy()[self.codes])

    def filled_down(self) -> "Column":
        """Give each empty cell the text above it, as merged cells mean."""
        rows = np.where(self.filled, np.arange(len(self.codes)), 0)
        return self.take(np.maximum.accumulate(rows))


@dataclass(eq=False)
class Sheet:
    """One table from a file, and what there is to tell of how it was read."""

    place: str  # The file, and the sheet if the file has several.
    file_name: str  # Without its endings.
    columns: list[Column]
    lines: Rows  # Each row's number in the file.
    sheet_name: str = ""
    titles: list[str] = field(default_factory=list)  # The rows above the headings.
    separator: str | None = None
    verbatim: bool = False  # kerbwatch wrote it, so no cell is tidied or taken as missing.
    heading_line: int | None = None  # 0 if it has no headings, and None if it has no lines.
    first_line: int | None = None
    encoding: str | None = None  # Where it is not Unicode.
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # Why a guess at it is not to be relied on.

    def copy(self) -> "Sheet":
        return replace(self, columns=[*self.columns], remarks=[*self.remarks], doubts=[])

    def column(self, label: str) -> Column:
        return self.pick([label])[0]

    def pick(self, labels: Iterable[str]) -> list[Column]:
        by_label = {column.label: column for column in self.columns}
        return [by_label[label] for label in labels]

    def keep(self, rows: Rows | Mask | slice) -> None:
        self.columns = [column.take(rows) for column in self.columns]
        self.lines = self.lines[rows]

    def drop(self, rows: Mask, reason: str) -> None:
        """Remove these rows, and say so."""
        if rows.any():
            self.say_dropped(self.lines[rows], "row", reason)
            self.keep(~rows)

    def say_dropped(self, lines: Rows, noun: str, reason: str) -> None:
        if len(lines):
            where = f"line {lines.min()}{' is the first' if len(lines) > 1 else ''}"
            self.remarks.append(f"Dropped {counted(len(lines), noun)} {reason} ({where}).")

    def say_unused(self, unused: Sequence[Column]) -> None:
        for state, columns in (
            ("Empty", [column for column in unused if column.name and not column.sample]),
            ("Not used", [column for column in unused if column.name and column.sample]),
        ):
            if columns and not self.verbatim:
                self.remarks.append(f"{state}: {listed(columns, 12)}.")

    def remark(self, text: str) -> None:
        """Add a remark that may come up more than once."""
        if text not in self.remarks:
            self.remarks.append(text)

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def warn(self, message: str) -> None:
        self.remark(f"Warning: {message}")

    def doubt(self, message: str, row: int | None = None) -> None:
        """Note that another reading is plausible, and what settles it."""
        self.doubts.append(str(self.error(message, row)))

    def error(self, message: str, row: int | None = None) -> InputError:
        line = "" if row is None else f":{self.lines[row]}"
        return InputError(f"{self.place}{line}: {message}")


def labels_of(columns: Iterable[Column]) -> tuple[str, ...]:
    return tuple(column.label for column in columns)


def quoted(text: str) -> str:
    return f"'{printable(text, 60)}'"


def listed(things: Sequence[Any], limit: int = 6) -> str:
    more = f" and {len(things) - limit:,} more" if len(things) > limit else ""
    return ", ".join(map(str, things[:limit])) + more


def counted(number: int, noun: str) -> str:
    ending = "" if number == 1 else "es" if noun.endswith("x") else "s"
    return f"{number:,} {noun}{ending}"


def column_of(name: str, chunks: Sequence[pa.Array]) -> Column:
    """Join dictionary-encoded pieces of a column."""
    pieces = pa.chunked_array(chunks, pa.dictionary(pa.int32(), pa.string()))
    whole = pieces.combine_chunks(MEMORY_POOL)
    return Column(name, whole.dictionary, whole.indices.to_numpy())


def columns_of(rows: Iterable[Sequence[str]]) -> list[Column]:
    """Turn rows of any lengths into columns that have no names yet."""
    rows = iter(rows)
    pieces: list[list[pa.Array]] = []
    done = 0
    while batch := list(islice(rows, max(100, _CELLS_AT_ONCE // (len(pieces) or 500)))):
        cells = list(zip_longest(*batch, fillvalue=""))
        while len(pieces) < len(cells):
            pieces.append([pa.repeat("", done).dictionary_encode()])
        for piece, texts in zip_longest(pieces, cells, fillvalue=("",) * len(batch)):
            piece.append(pa.array(texts, pa.string()).dictionary_encode())  # type: ignore[union-attr]
        done += len(batch)
    return [column_of("", piece) for piece in pieces]


def tidied(column: Column, verbatim: bool) -> Column:
    """Undo spreadsheet guards and, unless `verbatim`, padding and the spellings of one letter."""
    suspect = r"^'" if verbatim else r"^[ '=]| $|[^ -~]"
    odd = pc.match_substring_regex(column.texts, suspect)
    if not pc.any(odd).as_py():
        return column
    texts = column.texts.filter(odd)
    if not verbatim:
        texts = pc.replace_substring_regex(texts, r"[\x{a0}\x{202f}\x{2009}]", " ")
        texts = pc.utf8_trim(texts, " \t\r\n\0\ufeff\u200b\u3000\x1a")
        texts = pc.replace_substring_regex(texts, r'^="(.*)"$', r"\1")
    spelt = [unguard(t if verbatim else normalize("NFC", t)) for t in texts.to_pylist()]
    return column.retold(pc.replace_with_mask(column.texts, odd, pa.array(spelt, pa.string())))
