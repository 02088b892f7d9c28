"""Read a column of dates and times, in a given form and order of day and month."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.calendar_words import month_number
from kerbwatch_exporters.history.cells import Column, Floats, Mask, Sheet, quoted
from kerbwatch_exporters.history.layout import TimeFormat
from kerbwatch_exporters.history.moments import Moment, parse_moment
from kerbwatch_exporters.history.numbers import parse_numbers
from kerbwatch_exporters.history.options import DATE_ORDERS, DateOrder

_ISO = r"^(19[1-9]|[2-8]\d\d)\d-\d\d-\d\d(T\d\d:\d\d| \d\d:\d\d:\d\d)[:.\d]*"
_SPREADSHEET_EPOCH_DAYS = 25_569
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?")
UNIX_PER_SECOND: dict[TimeFormat, float] = {
    "unix-s": 1,
    "unix-ms": 1e3,
    "unix-us": 1e6,
    "unix-ns": 1e9,
}


@dataclass(frozen=True)
class Moments:
    """A column's distinct texts, parsed. What a text leaves out is NaN."""

    column: Column
    days: Floats  # A row for each of DATE_ORDERS.
    clock_s: Floats
    offset_s: Floats
    form: TimeFormat = "text"

    def share(self, values: Floats) -> float:
        """Return the share of the filled rows whose text has one of these values."""
        return (~np.isnan(values))[self.column.codes].sum() / max(1, self.column.filled.sum())

    @property
    def has_dates(self) -> bool:
        return self.share(np.fmax.reduce(self.days)) > 0.5

    @property
    def has_clocks(self) -> bool:
        """Dates that all say midnight have no time of day worth the name."""
        return bool((self.clock_s > 0).any())


def parse_moments(column: Column, form: TimeFormat = "text") -> Moments:
    if form not in column.parsed:
        found = _parse_texts(column) if form == "text" else _parse_numbers(column, form)
        column.parsed[form] = found.days, found.clock_s, found.offset_s
    days, clock_s, offset_s = column.parsed[form]
    return Moments(column, days, clock_s, offset_s, form)


def _parse_texts(column: Column) -> Moments:
    if quick := _parse_iso(column):
        return quick
    values = np.empty((6, len(column.texts)))
    for place, text in enumerate(column.texts):
        days, *others = parse_moment(text.as_py()) or Moment()
        values[:, place] = *days, *others
    clock_s, offset_s, until_s = values[3:]
    spans_s = ((until_s - clock_s) % DAY_S)[~np.isnan(until_s)]
    if len(spans_s) and np.mean(spans_s <= HOUR_S) > 0.9:
        offset_s[~np.isnan(until_s)] = np.nan
    return Moments(column, values[:3], clock_s, offset_s)


def _parse_iso(column: Column) -> Moments | None:
    """Parse quickly if every text is ISO 8601, and either all have an offset or none has."""
    for ending, zone in (("$", None), (r"(Z|[+-]\d\d:?\d\d)$", "UTC")):
        if pc.all(pc.match_substring_regex(column.texts, _ISO + ending)).as_py():
            try:
                stamps = column.texts.cast(pa.timestamp("us", zone))
            except pa.ArrowInvalid:
                return None
            time_s = (stamps.cast(pa.int64()).to_numpy() + 500) // 1000 / 1000
            if zone is None:
                return _from_seconds(column, time_s, np.nan)
            local = pc.replace_substring_regex(column.texts, ending, "").cast(pa.timestamp("us"))
            offset_s = pc.subtract(local.cast(pa.int64()), stamps.cast(pa.int64())).to_numpy() / 1e6
            return _from_seconds(column, time_s + offset_s, offset_s)
    return None


def _from_seconds(column: Column, wall_s: Floats, offset_s: Floats | float) -> Moments:
    days, clock_s = np.divmod(wall_s, DAY_S)
    every_order = np.broadcast_to(days, (3, len(days)))
    return Moments(column, every_order, clock_s, np.full(len(days), offset_s))


def _parse_numbers(column: Column, form: TimeFormat) -> Moments:
    if form in _RESPELLINGS:
        return respelt(column, list(map(_RESPELLINGS[form], column.texts.to_pylist())))
    values = parse_numbers(Column("", column.texts, np.arange(len(column.texts))))
    if form != "spreadsheet":
        time_s = (values / UNIX_PER_SECOND[form]).round(3)
        # A number of the wrong size is a time in January 1970, or in no year at all.
        return _from_seconds(column, np.where((time_s > 3e7) & (time_s < 7e9), time_s, np.nan), 0)
    wall_s = ((values - _SPREADSHEET_EPOCH_DAYS) * DAY_S).round()
    # Five decimals of a day are only good to a second or so.
    minute_s = (wall_s / 60).round() * 60
    wall_s = wall_s if (abs(wall_s - minute_s) > 5).any() else minute_s
    return _from_seconds(column, np.where((wall_s > 0) & (wall_s < 7e9), wall_s, np.nan), np.nan)


def joined_date(year: Column, month: Column, day: Column) -> Moments:
    years = parse_numbers(year)
    packed = (years + 2000 * (years < 100)) * 1e4 + month_numbers(month) * 100 + parse_numbers(day)
    codes, distinct = pd.factorize(np.nan_to_num(packed).clip(0, 1e9).astype(int))
    texts = pa.array([f"{n // 10_000}-{n // 100 % 100}-{n % 100}" for n in distinct], pa.string())
    return parse_moments(Column("date", texts, codes))


def month_numbers(column: Column) -> Floats:
    names = (text.lower().strip(".") for text in column.texts.to_pylist())
    numbers = parse_numbers(column)
    if not np.isnan(numbers).any():
        return numbers
    return np.fmax(numbers, np.array([month_number(n) or np.nan for n in names])[column.codes])


def respelt(column: Column, texts: list[str]) -> Moments:
    """Parse these texts in place of the column's own."""
    return replace(
        parse_moments(replace(column, texts=pa.array(texts, pa.string()))), column=column
    )


def spelt_out(text: str) -> str:
    parts = _COMPACT.fullmatch(text)
    return "{}-{}-{}T{}:{}:{}".format(*parts.groups("00")) if parts else ""


_RESPELLINGS: dict[str, Callable[[str], str]] = {
    "yyyymmdd": spelt_out,
    "yymmdd": lambda text: f"{text[:2]}-{text[2:4]}-{text[4:]}",
    "ddmmyyyy": lambda text: f"{text[:-6]}/{text[-6:-4]}/{text[-4:]}",
}


def open_to_order(moments: Moments) -> Mask:
    """Tell which of the distinct texts depend on whether day or month comes first."""
    return (moments.days[0] != moments.days[1]) & ~np.isnan(moments.days).all(axis=0)


def days_in_order(sheet: Sheet, moments: Moments, order: DateOrder | None) -> Floats:
    """Return the day of each distinct text."""
    open_, column = open_to_order(moments), moments.column
    if not open_.any():
        return moments.days[0]
    if order is None:
        row = int(open_[column.codes].argmax())
        raise sheet.error(
            f"the layout doesn't say how to read the date {quoted(column[row])}. "
            "Add `date_order: day-first` or `date_order: month-first`.",
            row,
        )
    chosen = moments.days[DATE_ORDERS.index(order)]
    unfit = open_ & np.isnan(chosen)
    if unfit.any():
        row = int(unfit[column.codes].argmax())
        raise sheet.error(
            f"{quoted(column[row])} is not a {order} date. Write all dates one way, "
            "and give --day-first or --month-first to match.",
            row,
        )
    return chosen
