"""Guess the columns of a sheet of vehicles' fixes."""

import numpy as np

from kerbwatch_exporters.history.cells import Column, Floats, Sheet, listed
from kerbwatch_exporters.history.guess.roles import headed, measure
from kerbwatch_exporters.history.guess.units import guess_speed_unit, stated_speed_unit
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.movement import steps_of
from kerbwatch_exporters.history.places import read_degrees
from kerbwatch_exporters.history.row_times import RowTimes
from kerbwatch_exporters.history.sensor_names import joined_codes
from kerbwatch_exporters.history.vocabulary import is_role, mentions

_NEVER_VEHICLES = ("route", "direction", "part", "speed", "other", "weather", "calendar", "time")


def are_fixes(sheet: Sheet, lat: Column) -> bool:
    """Tell vehicles from sensors whose every row says where they stand."""
    if any(column.role == "count" for column in sheet.columns):
        return False
    if any(column.role in ("vehicle", "trip") for column in sheet.columns):
        return True
    vehicles = headed(sheet, "vehicle")
    places = len(lat.texts)
    if headed(sheet, "count", numeric=True):
        owners = headed(sheet, "sensor") or vehicles
        return bool(vehicles or headed(sheet, "trip")) and places > len(
            owners[0].texts if owners else ""
        )
    return bool(vehicles or headed(sheet, "trip")) or places > max(1, len(sheet.lines) / 5)


def guess_fixes(sheet: Sheet, layout: Layout, times: RowTimes) -> None:
    layout.holds, layout.times_mark = "fixes", None
    for role in ("vehicle", "route", "direction", "trip"):
        column = _label_column(sheet, role)
        setattr(layout, role, column.label if column else None)
    speed = measure(sheet, "speed")
    layout.speed = speed.label if speed else None
    if not (layout.vehicle or layout.trip):
        _guess_vehicle(sheet, layout, times.wall_s)
    if speed:
        steps = None
        if not (layout.speed_unit or stated_speed_unit(speed)):
            label = layout.vehicle or layout.trip
            vehicles = sheet.column(label).codes if label else np.zeros(len(sheet.lines), int)
            steps = steps_of(vehicles, times.wall_s, *read_degrees(sheet.copy(), layout))
        guess_speed_unit(sheet, layout, speed, steps)


def _label_column(sheet: Sheet, role: str) -> Column | None:
    columns = [column for column in headed(sheet, role) if column.sample]
    if role == "direction":  # In a GPS log it is the compass heading.
        columns = [c for c in columns if c.role or len(c.texts) < 36 or column_kind(c) is Kind.TEXT]
    if role == "trip":
        columns = [c for c in columns if c.role or c.name.lower() not in ("course", "track")]
    return max(
        columns, key=lambda c: (c.name.lower() == role, "id" in c.name.lower()), default=None
    )


def _guess_vehicle(sheet: Sheet, layout: Layout, wall_s: Floats) -> None:
    """Take the column under which the fixes make tracks that a vehicle could drive."""
    for column in headed(sheet, "vehicle")[:1]:
        sheet.doubt(
            f"the column {column} is empty, and there is no trip to stand in for it. Fill it in, "
            "or name another with --column vehicle=HEADING."
        )
        return
    unnamed = "no heading says which column names the vehicles. Give --column vehicle=HEADING."
    if sheet.doubts:  # Tracks can't be judged while times or positions are in doubt.
        sheet.doubt(unnamed)
        return
    lat, lon = read_degrees(sheet.copy(), layout)

    def are_tracks(vehicles: np.ndarray) -> bool:
        steps = steps_of(vehicles, wall_s, lat, lon)
        at_once = (steps.seconds == 0) & (steps.metres > 50)
        return bool((steps.impossible | at_once).sum() <= len(steps.metres) / 20)

    used = {label for _, label in layout.columns()}
    candidates = [
        column
        for column in sheet.columns
        if column.label not in used
        and not column.role
        and column_kind(column) in (Kind.TEXT, Kind.NUMBER)
        if len(column.texts) <= len(sheet.lines) / 2
        if not any(is_role(role, column.name) for role in _NEVER_VEHICLES)
    ]
    ids = [
        c
        for c in candidates
        if any(mentions(r, c.name) for r in ("vehicle", "sensor", "row_number"))
    ]
    is_one = are_tracks(np.zeros(len(sheet.lines), int))
    if is_one:
        ids = [c for c in ids if is_role("sensor", c.name) or is_role("row_number", c.name)]
    for columns in (ids, [] if is_one else candidates):
        if fitting := [column for column in columns if are_tracks(column.codes)]:
            best = min(fitting, key=lambda column: len(column.texts))
            layout.vehicle = best.label
            # Two names for one vehicle, as a plate and a fleet number, group the fixes alike.
            if (
                joined_codes(*(c.codes for c in fitting)).max() + 1 > 1.05 * len(best.texts)
                and fitting[1:]
            ):
                sheet.doubt(
                    f"any of {listed(fitting)} could name the vehicles. "
                    "Give --column vehicle=HEADING."
                )
            return
    if not is_one:
        sheet.doubt(f"the fixes are of several vehicles, and {unnamed}")
