"""Find an offset from UTC that a sheet states apart from its times."""

import re
from math import isnan

from kerbwatch_exporters.history.cells import Column, Sheet, quoted
from kerbwatch_exporters.history.guess.time_columns import says_utc
from kerbwatch_exporters.history.layout import OFFSET, Layout
from kerbwatch_exporters.history.row_times import offset_seconds
from kerbwatch_exporters.history.vocabulary import is_role


def guess_offset(sheet: Sheet, layout: Layout, time_columns: list[Column]) -> None:
    """Look in a column of offsets, the times' heading, and the titles."""
    for column in sheet.columns:
        is_zone = is_role("zone", column.name) and column.sample
        if is_zone and not any(isnan(offset_seconds(text)) for text in column.sample):
            sheet.remarks.append(f"The offset from UTC is from {column}.")
            layout.offset_column = column.label
            return
    for column in time_columns:
        match = re.search(rf"(?:UTC|GMT) ?({OFFSET})", f"{column.name} {column.unit}", re.I)
        if match or says_utc(column):
            sheet.remarks.append(f"The offset from UTC is from the heading {column}.")
            layout.offset = match[1] if match else "+00:00"
            return
    # A title with digits is a time of export, or a zone such as (UTC+01:00) that has summer time.
    for title in sheet.titles:
        if re.fullmatch(r"\D*\bUTC\b\D*", title) and "local" not in title.lower():
            sheet.remarks.append(f"Times are in UTC, as the title {quoted(title)} says.")
            layout.offset = "+00:00"
            return
