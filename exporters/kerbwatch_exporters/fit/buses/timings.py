"""Fit the timings of one path: how long each stretch takes, and where buses usually wait."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
from scipy.ndimage import uniform_filter1d

from kerbwatch.buses.detectors.delay import SLOW, UNKNOWN_STRETCH_S
from kerbwatch.buses.paths import Path
from kerbwatch.buses.stands import TERMINAL_M
from kerbwatch.buses.timings import LAYOVER_S, PERIODS, STRETCH_M, Timings, period_of
from kerbwatch.buses.trips import NEAR_PATH_M
from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.fit.buses.tracks import Pass

MIN_PASSES = 5
PRIOR_PASSES = 5.0  # How many passes the whole day's figure counts for within a period.
OWN_WAITS_PASSES = 15  # With this many, a period goes by its own waits.
WAIT_SHARE = 0.03  # A wait is usual if this share of the passes, and two occasions, have it.
WAIT_MARGIN = 1.3
ORDINARY_WAIT_S = 180.0  # What the threshold already allows anywhere.
OCCASION_S = 3 * HOUR_S  # The buses that one incident holds count once.
APPROACH_M = 1000.0
APPROACH_SHARE = 0.12


def fit_timings(path: Path, passes: Sequence[Pass], zone: tzinfo) -> Timings:
    count = int(path.length_m / STRETCH_M) + 1
    edges_m = np.arange(count + 1) * STRETCH_M
    spent_s = np.zeros((len(passes), count))
    whole = np.zeros(spent_s.shape, bool)
    periods = np.zeros(spent_s.shape, int)
    for row, places in enumerate(passes):
        along_m, times_s = np.array([(p.along_m, p.time_s) for p in places]).T
        spent_s[row] = np.diff(np.interp(edges_m, along_m, times_s, left=times_s[0]))
        whole[row] = (edges_m[:-1] >= along_m[0]) & (edges_m[1:] <= along_m[-1])
        reached = np.searchsorted(along_m, edges_m[:-1]).clip(max=len(places) - 1)
        periods[row] = np.array([period_of(place.time_s, zone) for place in places])[reached]
    usual_s = _usual_s(spent_s, whole, periods)
    wait_s = _waits_s(spent_s, periods, occasions_of(passes), float(np.median(usual_s)))
    # Drivers lie over wherever there is room near a terminal, which no history shows in full.
    approach = round(min(APPROACH_M, APPROACH_SHARE * path.length_m) / STRETCH_M)
    if path.end_m is not None:
        wait_s[:, -approach - 1 :] = wait_s[:, -approach - 1 :].clip(min=LAYOVER_S)
    if path.main:
        wait_s[:, :approach] = wait_s[:, :approach].clip(min=LAYOVER_S)
        wait_s[:, : int(TERMINAL_M / STRETCH_M)] = np.inf
    elif path.end_m is not None:
        # A dead end that is seldom used may well be the way to a depot or a stand.
        wait_s[:, whole.sum(axis=0) < MIN_PASSES] = np.inf
    clock_s = np.pad(usual_s.cumsum(axis=1), ((0, 0), (1, 0)))
    return Timings(clock_s.astype(np.float32), wait_s.astype(np.float32))


def allow_layovers(
    timings: Timings, path: Path, paths: Sequence[Path], terminals: Sequence[complex]
) -> None:
    """Spare any wait at the path's own terminals, and a layover at one that it passes."""
    along_m = (np.arange(timings.wait_s.shape[1]) + 0.5) * STRETCH_M
    middles = path.position(along_m)
    approach = np.minimum(along_m, path.length_m - along_m) <= APPROACH_M
    for terminal in terminals:
        near = np.abs(middles - terminal) <= NEAR_PATH_M
        timings.wait_s[:, near] = timings.wait_s[:, near].clip(min=LAYOVER_S)
        timings.wait_s[:, near & approach] = np.inf
    if not path.main:
        for end in (other.points[index] for other in paths if other.main for index in (0, -1)):
            near = np.abs(middles - end) <= 2 * TERMINAL_M
            timings.wait_s[:, near] = timings.wait_s[:, near].clip(min=LAYOVER_S)
            timings.wait_s[:, np.abs(middles - end) <= TERMINAL_M] = np.inf


def occasions_of(passes: Sequence[Pass]) -> np.ndarray:
    return np.array([places[0].time_s // OCCASION_S for places in passes])


def _usual_s(spent_s: np.ndarray, whole: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return each period's mean time on each stretch, with the slowest tenth held in check."""
    if not whole.any():
        return np.full((PERIODS, spent_s.shape[1]), UNKNOWN_STRETCH_S)
    passes = whole.sum(axis=0)
    ranked = np.sort(np.where(whole, spent_s, np.inf), axis=0)
    ceiling_s = np.take_along_axis(ranked, (0.9 * (passes - 1)).astype(int)[None], axis=0)
    spent_s = np.where(whole, np.minimum(spent_s, ceiling_s), 0.0)
    all_day_s = (spent_s.sum(axis=0) + np.median(spent_s[whole])) / (passes + 1)
    rows = []
    for period in range(PERIODS):
        own = whole & (periods == period)
        own_s, own_passes = (spent_s * own).sum(axis=0), own.sum(axis=0)
        prior_s = PRIOR_PASSES * all_day_s
        pace = (own_s.sum() + prior_s.sum()) / (own_passes @ all_day_s + prior_s.sum())
        rows.append((own_s + pace * prior_s) / (own_passes + PRIOR_PASSES))
    return np.maximum(rows, 1.0)


def _waits_s(
    spent_s: np.ndarray, periods: np.ndarray, occasions: np.ndarray, running_s: float
) -> np.ndarray:
    """Return each period's free wait on each stretch."""
    waited_s = 3 * (uniform_filter1d(spent_s, 3, axis=1, mode="constant") - SLOW * running_s)
    visited = spent_s > 0
    all_day_s = recurring_s(waited_s, visited, occasions)
    rows = []
    for period in range(PERIODS):
        own = visited & (periods == period)
        longest_s = np.where(own, waited_s, 0.0).max(axis=0, initial=0.0)
        known = own.sum(axis=0) >= OWN_WAITS_PASSES
        borrowed_s = np.where(known, np.minimum(all_day_s, 2 * longest_s), all_day_s)
        rows.append(np.maximum(recurring_s(waited_s, own, occasions), borrowed_s))
    return np.maximum(WAIT_MARGIN * np.array(rows) - ORDINARY_WAIT_S, 0)


def recurring_s(waited_s: np.ndarray, counted: np.ndarray, occasions: np.ndarray) -> np.ndarray:
    """Return for each stretch the longest wait that is neither rare nor of one occasion only."""
    waited_s = np.where(counted, waited_s, 0.0)
    each = [waited_s[occasions == occasion].max(axis=0) for occasion in np.unique(occasions)]
    if len(each) < 2:
        return np.zeros(waited_s.shape[1])
    rank = (WAIT_SHARE * counted.sum(axis=0)).astype(int)
    common_s = np.take_along_axis(-np.sort(-waited_s, axis=0), rank[None], axis=0)[0]
    return np.minimum(common_s, np.sort(each, axis=0)[-2])
