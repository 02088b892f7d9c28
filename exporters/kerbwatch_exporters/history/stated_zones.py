"""Find an offset from UTC that a sheet states apart from its times."""

import re

import numpy as np

from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats, Sheet, quoted
from kerbwatch_exporters.history.time_columns import says_utc
from kerbwatch_exporters.history.vocabulary import is_role

_OFFSET = r"(?:([+-]) ?([01]?\d)(?::?([0-5]\d))?)"


def stated_offsets(sheet: Sheet, time_columns: list[Column]) -> Floats | None:
    """Return each row's offset from a column of offsets, the times' heading, or a title."""
    for column in sheet.columns:
        if is_role("zone", column.name) and column.sample:
            texts = column.texts.to_pylist()
            found = [re.fullmatch(rf"(?:UTC|GMT|Z|(?=[+-])){_OFFSET}?", text) for text in texts]
            if all(found):
                sheet.remarks.append(f"The offset from UTC is from {column}.")
                return np.array([_seconds(match) for match in found if match])[column.codes]
    for column in time_columns:
        heading = f"{column.name} {column.unit}"
        match = re.search(rf"(?:UTC|GMT) ?{_OFFSET}", heading, re.I)
        if match or says_utc(column):
            sheet.remarks.append(f"The offset from UTC is from the heading {column}.")
            return np.full(len(sheet.lines), _seconds(match) if match else 0.0)
    # A title with digits is a time of export, or a zone such as (UTC+01:00) that has summer time.
    for title in sheet.titles:
        if re.fullmatch(r"\D*\bUTC\b\D*", title) and "local" not in title.lower():
            sheet.remarks.append(f"Times are in UTC, as the title {quoted(title)} says.")
            return np.zeros(len(sheet.lines))
    return None


def _seconds(offset: re.Match[str]) -> float:
    sign, hours, minutes = offset.groups("0")
    return (-1.0 if sign == "-" else 1.0) * (int(hours) * HOUR_S + int(minutes) * 60)
