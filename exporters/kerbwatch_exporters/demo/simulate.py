"""Seeded loops and buses, and trouble to plant in them. The same arguments give the same data."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.tables import (
    COUNT_COLUMNS,
    FIX_COLUMNS,
    SITE_COLUMNS,
    History,
    combine,
    table,
)

Floats = NDArray[np.float64]

START = "2026-01-05"  # A Monday.
CENTRE = (-36.85, 174.76)
_METRES_PER_DEGREE = 111_195
_STOP_SPACING_M = 450
_BENDS = 8


def simulate_loops(
    *,
    sensors: int = 6,
    days: float = 35,
    interval_s: int = 900,
    start: str = START,
    timezone: str = "UTC",
    with_occupancy_and_speed: bool = False,
    prefix: str = "loop",
    seed: int = 0,
) -> History:
    """Return counts and sites for `loop-1`, `loop-2`..., on a grid 400 m apart.

    Each has its own size and commuter peaks. All share the day's and the hour's ups and downs.
    """
    first_s = pd.Timestamp(start, tz=timezone).timestamp()
    time_s = first_s + np.arange(int(days * DAY_S / interval_s)) * float(interval_s)
    local = pd.to_datetime(time_s + interval_s / 2, unit="s", utc=True).tz_convert(timezone)
    hour = (local.hour + local.minute / 60).to_numpy()
    workday = local.day_of_week < 5
    hours_in = (time_s - first_s) / HOUR_S
    shared = _drift(hours_in / 24, 0.05, [seed, 0, 0]) * _drift(hours_in, 0.03, [seed, 0, 1])

    names = [f"{prefix}-{number}" for number in range(1, sensors + 1)]
    shape = (sensors, len(time_s))
    columns = {"count": np.empty(shape)}
    if with_occupancy_and_speed:
        columns |= {"occupancy_pct": np.empty(shape), "speed_kmh": np.empty(shape)}
    for row in range(sensors):
        rng = np.random.default_rng([seed, 1, row])
        peak_per_h, inbound, lag_h = rng.uniform((600, 0.35, -0.3), (1500, 0.65, 0.3))
        load = _weekly_load(hour - lag_h, workday, inbound) * shared
        load *= _drift(hours_in, 0.02, [seed, 2, row])
        count = columns["count"][row] = rng.poisson(load * peak_per_h * interval_s / HOUR_S)
        if with_occupancy_and_speed:
            speed_kmh = (52 - 16 * load**2 + rng.normal(0, 1.5, len(load))).clip(5)
            covered_km_per_h = count * HOUR_S / interval_s * 0.006  # A car and a loop are 6 m.
            columns["occupancy_pct"][row] = (100 * covered_km_per_h / speed_kmh).clip(0, 100)
            columns["speed_kmh"][row] = np.where(count > 0, speed_kmh, np.nan)

    counts = pd.DataFrame({name: values.ravel().round(1) for name, values in columns.items()})
    counts["sensor"] = pd.Categorical(names).repeat(len(time_s))
    counts["time_s"], counts["interval_s"] = np.tile(time_s, sensors), interval_s
    north, east = np.divmod(np.arange(sensors), int(np.ceil(np.sqrt(sensors))))
    lat, lon = _degrees(400.0 * north, 400.0 * east)
    streets = [f"Simulated Road {number}" for number in range(1, sensors + 1)]
    sites = pd.DataFrame({"sensor": names, "name": streets, "lat": lat, "lon": lon})
    return combine([History(counts=table(COUNT_COLUMNS, counts), sites=table(SITE_COLUMNS, sites))])


def plant_closure(
    history: History, sensor: str, from_s: float, until_s: float, share: float = 0.05
) -> History:
    """Leave a sensor only `share` of its traffic for a while. A share above 1 plants a surge."""
    counts = history.counts.copy()
    rows = (counts["sensor"] == sensor) & counts["time_s"].between(from_s, until_s, "left")
    if not rows.any():
        raise ValueError(f"{sensor} has no counts in that time")
    counts.loc[rows, "count"] = (counts.loc[rows, "count"] * share).round()
    counts.loc[rows, "occupancy_pct"] = (counts.loc[rows, "occupancy_pct"] * share).clip(0, 100)
    return replace(history, counts=counts)


def simulate_buses(
    *,
    days: int = 14,
    trips_per_day: int = 12,
    period_s: float = 15,
    length_m: float = 9000,
    route: str = "7",
    both_directions: bool = False,
    start: str = START,
    timezone: str = "UTC",
    seed: int = 0,
) -> History:
    """Return the fixes of buses that leave between 06:00 and 20:00 along one winding route.

    A 9 km trip takes about half an hour, and longer at the peaks. Trips are named by route, day
    and number, both from 0: `7-3-0` is the first on the fourth day. Buses are `bus-7-1`...
    """
    heading = np.cumsum(np.random.default_rng([seed, 3]).uniform(-0.6, 0.6, _BENDS))
    bends_m = np.linspace(0, length_m, _BENDS + 1)
    north_m, east_m = (np.r_[0, np.cumsum(f(heading))] * bends_m[1] for f in (np.cos, np.sin))
    headway_h = 14 / trips_per_day
    fleet = int(np.ceil((2 + length_m / 9000) / headway_h))  # Time to spare for a standstill.
    trips = []
    for day, midnight in enumerate(pd.date_range(start, periods=days, tz=timezone)):
        for number in range(trips_per_day):
            rng = np.random.default_rng([seed, 4, day, number])
            hour = 6 + number * headway_h
            load = _weekly_load(np.array(hour), np.array(midnight.day_of_week < 5), 0.5)
            after_s, along_m, speed_kmh = _drive(length_m, float(load), period_s, rng)
            direction = number % 2 if both_directions else 0
            along_m = length_m - along_m if direction else along_m
            lat, lon = _degrees(
                np.interp(along_m, bends_m, north_m) + rng.normal(0, 3, len(along_m)),
                np.interp(along_m, bends_m, east_m) + rng.normal(0, 3, len(along_m)),
            )
            leaves_s = round(midnight.timestamp() + hour * HOUR_S + rng.uniform(0, 60))
            trip = {"time_s": leaves_s + after_s, "lat": lat, "lon": lon, "speed_kmh": speed_kmh}
            labels = {"vehicle": f"bus-{route}-{number % fleet + 1}", "direction": str(direction)}
            trips.append(
                pd.DataFrame({**trip, **labels, "route": route, "trip": f"{route}-{day}-{number}"})
            )
    return combine([History(fixes=table(FIX_COLUMNS, pd.concat(trips, ignore_index=True)))])


def plant_standstill(
    history: History, trip: str, duration_s: float = 1800, at_share: float = 0.5
) -> History:
    """Hold a trip's bus still, `at_share` of the way through its fixes, and then let it go on."""
    fixes = history.fixes.copy()
    rows = _rows_of(fixes, trip)
    period_s = fixes.loc[rows, "time_s"].diff().median()
    place = int(at_share * (len(rows) - 1))
    waits_s = period_s * np.arange(1, round(duration_s / period_s) + 1)
    held = fixes.loc[[rows[place]] * len(waits_s)].assign(speed_kmh=0.0)
    held["time_s"] += waits_s
    fixes.loc[rows[place + 1 :], "time_s"] += waits_s[-1]
    return combine([replace(history, fixes=fixes), History(fixes=held)])


