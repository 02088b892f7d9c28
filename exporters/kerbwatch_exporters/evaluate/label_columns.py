"""Find what a sheet of labels is about, and which of its rows say that something was wrong."""

import re
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from kerbwatch.core.errors import suggest
from kerbwatch_exporters.history.cells import Column, Sheet, listed, quoted
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.vocabulary import is_role, mentions, words_of

_YES = re.compile(
    r"1([.,]0+)?(e\+0+)?|y|yes|t|true|x|✓|✔|anomaly|anomalous|abnormal|outlier|ja|wahr|oui|vrai|s[ií]"
    r"|verdadero|vero|waar"
)
_NO = re.compile(
    r"0([.,]0+)?(e\+0+)?|n|no|f|false|normal|ok|none|nein|falsch|non|faux|falso|nee|onwaar"
)
_FLAG_HEADING = re.compile(
    r"label|anomal|abnormal|outlier|flag|inspector|annotat|rater|reviewer|expert|truth|target"
    r"|confirmed|verdict"
)
_MAYBE_FLAG_HEADING = re.compile(r"(is )?(y|class|incident|event|fault|faulty|real)")
_PLAIN_FLAG_HEADING = re.compile(r"anomal(y|ous)$|outlier$|flag$")
_SEVERITY = re.compile(r"sever|priorit|urgen", re.I)
_NUMBERING = {"id", "no", "nr", "number", "ref", "code"}
_OTHER_ROLES = ("part", "count", "route", "calendar", "hour", "minute", "row_number", "interval")


@dataclass(frozen=True, kw_only=True)
class LabelOptions:
    flag_columns: tuple[str, ...] = ()
    anomalous: tuple[str, ...] = ()  # The values that flag a row, in place of 1, yes and the like.
    agree: str = "all"  # Of several flag columns, "all" or "any" must flag a row.


def take_column(sheet: Sheet, role: str) -> Column | None:
    """Remove and return the column that is headed as a sensor, a vehicle or a trip."""
    found = [column for column in sheet.columns if is_role(role, column.name)]
    if role == "sensor":
        found += [c for c in sheet.columns if words_of(c.name) == ("subject",)]
    if not found:
        return None
    # An id is a surer match than the place's name beside it.
    best = min(found, key=lambda c: ("name" in words_of(c.name), "location" in words_of(c.name)))
    sheet.columns.remove(best)
    return best


def read_flags(
    sheet: Sheet, options: LabelOptions, *, of_events: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return which rows are anomalous, and which are flagged by no column."""
    columns = _flag_columns(sheet, options, of_events)
    if not columns:
        sheet.remarks.append("No column holds flags, so every row is taken as an anomaly.")
        return np.ones(len(sheet.lines), bool), np.zeros(len(sheet.lines), bool)
    flags = [read_flag_column(sheet, column, options) for column in columns]
    sheet.columns = [column for column in sheet.columns if column not in columns]
    if len(columns) == 1:
        sheet.remarks.append(f"The flags are from {columns[0]}.")
    else:
        sheet.remarks.append(
            f"A row is an anomaly if {options.agree} of {listed(columns)} flag it; "
            "see --agree and --flag-column."
        )
    flagged = np.any(flags, 0)
    return np.all(flags, 0) if options.agree == "all" else flagged, ~flagged


def read_flag_column(sheet: Sheet, column: Column, options: LabelOptions) -> np.ndarray:
    texts = [normalize("NFKC", text).casefold() for text in column.texts.to_pylist()]
    if options.anomalous:
        return np.isin(texts, [value.casefold() for value in options.anomalous])[column.codes]
    odd = np.array([not (_is_flag(text) or text in ("", "-")) for text in texts])[column.codes]
    if odd.any():
        row = int(odd.argmax())
        raise sheet.error(
            f"{quoted(column[row])} in {column} is no flag. Write 1 or 0, list the values that "
            "mean an anomaly with --anomalous, or name the right column with --flag-column.",
            row,
        )
    return np.array([bool(_YES.fullmatch(text)) for text in texts])[column.codes]


def _flag_columns(sheet: Sheet, options: LabelOptions, of_events: bool) -> list[Column]:
    if options.flag_columns:
        by_name = {column.name.casefold(): column for column in sheet.columns}
        for name in options.flag_columns:
            if name.casefold() not in by_name:
                advice = suggest(name, [c.name for c in sheet.columns]) if by_name else ""
                raise sheet.error(f"--flag-column: it has no spare column {name!r}. {advice}")
        return [by_name[name.casefold()] for name in options.flag_columns]
    if options.anomalous:
        values = {value.casefold() for value in options.anomalous}
        columns = [c for c in sheet.columns if values & _values(c)]
        if len(columns) != 1:
            raise sheet.error(
                f"--anomalous: {'several columns hold' if columns else 'no column holds'} "
                f"{listed([quoted(value) for value in options.anomalous])}. "
                "Check the value, and name its column with --flag-column."
            )
        return columns
    if headed := [column for column in sheet.columns if _is_headed_as_flags(column)]:
        return headed
    # A log of events has yes-or-no columns about other things, such as injuries.
    return [
        column
        for column in sheet.columns
        if column.name and (values := _values(column))
        if not any(is_role(role, column.name) for role in _OTHER_ROLES)
        if ("normal" in values and not _SEVERITY.search(column.name))
        or (not of_events and all(map(_is_flag, values)))
    ]


def _is_headed_as_flags(column: Column) -> bool:
    words = words_of(column.name)
    if _MAYBE_FLAG_HEADING.fullmatch(" ".join(words)):
        return bool(column.sample) and all(map(_is_flag, _values(column)))
    if not _FLAG_HEADING.search(" ".join(words)) or _NUMBERING & set(words):
        return False
    numeric = column_kind(column) is Kind.NUMBER and not mentions("count", column.name)
    unticked = not column.sample and bool(_PLAIN_FLAG_HEADING.search(column.name.casefold()))
    return numeric or unticked or any(map(_is_flag, _values(column)))


def _values(column: Column) -> set[str]:
    return {text.casefold() for text in column.texts.to_pylist() if text}


def _is_flag(text: str) -> bool:
    return bool(_YES.fullmatch(text) or _NO.fullmatch(text))
