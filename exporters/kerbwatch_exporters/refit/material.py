"""Choose the readings that a gateway's models are fitted on."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import pandas as pd

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.releases.changes import fitted_names
from kerbwatch_exporters.history.cells import counted, listed, quoted
from kerbwatch_exporters.history.tables import History, combine
from kerbwatch_exporters.refit.archive import BUS_SPAN_S
from kerbwatch_exporters.refit.check import UNNAMED_ROUTE, Names, route_names
from kerbwatch_exporters.refit.troubles import find_troubles, sensors_in_trouble, without_troubles

LEAST_DAYS = {"sensor": 7, "route": 2}  # A sensor must have shown every day of the week.
BEST_DAYS = 21


@dataclass(frozen=True, kw_only=True)
class Material:
    whole: History  # All that there is of the gateway's sensors and routes.
    ordinary: History  # What to fit on.
    troubled: set[str]  # The sensors with an open alert.
    notes: list[str]  # On what is not fitted on, a sentence each.
    wait_days: int  # How much longer until there is enough to fit at all.


def choose_material(
    own: History, alerts: pd.DataFrame, files: History, running: Bundle, fitted_days: float
) -> Material:
    """`files` may cover the whole town. `fitted_days` is how much the running models have seen."""
    modelled = fitted_names(running.sections)
    whole = _with_recent_fixes(_with_files(own, files, modelled) if len(files) else own)
    troubles = list(find_troubles(alerts, whole))
    sound = without_troubles(whole, troubles)
    notes = []
    if left_out := len(whole) - len(sound):
        notes.append(f"Left out {counted(left_out, 'reading')} as faults or incidents.")
    counts, sensor_days = _long_enough("sensor", sound.counts, sound.counts["sensor"], notes)
    fixes, route_days = _long_enough("route", sound.fixes, route_names(sound.fixes), notes)
    lacking = [LEAST_DAYS["sensor"] - days for days in sensor_days]
    lacking += [LEAST_DAYS["route"] - days for days in route_days]
    # Models from a long history are better than fresh ones from a few days.
    to_match = min(int(fitted_days), BEST_DAYS) if any(modelled.values()) else 0
    to_match -= max([0, *sensor_days, *route_days])
    return Material(
        whole=whole,
        ordinary=replace(sound, counts=counts, fixes=fixes),
        troubled=sensors_in_trouble(troubles),
        notes=notes,
        wait_days=max(min(lacking, default=LEAST_DAYS["sensor"]), to_match, 0),
    )


def spell_wait(material: Material) -> str:
    have = "It has too few readings" if len(material.whole) else "It has no readings yet"
    return f"{have}. Wait {_more(material.wait_days)}."


def _with_files(own: History, files: History, modelled: Names) -> History:
    sensors = {*own.counts["sensor"].unique(), *modelled["sensor"]}
    routes = {*route_names(own.fixes).unique(), *modelled["route"]}
    counts = files.counts[files.counts["sensor"].isin(sensors)]
    fixes = files.fixes[route_names(files.fixes).isin(routes)]
    return combine([own, History(counts=counts, fixes=fixes, rain=files.rain)])


def _with_recent_fixes(history: History) -> History:
    """Drop an old file's fixes once their route has newer ones."""
    time_s = history.fixes["time_s"]
    latest_s = time_s.groupby(route_names(history.fixes), observed=True).transform("max")
    return replace(history, fixes=history.fixes[time_s > latest_s - BUS_SPAN_S])


def _long_enough(
    noun: str, frame: pd.DataFrame, names: pd.Series, notes: list[str]
) -> tuple[pd.DataFrame, list[int]]:
    """Return the rows of the subjects that have enough days, and every subject's days."""
    days = _days_of(frame["time_s"], names)
    if noun == "route" and len(days) > 1:  # Those are then mostly buses out of service.
        days = days.drop(UNNAMED_ROUTE, errors="ignore")
    lacking = LEAST_DAYS[noun] - days[days < LEAST_DAYS[noun]]
    for more, some in lacking.groupby(lacking):
        notes.append(f"{_named(noun, some.index)}: too few readings. Wait {_more(more)}.")
    return frame[~names.isin(lacking.index)].reset_index(drop=True), days.tolist()


def _days_of(time_s: pd.Series, names: pd.Series) -> pd.Series:
    """Return how many days each subject has readings on, counted from its first."""
    since_s = time_s - time_s.groupby(names, observed=True).transform("min")
    # A day counts once half of it has passed, so that a night without readings costs none.
    days = (since_s // DAY_S).groupby(names, observed=True).nunique()
    return days - (since_s.groupby(names, observed=True).max() % DAY_S < 12 * HOUR_S)


def _more(days: float) -> str:
    return counted(int(days), "more day")


def _named(noun: str, names: Collection[str]) -> str:
    shown = listed([quoted(name) for name in sorted(names)])
    return f"{noun.capitalize()}{'s' * (len(names) > 1)} {shown}"
