"""Read speeds, occupancies and rain in the units that kerbwatch uses."""

import numpy as np

from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch_exporters.history.cells import Column, Floats, Sheet
from kerbwatch_exporters.history.intervals import usual_step
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.numbers import read_numbers
from kerbwatch_exporters.history.options import KMH_PER_UNIT

_MM_PER_INCH = 25.4


def read_speeds(sheet: Sheet, column: Column, layout: Layout) -> Floats:
    [speeds] = read_numbers(sheet, [column], layout)
    unit = layout.speed_unit or "kmh"
    if unit == "kmh":
        return speeds
    sheet.remark(f"Speeds are converted from {unit.replace('ms', 'm/s')} to km/h.")
    return np.where(speeds < 0, speeds, (speeds * KMH_PER_UNIT[unit]).round(2))


def read_occupancies(sheet: Sheet, column: Column, layout: Layout) -> Floats:
    [shares] = read_numbers(sheet, [column], layout)
    if layout.occupancy_unit != "fraction":
        return shares
    sheet.remark("Occupancy is taken as a fraction, and made a percentage.")
    return np.where(shares < 0, shares, (shares * 100).round(4))


def read_rain(sheet: Sheet, column: Column, wall_s: Floats, layout: Layout) -> Floats:
    [rain] = read_numbers(sheet, [column], layout)
    factor = 1.0
    if layout.rain_unit in ("in", "in/h"):
        sheet.remark("Rain is converted from inches.")
        factor = _MM_PER_INCH
    step_s = usual_step(np.unique(wall_s))
    if layout.rain_unit in ("mm", "in") and step_s > 0:
        sheet.remark(f"{column} is taken as the depth that falls in {spell_duration(step_s)}.")
        factor *= HOUR_S / step_s
    return rain if factor == 1 else np.where(rain < 0, rain, (rain * factor).round(4))
