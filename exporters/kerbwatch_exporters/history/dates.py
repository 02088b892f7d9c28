"""Read a column of dates and times, and settle whether day or month comes first."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kerbwatch.core.errors import InputError
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats, Sheet, quoted
from kerbwatch_exporters.history.moments import Moment, parse_moment
from kerbwatch_exporters.history.numbers import parse_numbers
from kerbwatch_exporters.history.options import DATE_ORDERS

_ISO = r"^(19[1-9]|[2-8]\d\d)\d-\d\d-\d\d(T\d\d:\d\d| \d\d:\d\d:\d\d)[:.\d]*"
_SPREADSHEET_EPOCH_DAYS = 25_569
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?")
_SPELT_ORDERS = (r"(dd|tt|jj)\W?mm", r"mm\W?dd\W?yy", r"yy\W?mm\W?dd")


class DateOrderUnknown(InputError):
    """Day and month could be either way round."""


@dataclass(frozen=True)
class Moments:
    """A column's distinct texts, parsed. What a text leaves out is NaN."""

    column: Column
    days: Floats  # A row for each of DATE_ORDERS.
    clock_s: Floats
    offset_s: Floats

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


def parse_moments(column: Column) -> Moments:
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


def parse_numeric_moments(column: Column, *, headed_as_time: bool) -> Moments | None:
    """Read 20240131 and its longer forms, Unix times, and a spreadsheet's serial days."""
    compact = [_COMPACT.fullmatch(text) for text in column.sample]
    if np.mean([bool(m and parse_moment(_spelt_out(m[0]))) for m in compact]) > 0.9:
        return respelt(column, [_spelt_out(text) for text in column.texts.to_pylist()])
    values = parse_numbers(Column("", column.texts, np.arange(len(column.texts))))
    if np.isnan(values).all():
        return None
    usual = np.nanmedian(values[column.codes])
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < usual / per_second < 2.5e9:  # 1989 to 2049.
            time_s = (values / per_second).round(3)
            return _from_seconds(column, np.where(abs(time_s) < 7e9, time_s, np.nan), 0)
    if headed_as_time and all(re.fullmatch(r"\d\d[01]\d[0-3]\d", t) for t in column.sample):
        return respelt(column, [f"{t[:2]}-{t[2:4]}-{t[4:]}" for t in column.texts.to_pylist()])
    if headed_as_time and all(re.fullmatch(r"\d{3,4}(19|20)\d\d", t) for t in column.sample):
        return respelt(column, [f"{t[:-6]}/{t[-6:-4]}/{t[-4:]}" for t in column.texts.to_pylist()])
    if 32_000 < usual < 55_000 and headed_as_time:
        wall_s = ((values - _SPREADSHEET_EPOCH_DAYS) * DAY_S).round()
        # Five decimals of a day are only good to a second or so.
        minute_s = (wall_s / 60).round() * 60
        wall_s = minute_s if np.nanmax(abs(wall_s - minute_s)) <= 5 else wall_s
        return _from_seconds(column, np.where(abs(values - usual) < 2e4, wall_s, np.nan), np.nan)
    return None


def respelt(column: Column, texts: list[str]) -> Moments:
    """Parse these texts in place of the column's own."""
    return replace(
        parse_moments(replace(column, texts=pa.array(texts, pa.string()))), column=column
    )


def _spelt_out(text: str) -> str:
    parts = _COMPACT.fullmatch(text)
    return "{}-{}-{}T{}:{}:{}".format(*parts.groups("00")) if parts else ""


def settle_days(
    sheet: Sheet, moments: Moments, order: str | None, *, round_the_clock: bool
) -> Floats:
    """Return the day of each distinct text. `round_the_clock`: the readings run past midnight."""
    days = moments.days
    open_ = (days[0] != days[1]) & ~np.isnan(days).all(axis=0)
    if not open_.any():
        return days[0]
    column = moments.column
    row = int(open_[column.codes].argmax())
    failures = np.isnan(days[:, open_]).sum(axis=1)
    if order is None:
        order, reason = _find_order(moments, failures, round_the_clock)
        if order is None:
            raise DateOrderUnknown(
                f"{sheet.place}:{sheet.lines[row]}: the date {quoted(column[row])} is ambiguous: "
                "nothing shows whether day or month comes first. Give --day-first or --month-first."
            )
        sheet.remarks.append(f"Dates are {order}, {reason}.")
        sheet.date_order = order
    chosen = days[DATE_ORDERS.index(order)]
    unfit = open_ & np.isnan(chosen)
    if unfit.any():
        row = int(unfit[column.codes].argmax())
        raise sheet.error(
            f"{quoted(column[row])} is not a {order} date. Write all dates one way, "
            "and give --day-first or --month-first to match.",
            row,
        )
    return chosen


def _find_order(
    moments: Moments, failures: Floats, round_the_clock: bool
) -> tuple[str | None, str]:
    column = moments.column
    possible = np.flatnonzero(failures == failures.min()).tolist()
    if len(possible) == 1 or failures.min():
        return DATE_ORDERS[possible[0]], "as no other order fits"
    for place in possible:
        if re.search(_SPELT_ORDERS[place], f"{column.name} {column.unit}", re.I):
            return DATE_ORDERS[place], "as the heading says"

    distinct = {p: np.unique(moments.days[p][~np.isnan(moments.days[p])]) for p in possible}
    runs = {place: int((np.diff(days) == 1).sum()) for place, days in distinct.items()}
    best, second = sorted(possible, key=lambda place: -runs[place])[:2]
    if runs[best] > runs[second] and runs[best] >= (len(distinct[best]) - 1) / 2:
        # 01/01, 01/02, 01/03... with a value each may well be months.
        dates = distinct[second].astype("datetime64[D]")
        monthly = (dates == dates.astype("datetime64[M]")).all()
        if round_the_clock or (runs[best] >= 4 and not monthly):
            return DATE_ORDERS[best], "as only then do the days follow one another"

    if 0 in possible and all(re.search(r"\d\. ?\d+\. ?\d", text) for text in column.sample):
        return DATE_ORDERS[0], "as dates with points are"
    if possible[1:] == [2]:
        return DATE_ORDERS[possible[0]], "with the year last; otherwise give --year-first"
    return None, ""
