"""Settle whether day or month comes first."""

import re

import numpy as np

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.cells import Floats, Sheet, quoted
from kerbwatch_exporters.history.dates import Moments, open_to_order
from kerbwatch_exporters.history.options import DATE_ORDERS, DateOrder

_SPELT_ORDERS = (r"(dd|tt|jj)\W?mm", r"mm\W?dd\W?yy", r"yy\W?mm\W?dd")


class DateOrderUnknown(InputError):
    """Day and month could be either way round."""


def guess_date_order(sheet: Sheet, moments: Moments, *, round_the_clock: bool) -> DateOrder | None:
    """Return None if no date depends on it. `round_the_clock`: the readings run past midnight."""
    open_, column = open_to_order(moments), moments.column
    if not open_.any():
        return None
    failures = np.isnan(moments.days[:, open_]).sum(axis=1)
    order, reason = _find_order(moments, failures, round_the_clock)
    if order is None:
        row = int(open_[column.codes].argmax())
        raise DateOrderUnknown(
            f"{sheet.place}:{sheet.lines[row]}: the date {quoted(column[row])} is ambiguous: "
            "nothing shows whether day or month comes first. Give --day-first or --month-first."
        )
    sheet.remarks.append(f"Dates are {order}, {reason}.")
    return order


def _find_order(
    moments: Moments, failures: Floats, round_the_clock: bool
) -> tuple[DateOrder | None, str]:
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
