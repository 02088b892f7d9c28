"""Guess the units of speeds, occupancies, rain and counts."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch_exporters.history.cells import Column, Floats, Sheet
from kerbwatch_exporters.history.intervals import usual_step
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.movement import Steps
from kerbwatch_exporters.history.numbers import parse_numbers
from kerbwatch_exporters.history.vocabulary import words_of
from kerbwatch_exporters.history.zone_places import place_of

SpeedUnit = Literal["kmh", "mph", "ms", "knots"]

_SPEED_UNITS: dict[SpeedUnit, str] = {
    "kmh": r"km ?(per )?h(r|our)?|kph|kmph",
    "mph": r"mph|mi(les)? (per )?h(our)?",
    "ms": r"mps|m ?(per )?s(ec)?",
    "knots": r"knots?|kn|kts?",
}
_GTFS_REALTIME_SPEED = "position speed"
_MPH_COUNTRIES = ("US", "GB")
_SPEEDS_TO_JUDGE_BY = 20
_LONGEST_STEP_S = 180  # Over a longer one, a bus goes much further than the straight line.


def _says(pattern: str, column: Column) -> bool:
    heading = " ".join(words_of(f"{column.name} {column.unit} {' '.join(column.sample[:1])}"))
    return bool(re.search(rf"(^| )({pattern})( |$)", heading))


def stated_speed_unit(column: Column) -> SpeedUnit | None:
    return next((unit for unit, words in _SPEED_UNITS.items() if _says(words, column)), None)


def guess_speed_unit(
    sheet: Sheet, layout: Layout, column: Column, steps: Steps | None = None
) -> None:
    """Go by the heading, the flag, how far the vehicles move, or else what is plausible."""
    layout.speed_unit = stated_speed_unit(column) or layout.speed_unit
    if layout.speed_unit:
        return
    layout.speed_unit = "kmh"
    speeds = parse_numbers(column)
    ratio = _kmh_per_unit(speeds, steps) if steps else np.nan
    moving = speeds[speeds > 0]
    top = np.percentile(moving, 99) if len(moving) >= _SPEEDS_TO_JUDGE_BY else np.inf
    place = place_of(layout.timezone)
    # A bus may cover only 0.6 of what its speeds suggest, so the ratio shows m/s but can hide mph.
    may_be_mph = place is not None and place.country in _MPH_COUNTRIES and top < 90
    may_be_ms = steps is not None and np.isnan(ratio) and top < 35
    if 2.5 < ratio < 5:
        layout.speed_unit = "ms"
        sheet.remark("Speeds name no unit. By how far the vehicles move, they are in m/s.")
    elif 1.25 <= ratio <= 2.5:
        sheet.doubt(
            f"{column} names no unit, and the vehicles move {ratio:.1f} times as far as they would "
            "at so many km/h. Give --speed-unit mph, knots, ms or kmh."
        )
    elif _says(_GTFS_REALTIME_SPEED, column) and np.isnan(ratio) and not 45 < top < np.inf:
        layout.speed_unit = "ms"
        sheet.remark(f"{column} is a field of GTFS-Realtime, whose speeds are in m/s.")
    elif may_be_mph or may_be_ms:
        sheet.doubt(
            f"{column} names no unit, and speeds of up to {top:.0f} needn't be km/h. "
            "Give --speed-unit kmh, mph, ms or knots."
        )
    elif len(moving):
        sheet.remark("Speeds name no unit, and are taken as km/h; see --speed-unit.")


def _kmh_per_unit(speeds: Floats, steps: Steps) -> float:
    """Return the distance covered, over that which the speeds would give if they were km/h."""
    means = (speeds[steps.starts] + speeds[steps.ends]) / 2
    short = (steps.seconds > 0) & (steps.seconds <= _LONGEST_STEP_S)
    usable = short & ~steps.impossible & (means >= 0)
    if (means[usable] > 0).sum() < _SPEEDS_TO_JUDGE_BY:
        return np.nan
    return float(3.6 * steps.metres[usable].sum() / (means * steps.seconds)[usable].sum())


def guess_occupancy_unit(layout: Layout, columns: Sequence[Column]) -> None:
    shares = np.concatenate(
        [parse_numbers(Column("", c.texts, np.arange(len(c.texts)))) for c in columns]
    )
    fractions = ((shares > 0) & (shares < 1)).any() and not (shares > 1).any()
    is_stated = any(_says("%|pct|percent", column) for column in columns)
    layout.occupancy_unit = "fraction" if fractions and not is_stated else "percent"


def guess_rain_unit(layout: Layout, column: Column) -> None:
    is_rate = _says("(mm|in) ?(per )?h(r|our)?|rate|intensity", column)
    if _says("inch(es)?|in(?! mm)", column):
        layout.rain_unit = "in/h" if is_rate else "in"
    else:
        layout.rain_unit = "mm/h" if is_rate else "mm"


def remark_on_rates(sheet: Sheet, counts: Column, wall_s: Floats) -> None:
    if re.search(r"(/|\bper[ _])\s*h(r|our)?\b|\bvph\b", f"{counts.name} {counts.unit}", re.I):
        step_s = usual_step(np.unique(wall_s))
        if step_s < HOUR_S:
            sheet.remark(
                f"{counts} reads like a rate per hour, but is taken as the count in "
                f"{spell_duration(step_s)}. If it is a rate, give --hourly-rates."
            )
