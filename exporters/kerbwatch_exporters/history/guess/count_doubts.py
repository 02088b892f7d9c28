"""Doubt the columns that were guessed for counts, where something else is as plausible."""

import numpy as np
import pandas as pd

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.cells import Column, Floats, Sheet, listed
from kerbwatch_exporters.history.guess.roles import headed, measure
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.numbers import parse_numbers
from kerbwatch_exporters.history.row_times import RowTimes
from kerbwatch_exporters.history.sensor_names import joined_codes
from kerbwatch_exporters.history.vocabulary import is_role, mentions, words_of


def doubt_level_columns(
    sheet: Sheet, columns: list[Column], key: list[Column], wall_s: Floats
) -> None:
    """Doubt columns that no heading calls counts, and that have no quiet hours as traffic has."""
    if len(wall_s) < 24 or all(c.role or mentions("count", c.name) for c in columns):
        return
    by_night_and_day = np.isin([2, 3, 4, 12, 13, 14], wall_s % DAY_S // HOUR_S).all()
    sensors = joined_codes(*(column.codes for column in key)) if key else np.zeros(len(wall_s), int)
    shares = {}  # The low values over the high ones, for the sensor where they differ most.
    for column in columns:
        values = pd.Series(parse_numbers(column)).where(lambda v: v >= 0).groupby(sensors)
        shares[column] = (values.quantile(0.02) / values.quantile(0.98))[values.count() >= 20].min()
    # If none has quiet hours, only a column that never changes stands out.
    limit = 0.6 if by_night_and_day and any(share < 0.25 for share in shares.values()) else 0.999
    level = [
        c for c in columns if shares[c] > limit and not c.role and not mentions("count", c.name)
    ]
    if level:
        sheet.doubt(
            f"{listed(level)} may be no counts: like an id, a year or a stuck sensor, the numbers "
            "stay level day and night. "
            f'Give --column "ignore={level[0].label}" for each that is no count, or name the '
            "counts with --column count=HEADING."
        )


def doubt_other_measure(sheet: Sheet, columns: list[Column]) -> None:
    """Doubt a column such as `value` in a file that is named for speeds or occupancies."""
    name = sheet.file_name
    if any(c.role or mentions("tally", c.name) for c in columns) or mentions("count", name):
        return
    for role in ("speed", "occupancy"):
        named = any(len(word) > 2 and is_role(role, word) for word in words_of(name))
        if columns and named and not mentions("street", name) and not measure(sheet, role):
            sheet.doubt(
                f"by the file's name, {listed(columns)} may hold {role}, and no counts. "
                f"Give --column {role}=HEADING or --column count=HEADING."
            )


def doubt_empty_names(sheet: Sheet, layout: Layout, times: RowTimes) -> None:
    for column in headed(sheet, "sensor")[:1]:
        is_needed = column.name == "sensor" or len(np.unique(times.wall_s)) < 0.9 * len(sheet.lines)
        if not column.sample and is_needed and not layout.sensor_name:
            sheet.doubt(
                f"the column {column} is empty, so nothing says which sensor a row is from. "
                "Fill it in, or give --sensor-name NAME if there is only one."
            )
