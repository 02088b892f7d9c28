"""Simulate the stations along a motorway, with a daily jam, and plant a queue among them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.speeds import VEHICLE_M
from kerbwatch_exporters.history.tables import COUNT_COLUMNS, SITE_COLUMNS, History, combine, table

ROAD = "Simulated Motorway"
SPACING_M = 500
_FREE_KMH, _JAM_KMH = 100, 40
_LANE_PER_H = 1500
_JAM_H = 7.5, 8.5
_BACKWARDS_M_PER_S = 3.0  # How fast a queue's tail moves upstream.


def simulate_road(
    *,
    stations: int = 4,
    lanes: int = 1,
    days: float = 14,
    interval_s: int = 60,
    start: str = "2026-01-05",
    timezone: str = "UTC",
    seed: int = 0,
) -> History:
    """Return counts, occupancies and speeds for `motorway-1`..., or with lanes `motorway-1-1`..."""
    first_s = pd.Timestamp(start, tz=timezone).timestamp()
    time_s = first_s + np.arange(int(days * DAY_S / interval_s)) * float(interval_s)
    local = pd.to_datetime(time_s, unit="s", utc=True).tz_convert(timezone)
    hour = (local.hour + local.minute / 60).to_numpy()
    workday = local.day_of_week < 5
    load = np.interp(hour, (0, 4, 7.5, 10, 17, 24), (0.1, 0.1, 1, 0.7, 0.9, 0.1))
    load *= np.where(workday, 1, 0.7)
    day = ((time_s - first_s) // DAY_S).astype(int)
    late_h = np.random.default_rng([seed, 3]).uniform(-0.3, 0.3, day.max() + 1)[day]

    frames, sites = [], []
    for station in range(stations):
        reach_h = (stations - 1 - station) * SPACING_M / _BACKWARDS_M_PER_S / HOUR_S
        jammed = workday & (hour - late_h >= _JAM_H[0] + reach_h) & (hour - late_h < _JAM_H[1])
        for lane in range(1, lanes + 1):
            rng = np.random.default_rng([seed, 4, station, lane])
            name = f"motorway-{station + 1}" + f"-{lane}" * (lanes > 1)
            count = rng.poisson(load * _LANE_PER_H * interval_s / HOUR_S)
            speed_kmh = np.where(jammed, _JAM_KMH, _FREE_KMH - 10 * load)
            speed_kmh = speed_kmh + rng.normal(0, 3, len(load))
            measured = _measured(count, speed_kmh, interval_s)
            frames.append(pd.DataFrame({"sensor": name, "time_s": time_s} | measured))
            sites.append((name, ROAD, station * SPACING_M, str(lane)))
    counts = pd.concat(frames, ignore_index=True).assign(interval_s=interval_s)
    places = pd.DataFrame(sites, columns=["sensor", "road", "position_m", "lane"])
    return combine(
        [History(counts=table(COUNT_COLUMNS, counts), sites=table(SITE_COLUMNS, places))]
    )


def plant_queue(
    history: History,
    position_m: float,
    from_s: float,
    until_s: float,
    speed_kmh: float = 12,
    share: float = 0.5,
) -> History:
    """Block the road so that only `share` of its traffic passes, and the rest queues behind."""
    counts = history.counts.copy()
    for site in history.sites[history.sites["road"] == ROAD].itertuples():
        behind_m = max(position_m - site.position_m, 0)
        reached_s = from_s + behind_m / _BACKWARDS_M_PER_S
        rows = (counts["sensor"] == site.sensor) & counts["time_s"].between(
            reached_s, until_s, "left"
        )
        own = counts[rows]
        speeds_kmh = own["speed_kmh"].fillna(_FREE_KMH)
        if behind_m:
            speeds_kmh = speed_kmh + np.random.default_rng(site.Index).uniform(-2, 2, len(own))
        count = (own["count"] * share).round()
        for name, values in _measured(count, speeds_kmh, own["interval_s"]).items():
            counts.loc[rows, name] = values
    return replace(history, counts=counts)


def _measured(count: np.ndarray, speed_kmh: np.ndarray, interval_s: float) -> dict[str, np.ndarray]:
    occupancy_pct = count * HOUR_S / interval_s * VEHICLE_M / (10 * speed_kmh)
    return {
        "count": count,
        "occupancy_pct": np.round(np.minimum(occupancy_pct, 95), 1),
        "speed_kmh": np.where(count > 0, np.round(speed_kmh, 1), np.nan),
    }