def plant_detour(
    history: History,
    trip: str,
    offset_m: float = 600,
    from_share: float = 0.35,
    until_share: float = 0.65,
) -> History:
    """Move a part of a trip sideways, by up to `offset_m`."""
    fixes = history.fixes.copy()
    rows = _rows_of(fixes, trip)
    rows = rows[int(from_share * len(rows)) : int(until_share * len(rows))]
    lat, lon = fixes.loc[rows, "lat"].to_numpy(), fixes.loc[rows, "lon"].to_numpy()
    narrowing = np.cos(np.radians(lat[0]))
    heading = np.arctan2((lon[-1] - lon[0]) * narrowing, lat[-1] - lat[0])
    aside = np.interp(np.linspace(0, 1, len(rows)), (0, 0.25, 0.75, 1), (0, 1, 1, 0))
    aside *= offset_m / _METRES_PER_DEGREE
    fixes.loc[rows, "lat"] = (lat - aside * np.sin(heading)).round(6)
    fixes.loc[rows, "lon"] = (lon + aside * np.cos(heading) / narrowing).round(6)
    return replace(history, fixes=fixes)


def _rows_of(fixes: pd.DataFrame, trip: str) -> pd.Index:
    rows = fixes.index[fixes["trip"] == trip]
    if rows.empty:
        raise ValueError(f"there is no trip {trip}")
    return rows


def _weekly_load(hour: Floats, workday: NDArray[np.bool_], inbound: float) -> Floats:
    """Return traffic as a share of the usual peak."""

    def hump(at_h: float, width_h: float) -> Floats:
        return np.exp(-0.5 * ((hour - at_h) / width_h) ** 2)

    peaks = 1.3 * (inbound * hump(8, 1) + (1 - inbound) * hump(17.3, 1.3))
    return 0.04 + np.where(workday, 0.5 * hump(13, 4.5) + peaks, 0.6 * hump(13.5, 4))


def _drift(steps: Floats, spread: float, seed: list[int]) -> Floats:
    """Return a factor near 1 that wanders to a new value at each whole step."""
    knots = np.random.default_rng(seed).normal(1, spread, int(steps.max(initial=0)) + 2)
    return np.interp(steps, np.arange(len(knots)), knots)


def _drive(
    length_m: float, load: float, period_s: float, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Return each fix's seconds since leaving, metres along the route, and speed."""
    legs = max(1, round(length_m / _STOP_SPACING_M))
    stops_m = np.linspace(0, length_m, legs + 1)
    leg_kmh = (32 - 9 * load) * rng.normal(1, 0.04) * rng.uniform(0.8, 1.2, legs)
    dwell_s = rng.gamma(3, 5 + 3 * load, legs)
    knots_s = np.r_[0, np.column_stack([dwell_s, stops_m[1] / leg_kmh * 3.6]).cumsum()]
    after_s = np.arange(0, knots_s[-1] + period_s, period_s)
    speeds_kmh = np.r_[np.column_stack([np.zeros(legs), leg_kmh]).ravel(), 0]
    speed_kmh = speeds_kmh[np.searchsorted(knots_s, after_s, "right") - 1].round(1)
    return after_s, np.interp(after_s, knots_s, stops_m.repeat(2)[:-1]), speed_kmh


def _degrees(north_m: Floats, east_m: Floats) -> tuple[Floats, Floats]:
    lat = CENTRE[0] + north_m / _METRES_PER_DEGREE
    lon = CENTRE[1] + east_m / _METRES_PER_DEGREE / np.cos(np.radians(CENTRE[0]))
    return lat.round(6), lon.round(6)
