"""Keep a long history's counts on disk, so that memory holds one file or a few sensors at a time.

Each file's counts are written out as they are read. They are then merged, some sensors at a time,
into a file for each column, and the table that results is a mapping of those files.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.cells import counted
from kerbwatch_exporters.history.intervals import intervals_of
from kerbwatch_exporters.history.repeats import NAMING_ACROSS_FILES, without_repeats
from kerbwatch_exporters.history.tables import COUNT_COLUMNS, History

ROWS_IN_MEMORY = 500_000
_NUMBERS = COUNT_COLUMNS[1:]


class _Part(NamedTuple):
    turn: int
    offset_bytes: int
    row_type: np.dtype
    sensors: np.ndarray  # Their numbers, in the order of the rows.
    bounds: np.ndarray  # The row at which each starts, and the last one's end.


class Spool:
    """A context, outside which the tables that it has made can't be used."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="kerbwatch-", ignore_cleanup_errors=True)
        self._path = Path(self._folder.name) / "parts"
        self._parts: list[_Part] = []
        self._numbers: dict[str, int] = {}
        self._tables = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._folder.cleanup()

    @property
    def is_used(self) -> bool:
        return bool(self._parts)

    def take(self, files: list[tuple[int, pd.DataFrame]]) -> bool:
        """Take over files' counts, each with its turn, unless memory will do. Say if it has."""
        is_long = len(files) > 1 and sum(len(counts) for _, counts in files) > ROWS_IN_MEMORY
        for turn, counts in files if is_long or self.is_used else ():
            self._add(turn, counts)
        return self.is_used

    def clear(self) -> None:
        """Forget the counts taken so far."""
        self._path.unlink(missing_ok=True)
        self._parts, self._numbers = [], {}

    def merged(self, policy: str | None, place: str) -> tuple[pd.DataFrame, list[str]]:
        """Return all the counts as a history's table, and remarks on those that came twice."""
        names = pd.Index(sorted(self._numbers), dtype="str")
        ranks = names.get_indexer(list(self._numbers))
        parts = [p._replace(sensors=ranks[p.sensors]) for p in sorted(self._parts, key=_turn)]
        sizes = sum(np.bincount(p.sensors, np.diff(p.bounds), len(names)) for p in parts)
        group_of = np.cumsum(sizes) // ROWS_IN_MEMORY
        remarks: list[str] = []
        clashes: list[tuple[int, InputError]] = []

        def pieces() -> Iterator[pd.DataFrame]:
            for group in np.unique(group_of):
                frame = self._gather(parts, group_of == group, names)
                try:
                    frame, said = without_repeats(
                        frame, "counts", policy, place, NAMING_ACROSS_FILES
                    )
                except InputError as error:
                    clashes.append((len(frame), error))
                    frame, said = without_repeats(frame, "counts", "first", place, "")
                remarks.extend(said)
                found = pd.Series(intervals_of(frame), copy=False)
                yield frame.assign(interval_s=frame["interval_s"].fillna(found))

        counts = self._mapped(pieces(), names)
        if sum(rows for rows, _ in clashes) > np.sum(sizes) / 2:
            raise clashes[0][1]
        self._path.unlink()
        if len(remarks) > 2:
            repeats = counted(int(np.sum(sizes)) - len(counts), "reading")
            remarks = [f"{repeats} had the time of an earlier one. Among them:", *remarks[:2]]
        return counts, remarks

    def until(self, history: History, until_s: float) -> History:
        """Return the readings before a time."""
        counts = self.only(history, lambda some: some["time_s"] < until_s).counts
        return replace(replace(history, counts=counts[:0]).between(until_s=until_s), counts=counts)

    def only(self, history: History, wanted: Callable[[pd.DataFrame], pd.Series]) -> History:
        """Return the history with just the counts that `wanted` marks."""
        counts = history.counts
        slices = [counts[n : n + ROWS_IN_MEMORY] for n in range(0, len(counts), ROWS_IN_MEMORY)]
        if all(wanted(some).all() for some in slices):
            return history
        if not self.is_used or not any(wanted(some).any() for some in slices):
            return replace(history, counts=counts[wanted(counts)].reset_index(drop=True))
        pieces = (some[wanted(some)] for some in slices)
        return replace(history, counts=self._mapped(pieces, counts["sensor"].cat.categories))

    def _add(self, turn: int, counts: pd.DataFrame) -> None:
        codes, names = counts["sensor"].cat.codes.to_numpy(), counts["sensor"].cat.categories
        starts = np.r_[0, np.flatnonzero(codes[1:] != codes[:-1]) + 1]
        sensors = [self._numbers.setdefault(n, len(self._numbers)) for n in names[codes[starts]]]
        rows = counts[[name for name in _NUMBERS if name in counts]].to_records(index=False)
        with self._path.open("ab") as file:
            bounds = np.r_[starts, len(codes)]
            self._parts.append(_Part(turn, file.tell(), rows.dtype, np.array(sensors), bounds))
            file.write(rows.tobytes())

    def _gather(self, parts: list[_Part], is_wanted: np.ndarray, names: pd.Index) -> pd.DataFrame:
        frames = []
        for part in parts:
            if len(places := np.flatnonzero(is_wanted[part.sensors])):
                bounds = part.bounds[places[0] : places[-1] + 2]
                offset_bytes = part.offset_bytes + int(bounds[0]) * part.row_type.itemsize
                size = bounds[-1] - bounds[0]
                frame = pd.DataFrame(np.fromfile(self._path, part.row_type, size, "", offset_bytes))
                frame["sensor"] = part.sensors[places[0] : places[-1] + 1].repeat(np.diff(bounds))
                frames.append(frame[is_wanted[frame["sensor"]]])
        whole = pd.concat(frames, ignore_index=True).reindex(columns=COUNT_COLUMNS)
        return whole.assign(sensor=pd.Categorical.from_codes(whole["sensor"], names))

    def _mapped(self, pieces: Iterable[pd.DataFrame], names: pd.Index) -> pd.DataFrame:
        self._tables += 1
        paths = {name: self._path.with_name(f"{self._tables}-{name}") for name in COUNT_COLUMNS}
        known: set[str] = set()
        with ExitStack() as stack:
            files = {name: stack.enter_context(path.open("wb")) for name, path in paths.items()}
            for piece in pieces:
                codes = piece["sensor"].cat.codes.to_numpy()
                files["sensor"].write(codes.tobytes())
                for name in _NUMBERS:
                    files[name].write(piece[name].to_numpy(float).tobytes())
                known.update(name for name in _NUMBERS if piece[name].notna().any())
        codes = np.asarray(np.memmap(paths["sensor"], codes.dtype, "r"))
        columns = {"sensor": pd.Categorical.from_codes(codes, names, validate=False)}
        for name in _NUMBERS:
            values = np.memmap(paths[name], float, "r") if name in known else np.nan
            columns[name] = np.broadcast_to(values, len(codes))
        return pd.DataFrame(columns, copy=False)


def _turn(part: _Part) -> int:
    return part.turn
