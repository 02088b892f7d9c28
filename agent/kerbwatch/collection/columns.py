"""Pack a table's columns into few bytes, without loss.

Each column becomes whole numbers: text by its place in a list, and decimals scaled up. The
differences from row to row are mostly small, so their bytes are deflated by order of significance.
"""

import zlib
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct

MAX_ROWS = 50_000
_MAX_UNPACKED_BYTES = 16 << 20
_MAX_DECIMALS = 7
_UNKNOWN = 1  # A known decimal is doubled, so it is never odd.


class Text(NamedTuple):
    names: list[str]
    codes: np.ndarray  # Places in `names`, or -1 for none.

    @classmethod
    def of(cls, values: Sequence[str | None]) -> "Text":
        names = sorted({value for value in values if value is not None})
        places: dict[str | None, int] = {name: place for place, name in enumerate(names)}
        return cls(names, np.array([places.get(value, -1) for value in values], np.int64))


Column = Text | np.ndarray  # Numbers are float64, and NaN where unknown.


class _Packed(Struct, array_like=True):
    rows: Annotated[int, Meta(ge=0, le=MAX_ROWS)]
    # For each column: its texts, its number of decimals, or None for the floats' own bits.
    forms: list[list[str] | Annotated[int, Meta(ge=0, le=_MAX_DECIMALS)] | None]
    steps: bytes


def pack_columns(columns: Sequence[Column]) -> bytes:
    forms, wholes = zip(*map(_whole_numbers, columns), strict=True)
    steps = np.diff(np.array(wholes, "<i8"), prepend=0)
    unsigned = (steps << 1) ^ (steps >> 63)  # Small negative steps then have zero bytes too.
    planes = unsigned.view(np.uint8).reshape(*steps.shape, 8).transpose(0, 2, 1)
    packed = _Packed(steps.shape[1], list(forms), planes.tobytes())
    return zlib.compress(msgspec.msgpack.encode(packed))


def unpack_columns(content: bytes) -> list[Column]:
    """Raise ValueError for anything that `pack_columns` did not make."""
    inflater = zlib.decompressobj()
    try:
        packed = msgspec.msgpack.decode(
            inflater.decompress(content, _MAX_UNPACKED_BYTES), type=_Packed
        )
    except (zlib.error, msgspec.DecodeError) as error:
        raise ValueError(str(error)) from None
    if not inflater.eof:
        raise ValueError("it is cut short, or too large")
    planes = np.frombuffer(packed.steps, np.uint8).reshape(len(packed.forms), 8, packed.rows)
    unsigned = planes.transpose(0, 2, 1).copy().view("<u8")[..., 0]
    wholes = ((unsigned >> 1).view("<i8") ^ -(unsigned & 1).view("<i8")).cumsum(1)
    return [_column(form, whole) for form, whole in zip(packed.forms, wholes, strict=True)]


def _whole_numbers(column: Column) -> tuple[list[str] | int | None, np.ndarray]:
    if isinstance(column, Text):
        return column.names, column.codes
    is_known = ~np.isnan(column)
    known = column[is_known]
    if np.abs(known).max(initial=0) < 2.0**61 / 10**_MAX_DECIMALS:
        for decimals in range(_MAX_DECIMALS + 1):
            scaled = np.round(known * 10**decimals)
            if np.array_equal(scaled / 10**decimals, known):
                whole = np.full(len(column), _UNKNOWN, np.int64)
                whole[is_known] = 2 * scaled
                return decimals, whole
    return None, column.astype("<f8").view("<i8")


def _column(form: list[str] | int | None, whole: np.ndarray) -> Column:
    if form is None:
        return whole.view("<f8")
    if isinstance(form, int):
        return np.where(whole == _UNKNOWN, np.nan, whole // 2 / 10**form)
    if len(set(form)) < len(form) or ((whole < -1) | (whole >= len(form))).any():
        raise ValueError("a text is missing from its list, or is there twice")
    return Text(form, whole)
