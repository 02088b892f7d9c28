"""Guess which columns hold positions, and what else a list of sites says."""

import re

import numpy as np

from kerbwatch_exporters.history.cells import Column, NotHistory, Sheet, labels_of, listed
from kerbwatch_exporters.history.guess.decimal_mark import guess_decimal
from kerbwatch_exporters.history.guess.roles import headed
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.numbers import parse_numbers
from kerbwatch_exporters.history.places import drop_rows_of_no_site
from kerbwatch_exporters.history.tables import ROAD_COLUMNS
from kerbwatch_exporters.history.vocabulary import mentions, words_of

_DEGREES = r"-?\d{1,3}\.\d{3,}"


def guess_position(sheet: Sheet, layout: Layout) -> Column | None:
    """Fill in the layout's lines on positions, and return the column that has the latitude."""
    lat, lon = _coordinate(sheet, "lat", "NS"), _coordinate(sheet, "lon", "EW")
    if lat and lon:
        layout.lat, layout.lon = labels_of(lat), labels_of(lon)
        return lat[0]
    for column in sheet.columns:
        is_point = _all_match(rf"POINT ?\({_DEGREES} {_DEGREES}\)", column)
        if is_point or _all_match(rf"\(?{_DEGREES}, ?{_DEGREES}\)?", column):
            lon_first = is_point or bool(re.search("(lon|lng).*lat", column.name, re.I))
            lon_first = lon_first or abs(float(column.sample[0].strip("(").split(",")[0])) > 90
            layout.position = column.label
            layout.position_order = "lon-lat" if lon_first else "lat-lon"
            return column
    return None


def _all_match(pattern: str, column: Column) -> bool:
    return bool(column.sample) and all(re.fullmatch(pattern, text) for text in column.sample)


def _coordinate(sheet: Sheet, role: str, letters: str) -> list[Column]:
    """Return the column of degrees, and after it that of the hemisphere's letter if it has one."""
    for column in headed(sheet, role)[:1]:
        after = sheet.columns[sheet.columns.index(column) + 1 :][:1]
        # A direction of travel may be a letter too.
        if after and re.fullmatch(rf"(?i){letters[0]}\W?{letters[1]}\b.*|.*hemi.*", after[0].name):
            return [column, *after]
        pattern = rf"^-?([\d.,]+)°? ?[{letters}]$"
        if sum(bool(re.match(pattern, text)) for text in column.sample) > len(column.sample) / 2:
            return [column]
    columns = headed(sheet, role, numeric=True) or [
        column
        for column in sheet.columns
        if mentions(role, column.name) and not column.role and _has_degrees(column)
    ]
    # `x` and `y` may be anything.
    return sorted(
        (c for c in columns if len(c.name) > 1 or c.role or _has_degrees(c)),
        key=lambda column: len(column.name) == 1,
    )[:1]


def _has_degrees(column: Column) -> bool:
    texts = [text for text in column.sample if text.strip("0.")]  # 0 is a receiver with no fix.
    return sum(bool(re.fullmatch(r"-?\d{1,3}[.,]\d{4,}", text)) for text in texts) > len(texts) / 2


def guess_unnamed_position(sheet: Sheet, layout: Layout) -> Column | None:
    """Doubt columns that look like coordinates, rather than read them as counts."""
    if headed(sheet, "count", numeric=True):
        return None
    close = []
    for column in sheet.columns:
        if _has_degrees(column) and not column.role:
            values = parse_numbers(column)
            low, high = np.nanpercentile(values[values != 0], [10, 90])
            close += [column] if 0 < high - low < 3 else []
    if len(close) < 2:
        return None
    sheet.doubt(
        f"{listed(close[:2])} look like coordinates. Say which is which, "
        "with --column lat=HEADING --column lon=HEADING."
    )
    layout.lat, layout.lon = labels_of(close[:1]), labels_of(close[1:2])
    return close[0]


def guess_sites(sheet: Sheet, layout: Layout) -> None:
    """Take a sheet that has no times for a list of sensors."""
    remarks, sheet.remarks = sheet.remarks, []
    drop_rows_of_no_site(sheet)
    sheet.remarks = remarks
    position = guess_position(sheet, layout)
    along = {"_".join(words_of(column.name)): column for column in sheet.columns}
    along = {field: column for field, column in along.items() if field in ROAD_COLUMNS}
    along = along if "position_m" in along else {}  # Alone, `road` is the sensor's name.
    names = [c for c in headed(sheet, "name") + headed(sheet, "sensor") if c.sample]
    names = [column for column in names if column not in along.values()]
    ids = [c for c in headed(sheet, "sensor") + headed(sheet, "row_number") if c.sample]
    ids.sort(key=lambda c: (c.name.lower() != "sensor", mentions("name", c.name), -len(c.texts)))
    sensor = next(iter(ids + names), None)
    name = next((column for column in names if column is not sensor), None)
    only_names = [column.name.lower() for column in sheet.columns[:2]] == ["sensor", "name"]
    if sensor is None or not (position or only_names or along):
        raise NotHistory(
            f"{sheet.place}: none of its columns ({listed(sheet.columns)}) holds times, and it is "
            "no list of sensors with coordinates. If one does, give --column time=HEADING."
        )
    layout.holds, layout.sensor, layout.name = (
        "sites",
        (sensor.label,),
        name.label if name else None,
    )
    for field, column in along.items():
        setattr(layout, field, column.label)
    if along:
        guess_decimal(sheet, layout, [along["position_m"]])
