"""Fit `queue`: a station's speed on a usual day and on a bad one, through the day."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.detectors import queue
from kerbwatch.counts.speeds import VEHICLE_M, Lanes, Stations, lane_speeds, station_speeds
from kerbwatch_exporters.fit.counts.detectors.base import Calibration, Fit, Past
from kerbwatch_exporters.fit.counts.series import Local, Series, by_group, row_quantile

_SLOTS = int(DAY_S // queue.SLOT_S)
_EARLY_OR_LATE_S = HOUR_S  # A jam that comes this much off its time is still the usual one.
_BAD_DAYS = 0.1  # The share of days that are worse than a bad day.
_LEAST_DAYS = 4  # With fewer, the worst day may be the only one to show a usual jam.
_LEAST_SHARE = 0.2  # Of the readings with traffic, that must show a speed.


def fit(past: Past) -> Fit:
    series, local = past.ordinary
    arrays = {
        "queue_speeds": np.zeros((2, _SLOTS, 3)),
        "queue_free_kmh": np.array(0.0),
        "queue_vehicle_m": np.array(_vehicle_m(series)),
        "queue_zero_is_empty": np.array(float(_zero_is_empty(series))),
    }
    unable = arrays, Calibration(queue.THRESHOLD, 0.0)
    if not _shows_speed(series):
        return unable
    here = _station([series, *past.other_lanes], series)
    if np.isnan(here.speed_kmh).all():
        return unable
    usual_kmh = _usual(here.speed_kmh, local)
    free_kmh = _free_kmh(usual_kmh)
    # As on the gateway, slow vehicles in thin traffic are passed over.
    speed_kmh = np.where(here.dense, here.speed_kmh, np.maximum(here.speed_kmh, free_kmh))
    held_kmh = _sustained(speed_kmh, series.step_s)
    bad_kmh = clear_kmh = _bad(held_kmh, local)

    ahead = _station(past.lanes_ahead, series)
    if not np.isnan(ahead.speed_kmh).all():
        free_ahead_kmh = _free_kmh(_usual(ahead.speed_kmh, local))
        slow_ahead = queue.congested(ahead, free_ahead_kmh)
        if_clear_kmh = np.where(slow_ahead, np.maximum(speed_kmh, free_kmh), speed_kmh)
        clear_kmh = _bad(_sustained(if_clear_kmh, series.step_s), local)
        # A usual jam that reaches back one station more than it has before is no news.
        spreading_kmh = np.where(slow_ahead, ahead.speed_kmh * free_kmh / free_ahead_kmh, np.nan)
        bad_kmh = _bad(_sustained(np.fmin(speed_kmh, spreading_kmh), series.step_s), local)

    bad_kmh = np.minimum(bad_kmh, usual_kmh)
    arrays["queue_speeds"] = np.stack([usual_kmh, bad_kmh, np.minimum(clear_kmh, free_kmh)], -1)
    arrays["queue_free_kmh"] = np.array(free_kmh)
    top_score = np.fmax.reduce(bad_kmh.ravel()[_cell(local)] / held_kmh, initial=0.0)
    return arrays, Calibration(queue.THRESHOLD, float(top_score))


def _count(series: Series) -> np.ndarray:
    return series.count if series.counted else np.full(len(series.count), np.nan)


def _shows_speed(series: Series) -> bool:
    """Whether it sends a speed or an occupancy, and not just a constant in place of one."""
    traffic = _count(series) != 0
    for values in series.speed_kmh[traffic], series.occupancy_pct[traffic]:
        sent = values[values >= 0]
        if len(sent) > _LEAST_SHARE * len(values) and np.ptp(sent) > 0:
            return True
    return False


def _vehicle_m(series: Series) -> float:
    """Return the length that turns this sensor's count and occupancy into its speed."""
    all_three = (series.count > 0) & (series.occupancy_pct > 0) & (series.speed_kmh > 0)
    if not all_three.any():
        return VEHICLE_M
    known = series.only(all_three)
    per_h = known.count * HOUR_S / series.step_s
    return float(np.median(10 * known.occupancy_pct * known.speed_kmh / per_h))


