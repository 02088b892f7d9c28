"""Read numbers with any thousands mark and decimal mark, and know the words for a missing one."""

import re
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kerbwatch_exporters.history.cells import Column, Floats, Sheet, counted, quoted
from kerbwatch_exporters.history.layout import Layout

_MISSING = re.compile(
    r"|[-\u2013\u2014.?*x/]+|n[./ ]?[adcv]\.?|k\.? ?a\.?|s/?d|nan|nat|null|\\n|nil|none|undefined"
    r"|missing|no ?data|unknown|error|err|offline|invalid|[+-]?inf(inity)?|<na>|#[a-z/0]+[!?]?",
    re.I,
)
_PLAIN = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?"
_SPELLINGS = {  # By decimal mark.
    ".": re.compile(rf"{_PLAIN}|[+-]?[1-9]\d{{0,2}}(,\d\d)*([, '\u2019]\d{{3}})+(\.\d*)?"),
    ",": re.compile(
        r"[+-]?\d+(,\d+)?([eE][+-]?\d{1,3})?|[+-]?[1-9]\d{0,2}([. '\u2019]\d{3})+(,\d*)?"
    ),
}
EITHER_MARK = r"^-?[1-9]\d{0,2}[.,]\d{3}$"
_OTHER_MARK = {".": ",", ",": "."}
_UNIT = re.compile(r" ?(%|°|km/h|m/s|mph|m|mm|mm/h|veh\w*)$")


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def is_number(text: str) -> bool:
    return bool(readings_of(text))


def readings_of(text: str) -> dict[str, float]:
    """Return what a text means under each decimal mark that it could be written with."""
    if len(text) > 40:
        return {}
    text = _UNIT.sub("", normalize("NFKC", text).replace("\u2212", "-"))
    return {
        mark: float(re.sub(rf"[ '\u2019{_OTHER_MARK[mark]}]", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def parse_numbers(column: Column, decimal_mark: str | None = None) -> Floats:
    """Return each row's number, or NaN. With no `decimal_mark`, 1,234 and 1.234 are fractions."""
    texts = column.texts
    plain = pc.match_substring_regex(texts, r"^-?\d+$" if decimal_mark == "," else f"^{_PLAIN}$")
    values = pc.if_else(plain, texts, None).cast(pa.float64()).to_numpy(zero_copy_only=False).copy()
    others = np.flatnonzero(np.isnan(values))
    for place, text in zip(others, texts.take(others).to_pylist(), strict=True):
        if readings := readings_of(text):
            values[place] = readings.get(decimal_mark or "", min(readings.values(), key=abs))
    values[np.isinf(values)] = np.nan
    return values[column.codes]


def read_numbers(
    sheet: Sheet, columns: Sequence[Column], layout: Layout, *, whole: bool = False
) -> list[Floats]:
    """Parse columns of one sort, and remark on the cells that hold no number.

    `whole` says that they are counts, among which 1,234 is not simply taken for a fraction.
    """
    mark = {"point": ".", "comma": ",", None: None}[layout.decimal]
    if whole and mark is None and not sheet.verbatim:
        for column, text in matching(columns, EITHER_MARK)[:1]:
            raise sheet.error(
                f"{quoted(text)} in {column} may have a thousands mark or a decimal mark. "
                "Give the decimal mark: --decimal point or --decimal comma.",
                int(column.is_one_of([text]).argmax()),
            )
    parsed = []
    unread, first = 0, ""
    for column in columns:
        values = parse_numbers(column, mark)
        failed = column.take(np.isnan(values)).texts.to_pylist()
        odd = [text for text in failed if not is_missing(text) and text not in layout.missing]
        if odd:
            rows = np.flatnonzero(column.is_one_of(odd))
            unread += len(rows)
            first = first or f"{quoted(column[rows[0]])} in {column}, line {sheet.lines[rows[0]]}"
        if layout.missing:
            codes = [float(code) for code in layout.missing if re.fullmatch(_PLAIN, code)]
            values[np.isin(values, codes)] = np.nan
        parsed.append(values)
    if unread > max(2, sum(int(np.isfinite(values).sum()) for values in parsed)):
        sheet.doubt(
            f"most cells hold no number, as {first}. Name the right column with --column, "
            "or give --missing TEXT for a text that means no reading."
        )
    elif unread:
        sheet.remarks.append(f"Left out {counted(unread, 'cell')} with no number, as {first}.")
    return parsed


def matching(columns: Sequence[Column], pattern: str) -> list[tuple[Column, str]]:
    found = ((c, c.texts.filter(pc.match_substring_regex(c.texts, pattern))) for c in columns)
    return [(column, text) for column, texts in found for text in texts[:500].to_pylist()]
