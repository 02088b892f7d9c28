"""Tell what sort of thing a cell or a column holds."""

from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache

from kerbwatch_exporters.history.cells import Column
from kerbwatch_exporters.history.moments import parse_moment
from kerbwatch_exporters.history.numbers import is_missing, is_number


class Kind(Enum):
    EMPTY = auto()  # Or a word for a missing value.
    NUMBER = auto()
    MOMENT = auto()  # A date, a time of day, or both.
    TEXT = auto()


@lru_cache(20_000)
def kind_of(text: str) -> Kind:
    if is_missing(text):
        return Kind.EMPTY
    if is_number(text):
        return Kind.NUMBER
    return Kind.MOMENT if parse_moment(text) else Kind.TEXT


def usual_kind(texts: Iterable[str]) -> Kind:
    tally = Counter(map(kind_of, texts))
    del tally[Kind.EMPTY]
    return max(Kind, key=tally.__getitem__)


def column_kind(column: Column) -> Kind:
    kind = usual_kind(column.sample)
    # A sample of a sensor that was nearly always down may hold none of its numbers.
    return usual_kind(column.texts[:200].to_pylist()) if kind is Kind.EMPTY else kind
