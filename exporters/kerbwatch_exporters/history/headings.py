"""Find a sheet's headings among its titles, units and blank rows."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from kerbwatch_exporters.history.cells import Rows, Sheet
from kerbwatch_exporters.history.kinds import Kind, kind_of, usual_kind
from kerbwatch_exporters.history.slots import heading_slots
from kerbwatch_exporters.history.vocabulary import is_known, is_role

TOP_ROWS = 200
_TOP_COLUMNS = 400
_UNIT = re.compile(r"[\[(].*[\])]|%|-+|.*/.*|km ?h|kph|mph|mm|deg\w*|°|utc|veh\w*|unit\w*", re.I)


def lift_headings(sheet: Sheet, lines: tuple[int, int] | None = None, check: bool = True) -> Sheet:
    """Name the columns, and leave only the rows under the headings that are not blank.

    `lines` are those of the headings and of the first row of data, where a layout gives them.
    """
    filled = np.zeros(len(sheet.lines), bool)
    for column in sheet.columns:
        filled |= column.filled
    rows = np.flatnonzero(filled)[:TOP_ROWS]
    cells = (column.texts.take(column.codes[rows]).to_pylist() for column in sheet.columns)
    top = [list(row) for row in zip(*cells, strict=True)]
    if not top:
        return replace(sheet, columns=[], lines=sheet.lines[:0])

    if lines:
        main, body = _stated_headings(top, sheet.lines[rows], *lines)
    else:
        main, body = _find_headings([row[:_TOP_COLUMNS] for row in top])
    sheet.heading_line = 0 if main is None else int(sheet.lines[rows[main]])
    sheet.first_line = int(sheet.lines[rows[body - 1]]) + 1 if body else 1
    filled[: rows[body - 1] + 1 if body else 0] = False
    sheet.keep(filled)
    if main is None:
        sheet.remarks.append("There are no headings, so the columns go by their numbers.")
        sheet.columns = [replace(c, name=f"column {n}") for n, c in enumerate(sheet.columns, 1)]
        sheet.titles = [cell for row in top[:body] for cell in row if cell]
        return sheet

    names = top[main]
    above = top[main - 1] if main and rows[main] - rows[main - 1] == 1 else [""] * len(names)
    below = top[main + 1 : body]
    shared = {name for name, number in Counter(names).items() if name and number > 1}
    group = ""
    for place, column in enumerate(sheet.columns):
        group = above[place] or group
        unit = " ".join(row[place] for row in below).strip()
        name = as_heading(names[place] or unit or above[place])
        over = (group or unit) if name in shared else ""
        sheet.columns[place] = replace(column, name=name, unit=unit, group=over)
    sheet.titles = [cell for row in top[:main] for cell in row if cell]
    if body > 1:
        sheet.remarks.append(f"The headings are on line {rows[main] + 1}.")
    if check:
        _check_overhang(sheet)
    return sheet


def labelled(sheet: Sheet) -> Sheet:
    """Give each column the name that a layout knows it by."""
    seen: Counter[str] = Counter()
    for place, column in enumerate(sheet.columns):
        label = column.full_name
        # A corner cell that holds the day's date differs in each file.
        if not label or (place == 0 and re.search(r"\D\d{4}\D\d\d\D\d\d|\d\D\d\d?\D\d{4}", label)):
            label = f"column {place + 1}"
        seen[label] += 1
        label += f" ({seen[label]})" if seen[label] > 1 else ""
        sheet.columns[place] = replace(column, label=label)
    return sheet


def _stated_headings(
    top: list[list[str]], lines: Rows, heading_line: int, first_line: int
) -> tuple[int | None, int]:
    main, body = np.searchsorted(lines, [heading_line, first_line]).tolist()
    if not heading_line or main == len(top):
        return None, body
    return main, max(body, main + 1)


def as_heading(cell: str) -> str:
    return " ".join(cell.split()).removeprefix("# ")


def _find_headings(top: list[list[str]]) -> tuple[int | None, int]:
    """Return the row of headings, and the first row under it and its units."""
    wide = [row for row in top if sum(map(bool, row)) > 1] or top
    lower = wide[len(wide) // 3 + 1 :] or wide[-1:]
    kinds = [usual_kind(cells) for cells in zip(*lower, strict=True)]
    moments = [place for place, kind in enumerate(kinds) if kind is Kind.MOMENT]
    numbers = [place for place, kind in enumerate(kinds) if kind is Kind.NUMBER]
    used = [place for place, kind in enumerate(kinds) if kind is not Kind.EMPTY]

    def has_time(row: list[str]) -> bool:
        return any(kind_of(row[place]) is Kind.MOMENT for place in moments)

    def is_data(row: list[str]) -> bool:
        found = [kind_of(row[place]) for place in numbers]
        if moments:
            timed = has_time(row) and not _are_slots(row)
            return timed and (Kind.NUMBER in found or not numbers) and sum(map(bool, row)) > 1
        wordy = Kind.TEXT in found or Kind.MOMENT in found
        return not wordy and found.count(Kind.NUMBER) > len(found) / 2 and not _are_slots(row)

    def merit(number: int) -> tuple[bool, int, bool, int, int]:
        row = top[number]
        named = [row[place] for place in used if row[place]]
        spans = len(named) > len(used) / 2
        plain = sum(not _UNIT.fullmatch(cell) for cell in named)
        heads_times = any(is_role("time", row[place]) for place in moments)
        return spans, min(2, sum(map(is_known, named))), heads_times, plain, number

    first = next((number for number, row in enumerate(top) if is_data(row)), None)
    if first is None:
        main = max(range(min(len(top), 20)), key=lambda number: (merit(number)[:2], -number))
        return main, main + 1
    candidates = [n for n in range(first) if not has_time(top[n]) or _are_slots(top[n])]
    candidates = [n for n in candidates if sum(map(bool, top[n])) > 1]
    if not candidates:
        return None, first
    main = max(candidates, key=merit)
    body = main + 1
    while body < first and not has_time(top[body]) and not _has_number(top[body]):
        body += 1
    return main, body


def _are_slots(row: list[str]) -> bool:
    return len(heading_slots(row)) > max(3, sum(map(bool, row)) / 2)


def _has_number(row: list[str]) -> bool:
    return any(kind_of(cell) is Kind.NUMBER for cell in row)


def _check_overhang(sheet: Sheet) -> None:
    """Refuse numbers to the right of the last heading: the cells before them may have slipped."""
    if sheet.separator is None:
        return
    for column in reversed(sheet.columns):
        if column.name:
            return
        for row in np.flatnonzero(column.filled)[:100].tolist():
            cells = sheet.row(row)
            if kind_of(column[row]) is Kind.NUMBER and Kind.MOMENT in map(kind_of, cells):
                raise sheet.error(
                    "the row has more cells than there are headings. Put quotes around any name "
                    f"or number that holds a {sheet.separator!r}, or add the missing heading.",
                    row,
                )
