"""Read history files as people have them, and say how each was understood.

The layers, each usable alone:
- `files`, `containers`: a path -> sheets of text under their headings.
- `guess`: a sheet -> its `layout`, and any doubts about it.
- `follow`: a sheet and its layout -> tables of readings, which `common_sense` checks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from kerbwatch.core.errors import InputError, suggest
from kerbwatch.core.times import time_zone
from kerbwatch_exporters.history.cells import NotHistory, Sheet, listed
from kerbwatch_exporters.history.common_sense import busy_night, hourly_means
from kerbwatch_exporters.history.containers import read_sheets
from kerbwatch_exporters.history.files import Source, find_sources
from kerbwatch_exporters.history.gtfs_realtime import Snapshots
from kerbwatch_exporters.history.guess.date_order import DateOrderUnknown
from kerbwatch_exporters.history.guess.roles import assign_roles
from kerbwatch_exporters.history.headings import labelled, lift_headings
from kerbwatch_exporters.history.intervals import intervals_of
from kerbwatch_exporters.history.layout import VERSION, Layouts
from kerbwatch_exporters.history.layout_file import load_layouts
from kerbwatch_exporters.history.matching import lift_by
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.repeats import NAMING_ACROSS_FILES, without_repeats
from kerbwatch_exporters.history.spool import Spool
from kerbwatch_exporters.history.summary import summarise
from kerbwatch_exporters.history.tables import COLUMNS, History, concatenate, table
from kerbwatch_exporters.history.understanding import Understanding, Understood
from kerbwatch_exporters.history.vocabulary import mentions

__all__ = ["ReadOptions", "Unsettled", "read_history"]

_SHEETS_TOLD_IN_FULL = 20


class Unsettled(InputError):
    """A file can't be read without more being said. `layouts` is a draft for saying it in."""

    def __init__(self, message: str, layouts: Layouts) -> None:
        super().__init__(message)
        self.layouts = layouts


def read_history(
    paths: Sequence[Path],
    options: ReadOptions,
    spool: Spool | None = None,
    fitted: Layouts | None = None,
) -> History:
    """Read files, folders and archives. Raise InputError rather than guess at an ambiguity.

    With a `spool`, the counts of a long history in many files are kept on disk. `fitted` are a
    bundle's layouts, which files with the same headings are read by.
    """
    if options.timezone:
        time_zone(options.timezone)
    if options.hourly_rates and options.running_totals:
        raise InputError("Give --hourly-rates or --running-totals, but not both.")
    if options.layout and options.columns:
        raise InputError("Give --column or --layout, but not both: a layout names the columns.")
    stated = load_layouts(options.layout) if options.layout else None
    options = replace(options, sheets=options.sheets or (stated.sheets if stated else ()))
    reading = _Reading(options, spool, Understanding(options, stated, fitted))
    try:
        snapshots = Snapshots()
        is_snapshot = partial(snapshots.take, json_too=not options.columns)
        sources = list(find_sources(paths, reading.skip, is_snapshot))
        skipped = [*reading.notes]
        reading.add_sources(sources)
        if reading.understanding.keys_grew:
            if spool:
                spool.clear()
            again = Understanding(options, stated, fitted, reading.understanding.keys)
            reading = _Reading(options, spool, again, notes=skipped)
            reading.add_sources(sources)
        reading.add_snapshots(snapshots)
        if not (misspelt := reading.misspelt_column()):
            return reading.finish(listed(paths, 3))
    except InputError as error:
        message = f"{error} {reading.misspelt_column()}".strip()
        layouts = reading.layouts()
        if any(layout.unsettled for layout in layouts.tables):
            raise Unsettled(message, layouts) from None
        raise InputError(message) from None
    raise InputError(misspelt)


