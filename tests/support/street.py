"""Three simulated days in Auckland's time zone, with one alert of each common kind."""

from dataclasses import replace

import pandas as pd

from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from kerbwatch_exporters.history.tables import combine

TIMEZONE = "Pacific/Auckland"
MONDAY_S = pd.Timestamp("2026-02-09", tz=TIMEZONE).timestamp()


def at(hours):
    return MONDAY_S + hours * HOUR_S


def make_street(rename=str):
    """Return the three days, and a bundle fitted on the weeks before. `rename` changes all text."""
    loops = simulate.simulate_loops(sensors=9, days=38, timezone=TIMEZONE)
    loops = simulate.plant_closure(loops, "loop-2", at(31), at(34))
    loops = simulate.plant_closure(loops, "loop-7", at(11), at(13), share=2.1)
    dead = (loops.counts["sensor"] == "loop-4") & (loops.counts["time_s"] >= at(54))
    loops = replace(loops, counts=loops.counts[~dead])
    buses = simulate.simulate_buses(days=10, length_m=6000, start="2026-02-02", timezone=TIMEZONE)
    buses = simulate.plant_detour(simulate.plant_standstill(buses, "7-7-8", 1200), "7-9-5")
    history = combine([loops, buses])
    for table in history.counts, history.fixes, history.sites:
        for column in table.select_dtypes("category"):
            table[column] = table[column].cat.rename_categories(rename)
    history = combine([history])
    bundle = fit_models(history.between(until_s=MONDAY_S), FitOptions(timezone=TIMEZONE)).bundle
    return history.between(MONDAY_S), bundle
