"""Choose the readings that a gateway's models are fitted on."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from math import ceil

import pandas as pd

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.releases.changes import fitted_names
from kerbwatch_exporters.history.cells import counted, listed, quoted
from kerbwatch_exporters.history.tables import History, combine
from kerbwatch_exporters.refit.archive import BUS_SPAN_S
from kerbwatch_exporters.refit.check import UNNAMED_ROUTE, route_names
from kerbwatch_exporters.refit.troubles import find_troubles, sensors_in_trouble, without_troubles

LEAST_DAYS = {"sensor": 7, "route": 2}  # A sensor must have shown every day of the week.
BEST_DAYS = 21


@dataclass
class Material:
    whole: History  # All that there is of the gateway's sensors and routes.
    ordinary: History  # What to fit on.
    troubled: set[str]  # The sensors with an open alert.
    waits: list[str] = field(default_factory=list)  # A sentence on those that have too little.
    left_out: str = ""  # How many counts and fixes were faults or incidents, in words.
    wait_days: int = 0  # How much longer until there is enough to fit at all.


def choose_material(
    own: History, alerts: pd.DataFrame, files: History, running: Bundle, fitted_days: float
) -> Material:
    """`files` may cover the whole town. `fitted_days` is how much the running models have seen."""
    modelled = fitted_names(running.sections)
    if len(files):
        sensors = {*own.counts["sensor"].unique(), *modelled["sensor"]}
        routes = {*route_names(own.fixes).unique(), *modelled["route"]}
        counts = files.counts[files.counts["sensor"].isin(sensors)]
        fixes = files.fixes[route_names(files.fixes).isin(routes)]
        own = combine([own, History(counts=counts, fixes=fixes, rain=files.rain)])
    latest_s = own.fixes["time_s"].groupby(route_names(own.fixes), observed=True).transform("max")
    own = replace(own, fixes=own.fixes[own.fixes["time_s"] > latest_s - BUS_SPAN_S])
    troubles = list(find_troubles(alerts, own))
    material = Material(own, without_troubles(own, troubles), sensors_in_trouble(troubles))
    ordinary, waits_days, most_days = material.ordinary, [], 0.0
    gone = len(own.counts) - len(ordinary.counts), len(own.fixes) - len(ordinary.fixes)
    words = [counted(n, noun) for n, noun in zip(gone, ("count", "fix"), strict=True) if n]
    material.left_out = " and ".join(words)
    tables = {}
    for noun, frame, names in (
        ("sensor", ordinary.counts, ordinary.counts["sensor"]),
        ("route", ordinary.fixes, route_names(ordinary.fixes)),
    ):
        days = _days_of(frame["time_s"], names)
        if noun == "route" and len(days) > 1:  # Those are then mostly buses out of service.
            days = days.drop(UNNAMED_ROUTE, errors="ignore")
        lacking = (LEAST_DAYS[noun] - days).clip(lower=0)
        for more, some in lacking[lacking > 0].groupby(lacking):
            material.waits.append(
                f"{_named(noun, some.index)}: too few readings. Wait {_more(more)}."
            )
        tables[noun] = frame[~names.isin(days.index[lacking > 0])].reset_index(drop=True)
        waits_days += lacking.tolist()
        most_days = max([most_days, *days])
    material.ordinary = replace(ordinary, counts=tables["sensor"], fixes=tables["route"])
    # Models from a long history are better than fresh ones from a few days.
    to_match = ceil(min(int(fitted_days), BEST_DAYS) - most_days) if any(modelled.values()) else 0
    material.wait_days = max(min(waits_days, default=LEAST_DAYS["sensor"]), to_match)
    return material


def spell_wait(material: Material) -> str:
    have = "It has too few readings" if len(material.whole) else "It has no readings yet"
    return f"{have}. Wait {_more(material.wait_days)}."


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