@dataclass
class _Reading:
    options: ReadOptions
    spool: Spool | None
    understanding: Understanding
    parts: list[tuple[int, str, pd.DataFrame]] = field(default_factory=list)  # Turn, kind, table.
    notes: list[str] = field(default_factory=list)
    turn: int = 0
    headings: dict[str, None] = field(default_factory=dict)
    applied: set[tuple[str, str]] = field(default_factory=set)
    waiting: list[tuple[int, Sheet, DateOrderUnknown]] = field(default_factory=list)
    code_pages: set[str] = field(default_factory=set)

    def skip(self, reason: str) -> None:
        self.notes.append(f"Skipped {reason}")

    def add_sources(self, sources: list[Source]) -> None:
        for source in sources:
            self._add_source(source)
        for turn, sheet, undated in self.waiting:
            try:
                self._take(turn, self.understanding.read(sheet, undated))
            except NotHistory as error:
                if len(sources) == 1:
                    raise
                self._pass_over(error)

    def add_snapshots(self, snapshots: Snapshots) -> None:
        if found := snapshots.finish():
            place, fixes, remarks = found
            self.parts += [(self.turn + 1, "fixes", fixes)] if len(fixes) else []
            held = summarise("fixes", fixes, self.options.timezone)
            self.notes += [f"{place}: GTFS-Realtime; {held}.", *(f"  {r}" for r in remarks)]

    def _pass_over(self, error: NotHistory) -> None:
        self.understanding.draft = None
        self.skip(str(error))

    def _add_source(self, source: Source) -> None:
        stated = self.understanding.stated
        lift = partial(lift_by, stated.tables) if stated else lift_headings
        known = stated or self.understanding.fitted
        try:
            sheets = read_sheets(source, self.options, lift, known.encoding if known else None)
            if len(sheets) > 1:
                self._add_workbook(sheets)
            else:
                self._add(sheets.pop())
        except NotHistory as error:
            if source.named:
                raise
            self._pass_over(error)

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
            self._pass_over(skipped)

    def _add(self, sheet: Sheet) -> None:
        self.turn += 1
        self.headings |= dict.fromkeys(column.full_name for column in sheet.columns)
        self.code_pages |= {sheet.encoding} if sheet.encoding else set()
        self.applied |= assign_roles(labelled(sheet), self.options)
        try:
            self._take(self.turn, self.understanding.read(sheet))
        except DateOrderUnknown as error:
            self.waiting.append((self.turn, sheet, error.with_traceback(None)))

    def _take(self, turn: int, found: Understood) -> None:
        sheet, layout, shape, tables = found
        self.parts += [(turn, kind, frame) for kind, frame in tables.items() if len(frame)]
        counts = [(number, frame) for number, kind, frame in self.parts if kind == "counts"]
        if self.spool and self.spool.take(counts):
            self.parts = [part for part in self.parts if part[1] != "counts"]
        zone = self.options.timezone or layout.timezone
        held = " and ".join(summarise(k, frame, zone) for k, frame in tables.items())
        self.notes.append(f"{sheet.place}: {shape}; {held}.")
        remarks = [f"  {remark}" for remark in sheet.remarks]
        brief = turn > _SHEETS_TOLD_IN_FULL
        self.notes += [r for r in remarks if not brief or "Dropped" in r or r not in self.notes]

    def layouts(self) -> Layouts:
        draft = self.understanding.draft
        return Layouts(
            version=VERSION,
            encoding=next(iter(self.code_pages)) if len(self.code_pages) == 1 else None,
            sheets=self.options.sheets,
            tables=(*self.understanding.layouts(), *filter(None, [draft])),
        )

    def _policy(self, kind: str) -> str | None:
        """Return what to make of repeats between files, if their layouts agree on it."""
        policies = {each.repeats for each in self.understanding.layouts() if each.holds == kind}
        return self.options.repeats or (policies.pop() if len(policies) == 1 else None)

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
            tables["counts"], remarks = self.spool.merged(self._policy("counts"), place)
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
        if self.turn > 1 and "counts" in tables:
            self._check_together(tables["counts"])
        return History(**tables, notes=tuple(self.notes), layouts=self.layouts())

    def _check_together(self, counts: pd.DataFrame) -> None:
        """Warn of what a file for each day is too short to show."""
        zone = self.options.timezone
        if zone and not any("traffic peaks" in note for note in self.notes):
            hours = hourly_means(counts, zone)
            if hours is not None and (night := busy_night(hours, zone, is_local=True)):
                self.notes.append(f"  Warning: {night}")

    def _merged(self, kind: str, frames: list[pd.DataFrame], place: str) -> pd.DataFrame:
        if len(frames) == 1 and kind != "sites":
            return frames.pop()
        used = tuple(name for name in COLUMNS[kind] if any(name in frame for frame in frames))
        frame = concatenate([table(used, frames.pop(0)) for _ in range(len(frames))])
        policy = self._policy(kind)
        frame, remarks = without_repeats(frame, kind, policy, place, NAMING_ACROSS_FILES)
        self._sum_up(kind, frame, remarks)
        return frame

    def _sum_up(self, kind: str, frame: pd.DataFrame, remarks: list[str]) -> None:
        if kind != "sites":
            self.notes.append(f"In all: {summarise(kind, frame, self.options.timezone)}.")
        self.notes += [f"  {remark}" for remark in remarks]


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
