"""Settle what 1,234 or 1.234 means among counts."""

from collections.abc import Sequence

from kerbwatch_exporters.history.cells import Column, Sheet, quoted
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.numbers import EITHER_MARK, matching, readings_of


def guess_decimal(sheet: Sheet, layout: Layout, columns: Sequence[Column]) -> None:
    """Leave the layout as it is if there is no such number, or nothing settles it."""
    doubtful = [] if layout.decimal or sheet.verbatim else matching(columns, EITHER_MARK)
    if not doubtful:
        return
    text = doubtful[0][1]
    seen = text[-4]
    mark = _evident_mark(columns)
    if mark is None and seen == "," == sheet.separator:
        mark = "."
    if mark is None:
        small, large = matching(columns, r"^[1-9]\d{0,2}$"), matching(columns, r"^\d{4,}$")
        if small and not large and sheet.separator != ",":
            mark = "," if seen == "." else "."
        elif all(text.endswith("000") for _, text in doubtful) and not small:
            mark = seen
    if mark := mark or _evident_mark(sheet.columns):
        sheet.remarks.append(
            f"{quoted(text)} is read as {readings_of(text)[mark]:g}; see --decimal."
        )
        layout.decimal = "point" if mark == "." else "comma"


def _evident_mark(columns: Sequence[Column]) -> str | None:
    readings = (readings_of(text) for _, text in matching(columns, r"^[-\d ']*[.,][\d.,]+$"))
    marks = {mark for reading in readings if len(reading) == 1 for mark in reading}
    return marks.pop() if len(marks) == 1 else None
