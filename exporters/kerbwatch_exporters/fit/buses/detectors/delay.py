"""Fit `delay` for one path: its threshold, given the path's timings."""

from collections.abc import Sequence
from datetime import tzinfo
from itertools import pairwise

import numpy as np

from kerbwatch.buses.detectors.delay import Holdup
from kerbwatch.buses.settings import BusSettings
from kerbwatch.buses.timings import Timings, period_of
from kerbwatch_exporters.fit.buses.detectors.base import PathHistory, PathModel
from kerbwatch_exporters.fit.buses.timings import MIN_PASSES
from kerbwatch_exporters.fit.buses.tracks import Pass

TROUBLED_SHARE = 0.1
INTERVAL_SHARE = 1 / 3
MAX_THRESHOLD_FACTOR = 1.5
UNTRIED_THRESHOLD_FACTOR = 1.4


def fit(history: PathHistory) -> PathModel:
    factor = choose_threshold_factor(history.timings, history.passes, history.zone)
    few = len(history.passes) < MIN_PASSES
    return PathModel(
        entry={"threshold_factor": factor},
        raises="bus_delay" + (f" (after {factor:.1f} times `delay_s`)" if factor >= 1.05 else ""),
        lacks=f"usual times need {MIN_PASSES} trips (it has {len(history.trips)})" if few else None,
    )


def choose_threshold_factor(timings: Timings, passes: Sequence[Pass], zone: tzinfo) -> float:
    """Return how much to raise the threshold on a path that is erratic, or barely known."""
    if len(passes) < MIN_PASSES:
        return UNTRIED_THRESHOLD_FACTOR
    peaks_s = []
    for places in passes:
        holdup, peak_s = Holdup(), 0.0
        for before, place in pairwise(places):
            holdup.advance(timings, period_of(place.time_s, zone), before, place)
            peak_s = max(peak_s, holdup.score_s)
        peaks_s.append(peak_s)
    # A tenth of the trips may have met real trouble, and two however short the history.
    ordinary_s = sorted(peaks_s)[-3 - int(TROUBLED_SHARE * (len(peaks_s) - MIN_PASSES))]
    # Sparse fixes spread a usual wait over the stretches around it, so less of it is free.
    interval_s = np.median([b.time_s - a.time_s for own in passes for a, b in pairwise(own)])
    delay_s = BusSettings().delay_s
    threshold_s = max(1.1 * ordinary_s, delay_s + INTERVAL_SHARE * interval_s)
    return float(min(threshold_s / delay_s, MAX_THRESHOLD_FACTOR))
