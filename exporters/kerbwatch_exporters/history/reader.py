"""Read history files as people have them, and say how each was understood.

The layers, each usable alone:
- `files`, `containers`: a path -> sheets of text under their headings.
- `numbers`, `dates`, `row_times`, `clock_changes`: columns of text -> numbers and times.
- `layouts`: a sheet -> tables of readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from kerbwatch.core.errors import InputError, suggest
from kerbwatch.core.times import time_zone
from kerbwatch_exporters.history.cells import NotHistory, Sheet, listed
from kerbwatch_exporters.history.containers import read_sheets
from kerbwatch_exporters.history.dates import DateOrderUnknown
from kerbwatch_exporters.history.files import Source, find_sources
from kerbwatch_exporters.history.intervals import intervals_of
from kerbwatch_exporters.history.layouts import read_sheet
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.repeats import NAMING_ACROSS_FILES, without_repeats
from kerbwatch_exporters.history.roles import assign_roles
from kerbwatch_exporters.history.spool import Spool
from kerbwatch_exporters.history.summary import summarise
from kerbwatch_exporters.history.tables import COLUMNS, History, concatenate, table
from kerbwatch_exporters.history.vocabulary import mentions

__all__ = ["ReadOptions", "read_history"]

_SHEETS_TOLD_IN_FULL = 20


def read_history(
    paths: Sequence[Path], options: ReadOptions, spool: Spool | None = None
) -> History:
    """Read files, folders and archives. Raise InputError rather than guess at an ambiguity.

    With a `spool`, the counts of a long history in many files are kept on disk.
    """
    if options.timezone:
        time_zone(options.timezone)
    reading = _Reading(options, spool)
    try:
        sources = list(find_sources(paths, reading.skip))
        skipped = [*reading.notes]
        reading.add_sources(sources)
        if reading.keys_grew:
            if spool:
                spool.clear()
            reading = _Reading(options, spool, notes=skipped, keys=reading.keys)
            reading.add_sources(sources)
    except InputError as error:
        raise InputError(f"{error} {reading.misspelt_column()}".strip()) from None
    if misspelt := reading.misspelt_column():
        raise InputError(misspelt)
    return reading.finish(listed(paths, 3))


@dataclass
class _Reading:
    options: ReadOptions
    spool: Spool | None
    parts: list[tuple[int, str, pd.DataFrame]] = field(default_factory=list)  # Turn, kind, table.
    notes: list[str] = field(default_factory=list)
    turn: int = 0
    headings: dict[str, None] = field(default_factory=dict)
    applied: set[tuple[str, str]] = field(default_factory=set)
    # A day's file can't show its order of day and month, but one with the same headings may.
    date_orders: dict[tuple[str, ...], set[str]] = field(default_factory=dict)
    waiting: list[tuple[int, Sheet, DateOrderUnknown]] = field(default_factory=list)
    # The columns that name the sensors. If a file needs more of them than an earlier one with
    # its headings did, all are read again, or a sensor would have two names.
    keys: dict[tuple[str, ...], frozenset[str]] = field(default_factory=dict)
    keys_grew: bool = False

    def skip(self, reason: str) -> None:
        self.notes.append(f"Skipped {reason}")

    def add_sources(self, sources: list[Source]) -> None:
        for source in sources:
            self._add_source(source)
        self._add_waiting()

    def _add_source(self, source: Source) -> None:
        try:
            sheets = read_sheets(source, self.options)
            if len(sheets) > 1:
                self._add_workbook(sheets)
            else:
                self._add(sheets.pop())
        except NotHistory as error:
            if source.named:
                raise
            self.skip(str(error))

    def _add_workbook(self, sheets: list[Sheet]) -> None:
        sheets = [sheet for sheet in sheets if len(sheet.lines)] or sheets[:1]
        plain = [
            s for s in sheets if self.options.sheets or not mentions("breakdown", s.sheet_name)
        ]
        errors = []
        for sheet in sheets:
            if plain and sheet not in plain:
                self.skip(f"{sheet.place}: by its name, it holds no plain counts; see --sheet.")
                continue
            try:
                self._add(sheet if len(sheets) > 1 else replace(sheet, sheet_name=""))
            except NotHistory as error:
                errors.append(error)
        if len(errors) == len(plain or sheets):
            raise errors[0]
        for skipped in errors:
            self.skip(str(skipped))

    def _add(self, sheet: Sheet) -> None:
        self.turn += 1
        self.headings |= dict.fromkeys(column.full_name for column in sheet.columns)
        self.applied |= assign_roles(sheet, self.options)
        shape = _shape(sheet)
        untouched = replace(sheet, columns=[*sheet.columns], remarks=[*sheet.remarks])
        try:
            self._take(self.turn, sheet, self.options)
        except DateOrderUnknown as error:
            self.waiting.append((self.turn, untouched, error))
        if sheet.date_order:
            self.date_orders.setdefault(shape, set()).add(sheet.date_order)

    def _add_waiting(self) -> None:
        for turn, sheet, error in self.waiting:
            orders = [*self.date_orders.get(_shape(sheet), ())]
            if len(orders) != 1:
                raise error
            sheet.remarks.append(f"Dates are {orders[0]}, as in the files with the same headings.")
            self._take(turn, sheet, replace(self.options, date_order=orders[0]))

    def _take(self, turn: int, sheet: Sheet, options: ReadOptions) -> None:
        shape = _shape(sheet)
        sheet.key = self.keys.get(shape, frozenset())
        layout, tables = read_sheet(sheet, options)
        self.keys_grew |= self.keys.get(shape, sheet.key) != sheet.key
        self.keys[shape] = sheet.key
        self.parts += [(turn, kind, frame) for kind, frame in tables.items() if len(frame)]
        counts = [(number, frame) for number, kind, frame in self.parts if kind == "counts"]
        if self.spool and self.spool.take(counts):
            self.parts = [part for part in self.parts if part[1] != "counts"]
        held = " and ".join(summarise(k, frame, options.timezone) for k, frame in tables.items())
        self.notes.append(f"{sheet.place}: {layout}; {held}.")
        remarks = [f"  {remark}" for remark in sheet.remarks]
        brief = turn > _SHEETS_TOLD_IN_FULL
        self.notes += [r for r in remarks if not brief or "Dropped" in r or r not in self.notes]

    def misspelt_column(self) -> str:
        """Return a complaint if --column names something that no sheet so far has had."""
        for role, heading in self.options.columns:
            if (role, heading) not in self.applied and self.headings:
                advice = suggest(heading, [*self.headings][:100])
                return f"--column {role}={heading}: there is no such column. {advice}"
        return ""

    def finish(self, place: str) -> History:
        tables = {}
        if self.spool and self.spool.is_used:
            tables["counts"], remarks = self.spool.merged(self.options.repeats, place)
            self._sum_up("counts", tables["counts"], remarks)
        elif not self.parts:
            causes = "".join(f"\n{note}" for note in self.notes[:10]) or " It is empty."
            raise InputError(f"{place}: there are no readings in it.{causes}")
        self.parts.sort(key=lambda part: part[0])
        for kind, columns in COLUMNS.items():
            frames = [frame for _, of_kind, frame in self.parts if of_kind == kind]
            self.parts = [part for part in self.parts if part[1] != kind]
            if frames:
                tables[kind] = _completed(columns, self._merged(kind, frames, place))
        return History(**tables, notes=tuple(self.notes))

    def _merged(self, kind: str, frames: list[pd.DataFrame], place: str) -> pd.DataFrame:
        if len(frames) == 1 and kind != "sites":
            return frames.pop()
        used = tuple(name for name in COLUMNS[kind] if any(name in frame for frame in frames))
        frame = concatenate([table(used, frames.pop(0)) for _ in range(len(frames))])
        policy = self.options.repeats
        frame, remarks = without_repeats(frame, kind, policy, place, NAMING_ACROSS_FILES)
        self._sum_up(kind, frame, remarks)
        return frame

    def _sum_up(self, kind: str, frame: pd.DataFrame, remarks: list[str]) -> None:
        if kind != "sites":
            self.notes.append(f"In all: {summarise(kind, frame, self.options.timezone)}.")
        self.notes += [f"  {remark}" for remark in remarks]


def _shape(sheet: Sheet) -> tuple[str, ...]:
    return tuple(column.name.strip("0123456789-./_") for column in sheet.columns)


def _completed(columns: tuple[str, ...], frame: pd.DataFrame) -> pd.DataFrame:
    for name in frame.select_dtypes("category"):
        names = frame[name].cat
        used = np.zeros(len(names.categories) + 1, bool)  # The last is for the code of no name.
        used[names.codes] = True
        frame[name] = names.set_categories(names.categories[used[:-1]])
    if "count" in frame:
        found = pd.Series(intervals_of(frame), copy=False)
        frame["interval_s"] = frame["interval_s"].fillna(found) if "interval_s" in frame else found
    if "count" in frame:
        # Most counts have no occupancy or speed. One NaN, seen from every row, takes no memory.
        unknown = np.broadcast_to(np.nan, len(frame))
        frame = pd.DataFrame({c: frame.get(c, unknown) for c in columns}, copy=False)
    return table(columns, frame)
