"""From a file of any format to sheets of text under their headings."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kerbwatch.core.errors import InputError, suggest
from kerbwatch_exporters.history.cells import NotHistory, Sheet, column_of, columns_of, tidied
from kerbwatch_exporters.history.delimited import open_text, read_delimited, split_again
from kerbwatch_exporters.history.encodings import find_encoding
from kerbwatch_exporters.history.files import Source
from kerbwatch_exporters.history.headings import lift_headings
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.workbook_size import check_size

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A stored number gets a fourth decimal, or 1.234 could later be taken for a thousand and more.
_THREE_DECIMALS = re.compile(r"(\.\d{3})$")


def read_sheets(
    source: Source,
    options: ReadOptions,
    lift: Callable[[Sheet], Sheet] = lift_headings,
    code_page: str | None = None,
) -> list[Sheet]:
    """Return the file's tables. A sheet with no rows has no columns either.

    `code_page` is the encoding of text that is not Unicode, where a layout gives it.
    """
    with source.open() as file:
        start = file.read(4)
        file.seek(0)
        if start in _WORKBOOK_STARTS:
            sheets = _read_workbook(source, file, options.sheets)
            return [lift(_tidy(split_again(s, source))) for s in sheets]
        if start == b"PAR1":
            return [_tidy(_read_parquet(source, file))]
    encoding = options.encoding or find_encoding(source, options.timezone, code_page)
    with open_text(source, encoding) as text:
        is_json = re.match(r'\s*((```|#|//).*\s+)*(\{\s*"|\[\s*[\[{\]])', text.read(1000))
        text.seek(0)
        sheet = _tidy(_read_json(source, text) if is_json else read_delimited(source, encoding))
    sheet.encoding = None if encoding.startswith("utf") else encoding
    if sheet.encoding and not (options.encoding or code_page):
        sheet.remarks.append(
            f"The text is taken as {encoding}. If names look odd, give --encoding."
        )
    return [sheet if is_json else lift(sheet)]


def _tidy(sheet: Sheet) -> Sheet:
    sheet.columns = [tidied(column, sheet.verbatim) for column in sheet.columns]
    return sheet


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return _THREE_DECIMALS.sub(r"\g<1>0", repr(value).removesuffix(".0"))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def _read_workbook(source: Source, file: IO[bytes], wanted: tuple[str, ...]) -> Iterator[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    check_size(source, file)
    file.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(file)
        for name in wanted:
            if name not in book.sheet_names:
                advice = suggest(name, book.sheet_names)
                raise InputError(f"{source}: --sheet: there is no sheet {name!r}. {advice}")
        for name in wanted or book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            columns = columns_of([_text(_to_the_second(value)) for value in row] for row in rows)
            sheet = Sheet(str(source), source.stem, columns, np.arange(1, len(rows) + 1))
            several = len(book.sheet_names) > 1
            yield replace(sheet, place=f"{source}[{name}]", sheet_name=name) if several else sheet
    except CalamineError as error:
        raise InputError(
            f"{source}: the workbook can't be read ({error}). Save it again, with no password."
        ) from None


def _to_the_second(value: Any) -> Any:
    """Round away the drift of times that a spreadsheet filled in by adding, as 07:59:59.997."""
    microsecond = getattr(value, "microsecond", 0)
    if not microsecond or 50_000 < microsecond < 950_000:
        return value
    if isinstance(value, time):
        return _to_the_second(datetime.combine(date.min, value)).time()
    return (value + timedelta(seconds=0.5)).replace(microsecond=0)


def _read_parquet(source: Source, file: IO[bytes]) -> Sheet:
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(file)
        columns = []
        for field in parquet.schema_arrow:
            if not pa.types.is_nested(field.type):
                chunks = parquet.read([field.name], use_threads=False).column(0).chunks
                columns.append(column_of(field.name, [_encoded(chunk) for chunk in chunks]))
    except pa.ArrowException as error:
        raise InputError(f"{source}: the Parquet is damaged ({error}). Copy it again.") from None
    return Sheet(str(source), source.stem, columns, np.arange(1, parquet.metadata.num_rows + 1))


def _encoded(values: pa.Array) -> pa.Array:
    if pa.types.is_duration(values.type):
        texts = pa.array(map(_text, values.to_pylist()), pa.string())
    else:
        texts = values.cast(pa.string()).fill_null("")
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        texts = pc.replace_substring_regex(texts, _THREE_DECIMALS.pattern, r"\10")
    return texts.dictionary_encode()


def _read_json(source: Source, file: IO[str]) -> Sheet:
    places: dict[str, int] = {}
    lines = []

    def rows() -> Iterator[list[str]]:
        for line, record in _records(source, file):
            cells = {places.setdefault(k, len(places)): v for k, v in _flattened(record, "")}
            lines.append(line)
            yield [cells.get(place, "") for place in range(len(places))]

    try:
        columns = columns_of(rows())
    except (RecursionError, UnicodeEncodeError):
        raise NotHistory(f"{source}: this JSON is not a list of readings.") from None
    ends = [path.rpartition(".")[2] for path in places]
    names = [end if ends.count(end) == 1 else path for path, end in zip(places, ends, strict=True)]
    named = [replace(column, name=name) for column, name in zip(columns, names, strict=True)]
    return Sheet(str(source), source.stem, named, np.array(lines, dtype=np.int32))


def _records(source: Source, file: IO[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the objects of JSON lines, or of one document, with their line or their number."""
    started = False
    for line, text in enumerate(file, 1):
        if not text.strip() or text.startswith(("```", "#", "//")):
            continue
        try:
            document = json.loads(text)
        except ValueError as error:
            if started:
                raise InputError(f"{source}:{line}: {_not_json(error)}") from None
            break
        started = True
        yield from ((line, record) for record in _unwrapped(document))
    else:
        return
    file.seek(0)
    try:
        yield from enumerate(_unwrapped(json.load(file)), 1)
    except ValueError as error:
        raise InputError(f"{source}:{getattr(error, 'lineno', 1)}: {_not_json(error)}") from None


