"""Simulated buses that drive a script of places, waits and speeds, and a route fitted on them.

Places are complex numbers: metres east, and north, of the town's origin.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from msgspec import structs

from kerbwatch.buses.plane import Plane
from kerbwatch.core.readings import Fix
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.fit.buses.network import fit_buses
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.history.tables import FIX_COLUMNS, RAIN_COLUMNS, History, table

TOWN = Plane(47.0, 8.0)
MONDAY_S = 1_767_571_200.0  # 2026-01-05, in UTC.
LATER_S = MONDAY_S + 14 * DAY_S + 11 * HOUR_S  # A Monday noon or so, after every history.
START, BEND, MIDDLE, CORNER, END = 0j, 2000 + 0j, 2000 + 1500j, 2000 + 3000j, 4500 + 3000j
OUT = [START, BEND, MIDDLE, CORNER, END]


@dataclass
class Wait:
    seconds: float


@dataclass
class Speed:
    m_per_s: float


def via_middle(*events):
    """The usual way out, with something happening halfway."""
    return [START, BEND, MIDDLE, *events, CORNER, END]


def drive(script, start_s=LATER_S, vehicle="7", period_s=15, route="A", direction="0", trip=None):
    """Return the fixes of a bus at about 6 m/s, with 4 m of noise and no speed."""
    random = np.random.default_rng(int(start_s))
    pace, m_per_s = random.uniform(0.93, 1.07), 6.0
    times_s, places = [0.0], [script[0]]
    for item in script[1:]:
        if isinstance(item, Speed):
            m_per_s = item.m_per_s
        elif isinstance(item, Wait):
            times_s.append(times_s[-1] + item.seconds)
            places.append(places[-1])
        else:
            taken_s = abs(item - places[-1]) / m_per_s * pace * random.uniform(0.93, 1.07)
            times_s.append(times_s[-1] + taken_s)
            places.append(item)
    after_s = np.arange(0, times_s[-1] + period_s, period_s)
    noise = random.normal(0, 4, len(after_s)) + 1j * random.normal(0, 4, len(after_s))
    lats, lons = TOWN.lat_lon(np.interp(after_s, times_s, places) + noise)
    return [
        Fix(vehicle, start_s + s, lat, lon, None, route, direction, trip)
        for s, lat, lon in zip(after_s.tolist(), lats.tolist(), lons.tolist(), strict=True)
    ]


def timetable(script, days=4, hours=(7, 9, 11, 13, 16, 20), **options):
    """Return some days' trips. `script` may be a function of the day and the hour."""
    return [
        fix
        for day in range(days)
        for hour in hours
        for fix in drive(
            script(day, hour) if callable(script) else script,
            MONDAY_S + day * DAY_S + hour * HOUR_S,
            f"bus-{hour}",
            **options,
        )
    ]


def history_of(fixes, rain=()):
    frame = pd.DataFrame(map(structs.astuple, fixes), columns=FIX_COLUMNS)
    frame = table(FIX_COLUMNS, frame).sort_values(["vehicle", "time_s"], ignore_index=True)
    wet = pd.DataFrame(map(structs.astuple, rain), columns=RAIN_COLUMNS)
    return History(fixes=frame, rain=table(RAIN_COLUMNS, wet))


def fit(fixes, rain=(), gtfs=None, jobs=1):
    return fit_buses(history_of(fixes, rain), "UTC", Workers(jobs), gtfs)


@cache
def route_a():
    """The bundle of route A, from 24 trips of the usual way out."""
    return fit(timetable(OUT)).bundle


def relabelled(fixes, where, **labels):
    """Return the fixes with other labels wherever `where(place, seconds since the first)` holds."""
    return [
        structs.replace(fix, **labels)
        if where(TOWN.position(fix.lat, fix.lon), fix.time_s - fixes[0].time_s)
        else fix
        for fix in fixes
    ]


def in_order(*readings):
    return sorted((one for own in readings for one in own), key=lambda one: one.time_s)


def alerts_of(*readings, bundle=None, settings=None, on_scores=None):
    pipeline = Pipeline(bundle or route_a(), settings or Settings(), on_scores)
    pipeline.feed("buses", in_order(*readings))
    return pipeline.finish()


def story(alerts):
    return [(alert.finding.kind, alert.change) for alert in alerts]


def episode(kind):
    return [(kind, "opened"), (kind, "resolved")]


def endings(alerts):
    return [alert.ending for alert in alerts if alert.change == "resolved"]


def metres_from(place, alert):
    return abs(TOWN.position(alert.finding.lat, alert.finding.lon) - place)
