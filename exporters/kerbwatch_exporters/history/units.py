"""Read speeds, occupancies and rain in the units that kerbwatch uses."""

import re

import numpy as np

from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch_exporters.history.cells import Column, Floats, Sheet
from kerbwatch_exporters.history.intervals import usual_step
from kerbwatch_exporters.history.numbers import read_numbers
from kerbwatch_exporters.history.options import KMH_PER_UNIT, ReadOptions
from kerbwatch_exporters.history.vocabulary import words_of

_SPEED_UNITS = {
    "kmh": r"km ?(per )?h(r|our)?|kph|kmph",
    "mph": r"mph|mi(les)? (per )?h(our)?",
    "ms": r"mps|m ?(per )?s(ec)?",
    "knots": r"knots?|kn|kts?",
}
_MM_PER_INCH = 25.4


def _says(pattern: str, column: Column) -> bool:
    heading = " ".join(words_of(f"{column.name} {column.unit} {' '.join(column.sample[:1])}"))
    return bool(re.search(rf"(^| )({pattern})( |$)", heading))


def remark_on_rates(sheet: Sheet, counts: Column, wall_s: Floats) -> None:
    if re.search(r"(/|\bper[ _])\s*h(r|our)?\b|\bvph\b", f"{counts.name} {counts.unit}", re.I):
        step_s = usual_step(np.unique(wall_s))
        if step_s < HOUR_S:
            sheet.remark(
                f"{counts} reads like a rate per hour, but is taken as the count in "
                f"{spell_duration(step_s)}. If it is a rate, give --hourly-rates."
            )


def read_speeds(sheet: Sheet, column: Column, options: ReadOptions) -> Floats:
    [speeds] = read_numbers(sheet, [column], options)
    stated = next((unit for unit, words in _SPEED_UNITS.items() if _says(words, column)), None)
    unit = stated or options.speed_unit
    if unit is None:
        sheet.remark("Speeds name no unit, and are taken as km/h; see --speed-unit.")
    if unit in (None, "kmh"):
        return speeds
    sheet.remark(f"Speeds are converted from {unit.replace('ms', 'm/s')} to km/h.")
    return np.where(speeds < 0, speeds, (speeds * KMH_PER_UNIT[unit]).round(2))


def read_occupancies(sheet: Sheet, column: Column, options: ReadOptions) -> Floats:
    [shares] = read_numbers(sheet, [column], options)
    fractions = ((shares > 0) & (shares < 1)).any() and not (shares > 1).any()
    if not fractions or _says("%|pct|percent", column):
        return shares
    sheet.remark("Occupancy is never above 1, so it is taken as a fraction and made a percentage.")
    return np.where(shares < 0, shares, (shares * 100).round(4))


def read_rain(sheet: Sheet, column: Column, wall_s: Floats, options: ReadOptions) -> Floats:
    [rain] = read_numbers(sheet, [column], options)
    factor = 1.0
    if _says("inch(es)?|in(?! mm)", column):
        sheet.remark("Rain is converted from inches.")
        factor = _MM_PER_INCH
    step_s = usual_step(np.unique(wall_s))
    if not _says("(mm|in) ?(per )?h(r|our)?|rate|intensity", column) and step_s > 0:
        sheet.remark(f"{column} is taken as the depth that falls in {spell_duration(step_s)}.")
        factor *= HOUR_S / step_s
    return rain if factor == 1 else np.where(rain < 0, rain, (rain * factor).round(4))
