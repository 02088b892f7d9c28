"""Work out how fast traffic moves at a station, from whatever its lanes measure.

The gateway and `fit` both use this, so a live speed is compared with past ones of the same kind.
"""

from typing import NamedTuple

import numpy as np

from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.health import LOCKED_PCT, MAX_SPEED_KMH

VEHICLE_M = 6.5  # With the loop's own length, where the history has no speeds to tell it from.
_FULL_LANE_PER_H = 1800  # Stands in for a count, to turn occupancy into a speed.
_STANDING_PCT = 50  # So occupied while nothing passes, a loop has a vehicle standing on it.
_CREEP_PER_H = 240  # More can't pass a loop that is never clear.
_BUSY_PER_H = 120  # With less traffic expected, a standing vehicle has nobody behind it.
_DENSE_PER_KM, _DENSE_PCT = 10, 12  # In thinner traffic, a slow vehicle is holding nobody up.
_LEAST_KMH, _MOST_ESTIMATED_KMH = 1.0, 250.0


class Lanes(NamedTuple):
    """An entry for each reading."""

    speed_kmh: np.ndarray  # NaN if nothing shows it.
    moving: np.ndarray  # The vehicles that the speed is of: 1 if they aren't counted, 0 if none.
    standing: np.ndarray  # 1 where a vehicle stands on the sensor and none passes.
    dense: np.ndarray  # 1 where vehicles are close enough to hold each other up.


def lane_speeds(
    count: np.ndarray,
    occupancy_pct: np.ndarray,
    speed_kmh: np.ndarray,
    expected: np.ndarray,
    step_s: int,
    vehicle_m: np.ndarray | float,
    zero_is_empty: np.ndarray | bool,
) -> Lanes:
    """Take readings, with NaN for what isn't sent. Some sensors say 0 km/h of an empty lane.

    >>> count, occupancy_pct = np.array([20.0, 10, 0, 0]), np.array([10.0, 45, 100, 0])
    >>> speed_kmh = np.array([90, np.nan, np.nan, np.nan])
    >>> lane_speeds(count, occupancy_pct, speed_kmh, count + 9, 60, 6.5, True).speed_kmh.round()
    array([90.,  9.,  1., nan])
    """
    uncounted = np.isnan(count)
    passing = uncounted | (count > 0)
    per_h = np.where(uncounted, _FULL_LANE_PER_H, count * (HOUR_S / step_s))
    occupancy_pct = np.where(occupancy_pct <= 100.5, occupancy_pct, np.nan)
    locked = occupancy_pct >= LOCKED_PCT

    measured = passing & (speed_kmh > 0) & (speed_kmh <= MAX_SPEED_KMH)
    estimate = per_h * vehicle_m / (10 * np.maximum(occupancy_pct, 0.1))
    estimated = passing & (occupancy_pct >= 0) & ~(locked & (per_h > _CREEP_PER_H))
    estimate = np.where(estimated, np.minimum(estimate, _MOST_ESTIMATED_KMH), np.nan)
    speed = np.where(measured, speed_kmh, estimate)

    says_stopped = (speed_kmh == 0) & np.isnan(occupancy_pct) & np.logical_not(zero_is_empty)
    stopped = says_stopped | np.where(uncounted, locked, occupancy_pct >= _STANDING_PCT)
    busy = uncounted | (expected * (HOUR_S / step_s) >= _BUSY_PER_H)
    standing = stopped & busy & ~measured & ~(count > 0)
    moving = np.where(np.isnan(speed), 0.0, np.where(uncounted, 1.0, count))
    dense = standing | (per_h >= _DENSE_PER_KM * speed) | (occupancy_pct >= _DENSE_PCT)
    dense |= uncounted & measured
    speed = np.where(standing, _LEAST_KMH, np.maximum(speed, _LEAST_KMH))
    return Lanes(speed, moving, standing.astype(float), dense.astype(float))


class Stations(NamedTuple):
    """An entry for each station."""

    speed_kmh: np.ndarray  # NaN if nothing shows it.
    dense: np.ndarray
    standing: np.ndarray  # In every lane that shows anything.


def station_speeds(lanes: Lanes, station: np.ndarray, size: int) -> Stations:
    """Average each station's lanes, weighted by their counts.

    A standing lane has no weight beside one that moves, so one locked loop slows no station.
    """
    vehicles = np.bincount(station, lanes.moving, size)
    total = np.bincount(
        station, np.where(lanes.moving > 0, lanes.moving * lanes.speed_kmh, 0), size
    )
    standing = (vehicles == 0) & (np.bincount(station, lanes.standing, size) > 0)
    speed_kmh = np.where(vehicles > 0, total / np.maximum(vehicles, 1e-9), np.nan)
    dense = standing | (np.bincount(station, lanes.dense * lanes.moving, size) > 0)
    return Stations(np.where(standing, _LEAST_KMH, speed_kmh), dense, standing)
