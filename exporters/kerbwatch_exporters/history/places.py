"""Read the sheets that have coordinates: vehicles' fixes, and sensors' sites."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from kerbwatch_exporters.history.cells import Column, Floats, NotHistory, Sheet, column_of, listed
from kerbwatch_exporters.history.draft import Draft
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.numbers import parse_numbers, read_numbers
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.roles import headed, measure
from kerbwatch_exporters.history.row_times import RowTimes
from kerbwatch_exporters.history.sensor_names import as_sensors, categorical, find_key, labels_in
from kerbwatch_exporters.history.tables import ROAD_COLUMNS
from kerbwatch_exporters.history.units import read_speeds
from kerbwatch_exporters.history.vocabulary import is_role, mentions

_DEGREES = r"(-?\d{1,3}\.\d{3,})"
_PAIRS = {  # A point in one cell, and the groups that are its latitude and longitude.
    rf"^POINT ?\({_DEGREES} {_DEGREES}\)$": (r"\2", r"\1"),
    rf"^\(?{_DEGREES}, ?{_DEGREES}\)?$": (r"\1", r"\2"),
}
_NO_LABEL = ["NaN", "nan", "NA", "N/A", "n/a", "null", "NULL", "None", "undefined", "\\N"]


def find_position(sheet: Sheet) -> tuple[Column, Column] | None:
    """Return the columns of latitude and longitude."""
    found = []
    for role, letters in (("lat", "NS"), ("lon", "EW")):
        if lettered := _with_hemisphere(sheet, role, letters):
            found.append(lettered)
            continue
        columns = headed(sheet, role, numeric=True) or [
            column
            for column in sheet.columns
            if mentions(role, column.name) and not column.role and _has_degrees(column)
        ]
        # `x` and `y` may be anything.
        found += sorted(
            (c for c in columns if len(c.name) > 1 or c.role or _has_degrees(c)),
            key=lambda column: len(column.name) == 1,
        )[:1]
    if len(found) == 2:
        return found[0], found[1]
    for column in sheet.columns:
        for pattern, groups in _PAIRS.items():
            if column.sample and all(re.match(pattern, text) for text in column.sample):
                lat, lon = (pc.replace_substring_regex(column.texts, pattern, g) for g in groups)
                lon_first = groups[0] == r"\1" and re.search("(lon|lng).*lat", column.name, re.I)
                lat, lon = (lon, lat) if lon_first else (lat, lon)
                return column.retold(lat), column.retold(lon)
    return None


def _with_hemisphere(sheet: Sheet, role: str, letters: str) -> Column | None:
    """Return degrees with a sign, where a letter in their cell or the next gives the hemisphere."""
    for column in headed(sheet, role)[:1]:
        after = sheet.columns[sheet.columns.index(column) + 1 :][:1]
        # A direction of travel may be a letter too.
        if after and re.fullmatch(rf"(?i){letters[0]}\W?{letters[1]}\b.*|.*hemi.*", after[0].name):
            cells = (c.texts.take(c.codes) for c in (column, after[0]))
            column = column_of(
                column.name, [pc.binary_join_element_wise(*cells, " ").dictionary_encode()]
            )
        pattern = rf"^-?([\d.,]+)°? ?[{letters}]$"
        if sum(bool(re.match(pattern, text)) for text in column.sample) > len(column.sample) / 2:
            signed = pc.replace_substring_regex(column.texts, rf"^-?(.*{letters[1]})$", r"-\1")
            return column.retold(pc.utf8_rtrim(signed, f"° {letters}"))
    return None


def _has_degrees(column: Column) -> bool:
    fine = sum(bool(re.fullmatch(r"-?\d{1,3}[.,]\d{4,}", text)) for text in column.sample)
    return fine > len(column.sample) / 2


def check_no_unnamed_position(sheet: Sheet) -> None:
    """Refuse to read coordinates as counts."""
    if headed(sheet, "count", numeric=True):
        return
    columns = [column for column in sheet.columns if _has_degrees(column) and not column.role]
    close = [c for c in columns if 0 < np.nanstd(parse_numbers(c)) < 0.5]
    if len(close) >= 2:
        raise sheet.error(
            f"{listed(close[:2])} look like coordinates. Say which is which, "
            "with --column lat=HEADING --column lon=HEADING."
        )


def are_fixes(sheet: Sheet, position: tuple[Column, Column]) -> bool:
    """Tell vehicles from sensors whose every row says where they stand."""
    if any(column.role == "count" for column in sheet.columns):
        return False
    if any(column.role in ("vehicle", "trip") for column in sheet.columns):
        return True
    vehicles = headed(sheet, "vehicle")
    places = len(position[0].texts)
    if headed(sheet, "count", numeric=True):
        owners = headed(sheet, "sensor") or vehicles
        return bool(vehicles or headed(sheet, "trip")) and places > len(
            owners[0].texts if owners else ""
        )
    return bool(vehicles or headed(sheet, "trip")) or places > max(1, len(sheet.lines) / 5)


def read_fixes(
    sheet: Sheet, position: tuple[Column, Column], times: RowTimes, options: ReadOptions
) -> Draft:
    used = list(position)
    frame = dict(zip(("lat", "lon"), _degrees(sheet, position, options), strict=True))
    if not sheet.verbatim and np.nanmedian(abs(frame["lat"])) > 90:
        raise sheet.error(
            f"{position[0]} holds no latitudes. Convert the positions to degrees (WGS 84), or "
            "name their columns with --column lat=HEADING --column lon=HEADING."
        )
    if speed := measure(sheet, "speed"):
        frame["speed_kmh"] = read_speeds(sheet, speed, options)
        used.append(speed)

    labels = {
        role: _label_column(sheet, role) for role in ("vehicle", "route", "direction", "trip")
    }
    if labels["vehicle"] is None and labels["trip"] is None:
        others = replace(sheet, columns=[c for c in sheet.columns if c not in used])
        ids = [c for c in headed(others, "row_number") if len(c.texts) < len(sheet.lines) / 2]
        key = find_key(others, times.wall_s, options.timezone, counted=True) or ids
        labels["vehicle"] = key[0] if key else None
    texts = {role: _labels(sheet, column) for role, column in labels.items() if column}
    used += filter(None, labels.values())
    vehicle, trip = texts.pop("vehicle", None), texts.get("trip")
    if vehicle is None and trip is None:
        sheet.remarks.append(f"Nothing names the vehicle, so it is {sheet.file_name!r}.")
        vehicle = categorical([sheet.file_name], np.zeros(len(sheet.lines), np.int32))
    elif vehicle is None:
        vehicle = trip
    elif trip is not None and vehicle.isna().any():
        both = pd.CategoricalDtype(vehicle.categories.union(trip.categories))
        vehicle = pd.Series(vehicle.astype(both)).fillna(pd.Series(trip.astype(both))).array

    named = {**labels, "lat": position[0], "lon": position[1]}
    if odd := [f"{role} from {c}" for role, c in named.items() if c and c.name != role]:
        sheet.remarks.append(f"Taken: {', '.join(odd)}.")
    sheet.say_unused(used)
    table = pd.DataFrame({"vehicle": vehicle, **frame, **texts}, copy=False)
    return Draft("fixes", "a row for each fix", table, times, sheet.lines)


def _label_column(sheet: Sheet, role: str) -> Column | None:
    columns = [column for column in headed(sheet, role) if column.sample]
    if role == "direction":  # In a GPS log it is the compass heading.
        columns = [c for c in columns if c.role or len(c.texts) < 36 or column_kind(c) is Kind.TEXT]
    if role == "trip":
        columns = [c for c in columns if c.role or c.name.lower() not in ("course", "track")]
    return max(
        columns, key=lambda c: (c.name.lower() == role, "id" in c.name.lower()), default=None
    )


def _labels(sheet: Sheet, column: Column) -> pd.Categorical:
    texts = [t if sheet.verbatim or t not in _NO_LABEL else "" for t in labels_in(column, sheet)]
    return categorical(texts, column.codes)


def _degrees(sheet: Sheet, position: tuple[Column, Column], options: ReadOptions) -> list[Floats]:
    return read_numbers(sheet, position, replace(options, decimal=None))


def read_sites(sheet: Sheet, options: ReadOptions) -> pd.DataFrame:
    """Read a sheet that has no times as a list of sensors, with their names and places."""
    _drop_rows_of_no_site(sheet)
    position = find_position(sheet)
    along = {c.name.lower(): c for c in sheet.columns if c.name.lower() in ROAD_COLUMNS}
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
    frame = {"sensor": as_sensors(labels_in(sensor, sheet), sensor.codes, sheet, options)}
    if name:
        frame["name"] = categorical(name.texts.to_pylist(), name.codes)
    if position:
        frame |= zip(("lat", "lon"), _degrees(sheet, position, options), strict=True)
    for field, column in along.items():
        if field == "position_m":
            [frame[field]] = read_numbers(sheet, [column], options, whole=True)
        else:
            frame[field] = _labels(sheet, column)
    sites = pd.DataFrame(frame)
    if position and ((sites["lat"].abs() > 90) | (sites["lon"].abs() > 180)).any():
        row = int(((sites["lat"].abs() > 90) | (sites["lon"].abs() > 180)).argmax())
        raise sheet.error(
            "the position is not in degrees. Write it in WGS 84, lat before lon.", row
        )
    sheet.say_unused([sensor, *filter(None, [name]), *(position or ()), *along.values()])
    return sites.dropna(subset="sensor")


def _drop_rows_of_no_site(sheet: Sheet) -> None:
    other = sum(column.filled.astype(int) for column in sheet.columns) < 2
    for column in sheet.columns[:1] + sheet.columns[-1:]:
        totals = [text for text in column.texts[-3:].to_pylist() if is_role("total", text)]
        other |= column.is_one_of([*totals, column.name or "Total"])
    sheet.drop(np.asarray(other), "of totals and notes")


def sites_beside_counts(
    sheet: Sheet, position: tuple[Column, Column], draft: Draft, options: ReadOptions
) -> pd.DataFrame:
    """Return each sensor's place, from the first of its rows."""
    firsts = draft.frame["sensor"].dropna().drop_duplicates()
    rows = np.searchsorted(sheet.lines, draft.lines[firsts.index])
    lat, lon = (values[rows] for values in _degrees(sheet, position, options))
    sites = pd.DataFrame({"sensor": firsts.array, "lat": lat, "lon": lon})
    return sites[(abs(lat) <= 90) & (abs(lon) <= 180) & ((lat != 0) | (lon != 0))]
