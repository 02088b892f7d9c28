"""Read a file of labels: flags for readings, or events, for sensors, vehicles or trips."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pandas as pd

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.evaluate.label_columns import (
    LabelOptions,
    read_flag_column,
    read_flags,
    take_column,
)
from kerbwatch_exporters.evaluate.label_times import read_label_times
from kerbwatch_exporters.history.cells import Column, NotHistory, Sheet, counted
from kerbwatch_exporters.history.containers import read_sheets
from kerbwatch_exporters.history.files import find_sources
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.moments import parse_moment
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.vocabulary import is_role

EVERY = "*"
_EVERY_WORDS = re.compile(r"|\*|all( sensors| sites)?|every(where)?|any|city[- ]?(wide)?|alle|tous")
_NOTE = re.compile(r"^#|^```|[^\W\d]{3,}[ :]")
_LAYOUT = "Give `sensor,start,end` for events, or `sensor,time,anomaly` for single readings."


@dataclass(frozen=True)
class Labels:
    """`rows` has subject, trip, start_s, end_s, anomalous, cleared, place and line.

    A subject may be `EVERY`, and a trip empty. Times are NaN for a whole trip. A row is `cleared`
    if nobody flagged it.
    """

    rows: pd.DataFrame
    notes: list[str]


class Names:
    """The ids in a history, and the other ways in which labels may spell them."""

    def __init__(self, ids: Collection[str], long_names: Mapping[str, str] | None = None) -> None:
        self.ids = frozenset(ids)
        spelt = {(_plain(text), i) for i in ids for text in (i, (long_names or {}).get(i, i))}
        uses = Counter(text for text, _ in spelt)
        self._others = {text: i for text, i in spelt if uses[text] == 1}

    def find(self, text: str) -> str | None:
        return text if text in self.ids else self._others.get(_plain(text))

    def all_in(self, text: str) -> list[str]:
        """Return the ids in a cell, which may list several. An unknown one is kept as it is."""
        if found := self.find(text):
            return [found]
        if _EVERY_WORDS.fullmatch(text.casefold()):
            return [EVERY]
        for separator, enough in (r"\s*(?:[;,|&+]|\band\b)\s*", any), (r"[\s/]+", all):
            parts = [part for part in re.split(separator, text) if part]
            if parts and enough(map(self.find, parts)):
                return [self.find(part) or part for part in parts]
        return [text]


def read_labels(path: Path, names: Names, reading: ReadOptions, options: LabelOptions) -> Labels:
    """Read a file, folder or workbook. `reading` gives the zone, date order and encoding."""
    notes: list[str] = []
    tables, failures = [], []
    for source in find_sources([path], lambda reason: notes.append(f"Skipped {reason}")):
        for sheet in read_sheets(source, reading):
            try:
                rows = _read_sheet(sheet, names, reading, options)
            except NotHistory as error:
                failures.append(error)
                notes.append(f"Skipped {error}")
                continue
            tables.append(rows)
            notes.append(
                f"{sheet.place}: {counted(len(rows), 'label')}, {rows['anomalous'].sum():,} of "
                "them anomalies."
            )
            notes.extend(f"  {remark}" for remark in sheet.remarks)
    if not tables:
        raise failures[0] if failures else InputError(f"{path}: it holds no labels. {_LAYOUT}")
    return Labels(pd.concat(tables, ignore_index=True), notes)


def _plain(text: str) -> str:
    """See through what a spreadsheet does to an id: 0185 becomes 185, and 2852 becomes 2,852."""
    text = normalize("NFKC", text).casefold()
    if re.fullmatch(r"[1-9]\d{0,2}([., ]\d{3})+", text):
        return re.sub(r"\D", "", text)
    if re.fullmatch(r"\d(\.\d+)?e\+\d\d", text):
        return f"{Decimal(text):f}"
    number = re.fullmatch(r"0*(\d+)([.,]0+)?", text)
    return number[1] if number else text


def _read_sheet(
    sheet: Sheet, names: Names, reading: ReadOptions, options: LabelOptions
) -> pd.DataFrame:
    _drop_notes(sheet)
    if not len(sheet.lines):
        raise NotHistory(f"{sheet.place}: it has no rows of labels. {_LAYOUT}")
    if sheet.columns[0].name == "column 1":
        if len(sheet.columns) > 1 or not sheet.titles:
            raise NotHistory(f"{sheet.place}: its columns have no headings. {_LAYOUT}")
        # The history's readers take a lone heading over numbers, as of trips, for a title.
        sheet.columns = [replace(sheet.columns[0], name=sheet.titles[-1])]
        sheet.remarks = [remark for remark in sheet.remarks if "no headings" not in remark]
    trip = take_column(sheet, "trip")
    subject = _take_subject(sheet, names)
    wide = [] if subject or trip else [c for c in sheet.columns if names.find(c.name)]
    sheet.columns = [column for column in sheet.columns if column not in wide]
    codes = subject.codes if subject else np.zeros(len(sheet.lines), np.int32)
    times = read_label_times(sheet, codes, reading)
    if times is None and trip is None:
        raise NotHistory(f"{sheet.place}: no column holds a date. {_LAYOUT}")

    rows = pd.DataFrame({"line": sheet.lines, "place": sheet.place})
    rows["start_s"], rows["end_s"] = (times.start_s, times.end_s) if times else (np.nan, np.nan)
    rows["trip"] = _cells(trip, trip.texts.to_pylist()) if trip else ""
    if wide:
        flags = {names.find(c.name): read_flag_column(sheet, c, options) for c in wide}
        rows = pd.concat(
            [rows.assign(subject=n, anomalous=f, cleared=~f) for n, f in flags.items()]
        )
    else:
        of_events = bool((rows["end_s"] > rows["start_s"]).any())
        rows["anomalous"], rows["cleared"] = read_flags(sheet, options, of_events=of_events)
        rows["subject"] = EVERY
        if subject:
            rows["subject"] = _cells(subject, [names.all_in(t) for t in subject.texts.to_pylist()])
            rows = rows.explode("subject")
        if everywhere := int(((rows["subject"] == EVERY) & (rows["trip"] == "")).sum()):
            sheet.remarks.append(
                f"For every sensor, as none is named: {counted(everywhere, 'row')}."
            )
    sheet.say_unused(sheet.columns)
    if times:
        skipped = rows["start_s"].isna()
        sheet.say_dropped(
            rows["line"][skipped].to_numpy(), "label", "in an hour the clocks skipped"
        )
        rows = rows[~skipped]
    return rows


def _cells(column: Column, values: Sequence[object]) -> np.ndarray:
    return np.fromiter(values, object, len(values))[column.codes]


def _take_subject(sheet: Sheet, names: Names) -> Column | None:
    """Go by the heading, or else by a column's holding the history's ids."""

    def known_share(column: Column) -> float:
        return float(np.mean([names.find(text) is not None for text in column.sample or [""]]))

    headed = [column for role in ("vehicle", "sensor") if (column := take_column(sheet, role))]
    if headed:
        return max(headed, key=known_share)
    for column in sheet.columns:
        # Small numbers are as likely flags or row numbers as the ids of sensors.
        telling = column_kind(column) is Kind.TEXT or any(len(t) > 3 for t in column.sample)
        if known_share(column) > 0.5 and (telling or column is sheet.columns[0]):
            sheet.remarks.append(f"{column} is taken to name the sensors or vehicles.")
            sheet.columns.remove(column)
            return column
    return None


def _drop_notes(sheet: Sheet) -> None:
    """Drop totals, repeated headings, and lines of text under or among the rows."""
    if not sheet.columns:
        return
    first = sheet.columns[0]
    texts = first.texts.to_pylist()
    lone = sum(column.filled.astype(int) for column in sheet.columns) == 1
    prose = first.is_one_of([t for t in texts if _NOTE.search(t) and not parse_moment(t)])
    totals = first.is_one_of([t for t in texts if t.isalpha() and is_role("total", t)])
    headings = np.all([column.is_one_of([column.name]) for column in sheet.columns], 0)
    sheet.drop((lone & prose) | totals | headings, "of notes or totals")
