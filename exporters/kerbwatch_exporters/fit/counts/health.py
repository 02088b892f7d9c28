"""Find the faulty stretches of a history, by the gateway's own health rules."""

import numpy as np

from kerbwatch.core.times import DAY_S
from kerbwatch.counts.calendar import WEEK_S, slot_length_s
from kerbwatch.counts.health import Health, chatter_limit
from kerbwatch_exporters.fit.counts.series import Local, Series, by_group, optional, row_quantile

_GAPS_A_MONTH = 2  # Silences more frequent than this are the sensor's routine.


def usual_peak(series: Series, local: Local) -> float:
    """Return the count that a sensor's busiest interval stays under, on nine days in ten."""
    _, day = np.unique(local.day, return_inverse=True)
    highest = np.zeros(day.max() + 1)
    np.maximum.at(highest, day, series.count)
    return float(np.quantile(highest, 0.9, method="lower"))


def usual_gap_s(series: Series) -> float:
    """Return the longest gap that is routine, as for a sensor that sends no zeros, or 0."""
    gaps_s = np.sort(np.diff(series.time_s))[::-1]
    rare = max(2, round(_GAPS_A_MONTH * np.ptp(series.time_s) / (30 * DAY_S)))
    gap_s = float(gaps_s[min(rare, len(gaps_s) - 1)])
    return gap_s if gap_s > 2.5 * series.step_s else 0.0


def sound_readings(series: Series, local: Local, peak: float) -> np.ndarray:
    """Return which readings lie outside every fault, counted from where the fault began."""
    step_s = series.step_s
    slot = local.slot(step_s)
    usual = row_quantile(by_group(slot, series.count, WEEK_S // slot_length_s(step_s)), 0.5)
    # A sensor that is dead for most of its history has zeros for its medians.
    usual = np.maximum(usual[slot], 0.1 * np.clip(series.count, 0, peak).mean())
    limit = chatter_limit(peak, step_s)
    health = Health()
    faults: dict[float, float] = {}
    columns = series.time_s, series.count, series.occupancy_pct, series.speed_kmh, usual
    steady = ~local.clocks_changing
    for time_s, count, occupancy_pct, speed_kmh, mean in zip(
        *(optional(column[steady]) for column in columns), strict=True
    ):
        health.check(time_s, step_s, count, occupancy_pct, speed_kmh, mean, limit)
        if health.fault:
            faults[health.since_s] = time_s + step_s
    sound = (series.count >= 0) & (series.count <= limit)
    for span_s in faults.items():
        sound[slice(*np.searchsorted(series.time_s, span_s))] = False
    return sound