def _not_json(error: ValueError) -> str:
    return f"this is not JSON ({getattr(error, 'msg', error)}). Mend or remove the line."


def _unwrapped(document: Any) -> Iterable[dict[str, Any]]:
    """Return a document's records, each with the plain fields of whatever wraps it."""
    if isinstance(document, list):
        return (r for item in document if isinstance(item, dict) for r in _unwrapped(item))
    if not isinstance(document, dict):
        return []
    if table := _table_in(document):
        names, rows = table
        return (dict(zip(names, row, strict=False)) for row in rows)
    lists = [v for v in document.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    if not lists:
        return [document]
    inner = max(lists, key=len)
    # A wrapper's `count` or `total` is the number of records.
    outer = {k: v for k, v in document.items() if isinstance(v, str) or k.lower().endswith("id")}
    return (outer | record for record in _unwrapped(inner))


def _table_in(document: dict[str, Any]) -> tuple[list[str], Iterable[Iterable[Any]]] | None:
    """Return the headings and rows of a table that is stored by rows or by columns."""
    fields = {name.lower(): value for name, value in document.items()}
    names, rows = fields.get("columns"), fields.get("data")
    if isinstance(names, list) and isinstance(rows, list) and all(type(r) is list for r in rows):
        return list(map(str, names)), rows
    columns = list(document.values())
    if len(columns) < 2:
        return None
    if all(isinstance(c, dict) and c and c.keys() == columns[0].keys() for c in columns):
        if all(label.isdecimal() for label in columns[0]):  # Row numbers, as pandas writes.
            return list(document), ([c[label] for c in columns] for label in columns[0])
    elif all(isinstance(c, list) and c and len(c) == len(columns[0]) for c in columns):
        is_plain = not any(isinstance(c[0], dict | list) for c in columns)
        return (list(document), zip(*columns, strict=True)) if is_plain else None
    return None


def _flattened(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, _text(value)
