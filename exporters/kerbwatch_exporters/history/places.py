"""Read the sheets that have coordinates: vehicles' fixes, and sensors' sites."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from msgspec.structs import replace

from kerbwatch_exporters.history.cells import Column, Floats, Sheet, column_of
from kerbwatch_exporters.history.draft import Draft
from kerbwatch_exporters.history.layout import Columns, Layout
from kerbwatch_exporters.history.numbers import read_numbers
from kerbwatch_exporters.history.row_times import RowTimes
from kerbwatch_exporters.history.sensor_names import as_sensors, categorical, labels_in, names_by
from kerbwatch_exporters.history.units import read_speeds
from kerbwatch_exporters.history.vocabulary import is_role

_PAIR = r"^[^-\d]*(-?\d+\.\d+)[, ]+(-?\d+\.\d+)\D*$"
_NO_LABEL = ["NaN", "nan", "NA", "N/A", "n/a", "null", "NULL", "None", "undefined", "\\N"]


def read_degrees(sheet: Sheet, layout: Layout) -> list[Floats]:
    """Return each row's latitude and longitude."""
    if layout.position:
        column = sheet.column(layout.position)
        groups = (r"\1", r"\2") if layout.position_order == "lat-lon" else (r"\2", r"\1")
        columns = [
            column.retold(pc.replace_substring_regex(column.texts, _PAIR, g)) for g in groups
        ]
    else:
        columns = [_signed(sheet, layout.lat, "NS"), _signed(sheet, layout.lon, "EW")]
    return read_numbers(sheet, columns, replace(layout, decimal=None))


def _signed(sheet: Sheet, labels: Columns, letters: str) -> Column:
    """Return degrees with a sign, where a letter in their cell or the next gives the hemisphere."""
    column, *after = sheet.pick(labels)
    if after:
        cells = pc.binary_join_element_wise(*(c.texts.take(c.codes) for c in (column, *after)), " ")
        column = column_of(column.name, [cells.dictionary_encode()])
    if not any(pc.any(pc.ends_with(column.texts, letter)).as_py() for letter in letters):
        return column
    signed = pc.replace_substring_regex(column.texts, rf"^-?(.*\d.*{letters[1]})$", r"-\1")
    return column.retold(pc.utf8_rtrim(signed, f"° {letters}"))


def read_fixes(sheet: Sheet, layout: Layout, times: RowTimes) -> Draft:
    frame = dict(zip(("lat", "lon"), read_degrees(sheet, layout), strict=True))
    if not sheet.verbatim and np.mean(abs(frame["lat"]) > 90) > np.mean(abs(frame["lat"]) <= 90):
        raise sheet.error(
            f"{sheet.column(layout.position or layout.lat[0])} holds no latitudes. Convert the "
            "positions to degrees (WGS 84), or name their columns with --column lat=HEADING "
            "--column lon=HEADING."
        )
    if isinstance(layout.speed, str):
        frame["speed_kmh"] = read_speeds(sheet, sheet.column(layout.speed), layout)

    labels = {role: getattr(layout, role) for role in ("vehicle", "route", "direction", "trip")}
    texts = {role: _labels(sheet, sheet.column(c), layout) for role, c in labels.items() if c}
    vehicle, trip = texts.pop("vehicle", None), texts.get("trip")
    if vehicle is None and trip is None:
        sheet.remarks.append(f"Nothing names the vehicle, so it is {sheet.file_name!r}.")
        vehicle = categorical([sheet.file_name], np.zeros(len(sheet.lines), np.int32))
    elif vehicle is None:
        vehicle = trip
    elif trip is not None and vehicle.isna().any():
        both = pd.CategoricalDtype(vehicle.categories.union(trip.categories))
        vehicle = pd.Series(vehicle.astype(both)).fillna(pd.Series(trip.astype(both))).array

    named = {**labels, "lat": "".join(layout.lat[:1]), "lon": "".join(layout.lon[:1])}
    named |= {"position": layout.position, "speed_kmh": layout.speed}
    odd = (
        f"{r.removesuffix('_kmh')} from {sheet.column(c)}" for r, c in named.items() if c and c != r
    )
    if taken := ", ".join(odd):
        sheet.remarks.append(f"Taken: {taken}.")
    table = pd.DataFrame({"vehicle": vehicle, **frame, **texts}, copy=False)
    return Draft("fixes", "a row for each fix", table, times, sheet.lines)


def _labels(sheet: Sheet, column: Column, layout: Layout) -> pd.Categorical:
    column = column.filled_down() if column.label in layout.fill_down else column
    texts = [t if sheet.verbatim or t not in _NO_LABEL else "" for t in labels_in(column, sheet)]
    return categorical(texts, column.codes)


def read_sites(sheet: Sheet, layout: Layout) -> pd.DataFrame:
    """Read a list of sensors, with their names and places."""
    drop_rows_of_no_site(sheet)
    frame = {
        "sensor": as_sensors(*names_by(sheet.pick(layout.sensor), sheet, layout), sheet, layout)
    }
    if layout.name:
        name = sheet.column(layout.name)
        frame["name"] = categorical(name.texts.to_pylist(), name.codes)
    if layout.lat or layout.position:
        frame["lat"], frame["lon"] = read_degrees(sheet, layout)
        if (outside := (abs(frame["lat"]) > 90) | (abs(frame["lon"]) > 180)).any():
            raise sheet.error(
                "the position is not in degrees. Write it in WGS 84, lat before lon.",
                int(outside.argmax()),
            )
    for field in ("road", "lane"):
        if label := getattr(layout, field):
            frame[field] = _labels(sheet, sheet.column(label), layout)
    if layout.position_m:
        [frame["position_m"]] = read_numbers(
            sheet, sheet.pick([layout.position_m]), layout, whole=True
        )
    return pd.DataFrame(frame).dropna(subset="sensor")


def drop_rows_of_no_site(sheet: Sheet) -> None:
    other = sum(column.filled.astype(int) for column in sheet.columns) < 2
    for column in sheet.columns[:1] + sheet.columns[-1:]:
        totals = [text for text in column.texts[-3:].to_pylist() if is_role("total", text)]
        other |= column.is_one_of([*totals, column.name or "Total"])
    sheet.drop(np.asarray(other), "of totals and notes")


def sites_beside_counts(sheet: Sheet, layout: Layout, draft: Draft) -> pd.DataFrame:
    """Return each sensor's place, from the first of its rows."""
    firsts = draft.frame["sensor"].dropna().drop_duplicates()
    rows = np.searchsorted(sheet.lines, draft.lines[firsts.index])
    lat, lon = (values[rows] for values in read_degrees(sheet.copy(), layout))
    sites = pd.DataFrame({"sensor": firsts.array, "lat": lat, "lon": lon})
    return sites[(abs(lat) <= 90) & (abs(lon) <= 180) & ((lat != 0) | (lon != 0))]
