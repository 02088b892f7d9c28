"""Refuse an xlsx sheet that would not fit in memory, where every empty cell takes room too."""

import re
import zipfile
from typing import IO

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.files import Source

MAX_CELLS = 50_000_000
_BLOCK_BYTES = 2**22
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^<>]*(?<!/)>')
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,7})"')


def check_size(source: Source, file: IO[bytes]) -> None:
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                with archive.open(name) as sheet:
                    _check_sheet(source, sheet)


def _check_sheet(source: Source, sheet: IO[bytes]) -> None:
    block = sheet.read(_BLOCK_BYTES)
    stated = _DIMENSION.search(block)
    # The stated size counts cells that are only formatted, so a large one proves nothing.
    if stated and _column_number(stated[1]) * int(stated[2]) <= MAX_CELLS:
        return
    columns = rows = 0
    while block:
        if cells := _FILLED_CELL.findall(block):
            columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
            rows = max(rows, int(cells[-1][1]))
        if columns * rows > MAX_CELLS:
            raise InputError(
                f"{source}: a sheet spans {rows:,} rows and {columns:,} columns, which is over "
                f"{MAX_CELLS:,} cells. Delete any stray cell far from the table, or save it as CSV."
            )
        block = sheet.read(_BLOCK_BYTES)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
