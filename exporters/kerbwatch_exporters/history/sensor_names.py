"""Name the sensors by a sheet's columns, its titles or its own name."""

import re
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from kerbwatch_exporters.history.cells import Column, Rows, Sheet, quoted
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.vocabulary import is_role


def joined_codes(first: Rows, *others: Rows) -> Rows:
    """Number each combination of these codes."""
    for codes in others:
        first = pd.factorize(first.astype(np.int64) * 2**31 + codes)[0]
    return first


def names_by(key: Sequence[Column], sheet: Sheet, layout: Layout) -> tuple[list[str], Rows]:
    """Return the distinct names, and each row's place among them. A name may be empty."""
    columns = []
    for column in key:
        if column.label in layout.fill_down:
            sheet.remarks.append(f"An empty {column} is taken from the row above.")
            column = column.filled_down()
        columns.append(column)
    if len(columns) == 1:
        return labels_in(columns[0], sheet), columns[0].codes
    codes = joined_codes(*(column.codes for column in columns))
    rows = np.unique(codes, return_index=True)[1].tolist()
    return [" ".join(filter(None, (c[row] for c in columns))) for row in rows], codes


def labels_in(column: Column, sheet: Sheet) -> list[str]:
    """Return a column's distinct texts. Ids that a program made 12.0 of are 12 again."""
    texts = column.texts.to_pylist()
    floats = not sheet.verbatim and all(re.fullmatch(r"(\d+\.0)?", text) for text in texts)
    return [text.removesuffix(".0") for text in texts] if floats else texts


def as_sensors(names: Sequence[str], codes: Rows, sheet: Sheet, layout: Layout) -> pd.Categorical:
    """Return each row's sensor, after --sensor-name. An empty name is no sensor."""
    if layout.sensor_name:
        fields = {"file": sheet.file_name, "sheet": sheet.sheet_name}
        fields["folder"] = PurePath(sheet.place).parent.name
        names = [name and layout.sensor_name.format(sensor=name, **fields) for name in names]
    return categorical(names, codes)


def categorical(texts: Sequence[str], codes: Rows) -> pd.Categorical:
    """Return text as sorted categories, with empty text as missing."""
    distinct = pd.Categorical(pd.array([text or None for text in texts], dtype="str"))
    return pd.Categorical.from_codes(distinct.codes[codes], dtype=distinct.dtype)


def name_of_sheet(sheet: Sheet, layout: Layout) -> str:
    """Return a name for the one sensor of a sheet that doesn't name it."""
    for title, after in zip(sheet.titles, [*sheet.titles[1:], ""], strict=False):
        label, _, value = title.partition(":")
        if is_role("sensor", label) and (name := value.strip() or after) and not name.endswith(":"):
            sheet.remarks.append(f"The sensor's name is from {quoted(label)}, above the rows.")
            return name
    name = sheet.sheet_name or sheet.file_name
    if not layout.sensor_name:
        sheet.remarks.append(f"Nothing names the sensor, so it is {name!r}; see --sensor-name.")
    return name