def _zero_is_empty(series: Series) -> bool:
    """Whether it says 0 km/h when nothing passes."""
    empty = _count(series) == 0
    zero = series.speed_kmh == 0
    return bool(zero[empty].mean() > 0.5 if empty.any() else zero.mean() > 0.002)


def _station(lanes: Sequence[Series], at: Series) -> Stations:
    """Return what these lanes show together, at the time of each reading of `at`."""
    parts, places = [Lanes(*np.zeros((4, 0)))], [np.zeros(0, int)]
    for lane in filter(_shows_speed, lanes):
        place = np.searchsorted(at.time_s, lane.time_s - at.step_s / 2).clip(max=len(at.time_s) - 1)
        matched = np.abs(at.time_s[place] - lane.time_s) <= at.step_s / 2
        own = lane.only(matched)
        # A vehicle that stood in thin traffic counts too: that only makes the bad day worse.
        expected = np.full(len(own.count), np.inf)
        columns = _count(own), own.occupancy_pct, own.speed_kmh, expected
        parts.append(lane_speeds(*columns, at.step_s, _vehicle_m(lane), _zero_is_empty(lane)))
        places.append(place[matched])
    together = Lanes(*map(np.concatenate, zip(*parts, strict=True)))
    return station_speeds(together, np.concatenate(places), len(at.time_s))


def _sustained(speed_kmh: np.ndarray, step_s: int) -> np.ndarray:
    """Return the highest speed of each reading's window, as the detector takes it."""
    known = np.flatnonzero(~np.isnan(speed_kmh))
    held_kmh = speed_kmh.copy()
    for back in range(1, queue.window_length(step_s)):
        held_kmh[known[back:]] = np.maximum(held_kmh[known[back:]], speed_kmh[known[:-back]])
    return held_kmh


def _cell(local: Local) -> np.ndarray:
    return local.day_off * _SLOTS + (local.second // queue.SLOT_S).astype(int)


def _usual(speed_kmh: np.ndarray, local: Local) -> np.ndarray:
    medians = row_quantile(by_group(_cell(local), speed_kmh, 2 * _SLOTS), 0.5)
    return _filled(medians.reshape(2, _SLOTS))


def _free_kmh(usual_kmh: np.ndarray) -> float:
    return float(np.median(usual_kmh))


def _bad(held_kmh: np.ndarray, local: Local) -> np.ndarray:
    """Return the lowest speed around each slot on a bad day: never the single worst of many."""
    _, first, day = np.unique(local.day, return_index=True, return_inverse=True)
    lowest = np.full((len(first), _SLOTS), np.inf)
    np.fmin.at(lowest, (day, _cell(local) % _SLOTS), held_kmh)
    width = 2 * int(_EARLY_OR_LATE_S // queue.SLOT_S) + 1
    lowest = minimum_filter1d(lowest, width, axis=1, mode="nearest")
    bad_kmh = np.full((2, _SLOTS), np.inf)
    for day_off in np.unique(local.day_off).astype(int):
        ranked = np.sort(lowest[local.day_off[first] == day_off], 0)
        days = np.isfinite(ranked).sum(0)
        rank = np.where(days < _LEAST_DAYS, 0, np.maximum(_BAD_DAYS * days, 1)).astype(int)
        bad_kmh[day_off] = ranked[rank, np.arange(_SLOTS)]
    return _filled(bad_kmh)


def _filled(table: np.ndarray) -> np.ndarray:
    """Fill the slots that were never seen from the other kind of day, then from those around."""
    table = np.where(np.isfinite(table), table, table[::-1])
    slots = np.arange(_SLOTS)
    seen = np.isfinite(table[0])
    return np.array([np.interp(slots, slots[seen], row[seen], period=_SLOTS) for row in table])
