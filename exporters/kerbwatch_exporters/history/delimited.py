"""Split CSV, TSV and the like into cells."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from kerbwatch.core import clean_form
from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.cells import (
    MEMORY_POOL,
    Column,
    NotHistory,
    Sheet,
    column_of,
    columns_of,
)
from kerbwatch_exporters.history.files import Source
from kerbwatch_exporters.history.kinds import Kind, kind_of

MAX_COLUMNS = 20_000
_SAMPLE_CHARS = 2**20
_SAMPLE_LINES = 120
_LINES_TO_KNOW_WIDTH = 10
_SEPARATORS = "\t;|,"  # Of two that fit equally well, the first is taken.
_OWN_HEADERS = [",".join(header) for header in (clean_form.COUNTS, clean_form.FIXES)]


@contextmanager
def open_text(source: Source, encoding: str) -> Iterator[IO[str]]:
    with source.open() as file:
        try:
            yield io.TextIOWrapper(file, encoding.replace("utf-8", "utf-8-sig"), newline="")
        except UnicodeError:
            raise InputError(
                f"{source}: the text is not all {encoding}. Give the right --encoding."
            ) from None


def read_delimited(source: Source, encoding: str) -> Sheet:
    """Return every line as a row, titles and headings included."""
    with open_text(source, encoding) as file:
        start = file.read(_SAMPLE_CHARS)
    lines = re.split(r"\r\n|\r|\n", start, maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES]
    if not start.strip():
        raise NotHistory(f"{source}: the file is empty. Export it again.")
    if start.lstrip().startswith("<") and re.search(r"<(html|\?xml|!doctype|table)", start, re.I):
        raise NotHistory(f"{source}: this is a web page or XML. Export the table as CSV or xlsx.")
    if len(start) == _SAMPLE_CHARS and len(lines) == 1:
        raise NotHistory(f"{source}: its first line is over 1 MB long. Export it as CSV.")
    separator = _find_separator(lines)
    width = lines[0].count(separator) + 1
    if max(line.count(separator) for line in lines) >= MAX_COLUMNS:
        raise InputError(f"{source}: it has over {MAX_COLUMNS:,} columns. Split it.")

    columns = None
    if encoding == "utf-8" and separator != " " and f'{separator} "' not in start:
        columns = _split_regular(source, separator, width)
    is_ragged = columns is None
    if columns is None:
        with open_text(source, encoding) as file:
            columns = columns_of(_rows(file, separator, source))
    numbers = np.arange(1, len(columns[0].codes) + 1, dtype=np.int32)
    sheet = Sheet(str(source), source.stem, columns, numbers, separator=separator)
    sheet.verbatim = _is_own(lines)
    _check_quotes(sheet, separator)
    if is_ragged:
        _leave_out_cut_cell(sheet, source, encoding, separator)
    return split_again(sheet, source)


def split_again(sheet: Sheet, source: Source) -> Sheet:
    """Split rows that each stand whole in one cell, as when a spreadsheet missed the separator."""
    filled = [column for column in sheet.columns if column.sample]
    if len(filled) != 1 or any(re.search(r"[\r\n]", text) for text in filled[0].sample):
        return sheet
    lines = filled[0].texts.take(filled[0].codes).to_pylist()
    separator = _find_separator(lines[:_SAMPLE_LINES])
    if separator == " " or sum(separator in line for line in lines) <= len(lines) / 2:
        return sheet
    columns = columns_of(_rows(lines, separator, source))
    whole = len(columns[0].codes) == len(lines)
    return replace(sheet, columns=columns, separator=separator) if whole else sheet


def _leave_out_cut_cell(sheet: Sheet, source: Source, encoding: str, separator: str) -> None:
    """Empty the last cell of a file that stops in the middle of a line: 1 may have been 178."""
    with open_text(source, encoding) as file:
        *before, last = deque(file, _LINES_TO_KNOW_WIDTH + 1)
    if len(before) < _LINES_TO_KNOW_WIDTH or last.endswith(("\r", "\n")):
        return
    *widths, width = (len(next(_rows([line], separator, source), [])) for line in (*before, last))
    if 1 < width < min(widths) == max(widths):
        column = sheet.columns[width - 1]
        codes = np.r_[column.codes[:-1], np.int32(len(column.texts))]
        texts = pa.concat_arrays([column.texts, pa.array([""])])
        sheet.columns[width - 1] = replace(column, codes=codes).retold(texts)
        sheet.remarks.append("The last line is cut short, so its last cell is left out.")


def _is_own(lines: list[str]) -> bool:
    """Tell whether this is as `export` and `convert` write it."""
    unquoted = re.sub(r'"[^"]*"', "x", "\n".join(lines))
    in_utc = re.search(r",\d{4}-\d\d-\d\dT[\d:.]+Z,", unquoted)
    return lines[0] in _OWN_HEADERS and bool(in_utc) and not re.search(" ,|, |\n ", unquoted)


def _find_separator(lines: list[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.I):
        return declared[1]
    lines = [line[:2000] for line in lines if line.strip()]

    def merit(separator: str) -> tuple[int, int]:
        split = (next(csv.reader([line], delimiter=separator)) for line in lines)
        rows = [row for row in split if len(row) > 1]
        kinds = [kind_of(cell.strip()) for row in rows for cell in row]
        return kinds.count(Kind.NUMBER) + kinds.count(Kind.MOMENT), len(rows)

    best = max(_SEPARATORS, key=merit)
    spaced = merit(best)[1] <= len(lines) / 10 and merit(" ")[0] > len(lines)
    return " " if spaced else best


def _split_regular(source: Source, separator: str, width: int) -> list[Column] | None:
    """Split quickly, or return None if the rows differ in length."""
    names = [str(number) for number in range(width)]
    as_text = dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
    with source.open() as file:
        try:
            table = pyarrow.csv.read_csv(
                file,
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
                pyarrow.csv.ParseOptions(
                    delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(column_types=as_text),
                memory_pool=MEMORY_POOL,
            )
        except pa.ArrowInvalid:
            return None
    return [column_of("", column.chunks) for column in table.columns]


def _rows(lines: Iterable[str], separator: str, source: Source) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if len(row) > MAX_COLUMNS:
                raise InputError(f"{source}:{line + 1}: over {MAX_COLUMNS:,} cells. Mend the line.")
            line = reader.line_num
            yield row
    except csv.Error:
        raise InputError(
            f"{source}:{line + 1}: a cell never ends. Close or remove its quotation mark."
        ) from None


def _check_quotes(sheet: Sheet, separator: str) -> None:
    """Refuse a cell that has swallowed the rows after it."""
    whole_row = rf"[\r\n]([^\r\n]*\x{{{ord(separator):x}}}[^\r\n]*\d)"
    for column in sheet.columns:
        swallowing = pc.match_substring_regex(column.texts, whole_row)
        if pc.any(swallowing).as_py() and not sheet.verbatim:
            row = int(swallowing.to_numpy(zero_copy_only=False)[column.codes].argmax())
            raise sheet.error(
                "a quotation mark is not closed on its line. Close or remove it.", row
            )
