"""Find how long each count's interval is."""

import numpy as np
import pandas as pd

from kerbwatch_exporters.history.cells import Floats

_RUN_TO_BELIEVE = 48  # Equal steps in a row, before a sensor is taken to have changed its interval.


def usual_step(time_s: Floats) -> float:
    """Return the commonest step between sorted times, or their median if they are irregular."""
    steps_s = np.diff(time_s).round(3)
    if not len(steps_s):
        return np.nan
    distinct, numbers = np.unique(steps_s, return_counts=True)
    regular = numbers.max() >= len(steps_s) / 4
    return float(distinct[numbers.argmax()] if regular else np.median(steps_s).round())


def intervals_of(counts: pd.DataFrame) -> Floats:
    """Return an interval for each row of a table that is sorted by sensor and time."""
    time_s = counts["time_s"].to_numpy()
    edges = np.flatnonzero(np.diff(counts["sensor"].cat.codes.to_numpy())) + 1
    return np.concatenate([_of_one_sensor(times) for times in np.split(time_s, edges)])


def _of_one_sensor(time_s: Floats) -> Floats:
    usual_s = usual_step(time_s)
    steps_s = np.diff(time_s)
    starts = np.flatnonzero(np.diff(steps_s, prepend=np.nan) != 0)
    starts = starts[np.diff(starts, append=len(steps_s)) >= _RUN_TO_BELIEVE]
    if not len(starts) or (steps_s[starts] == usual_s).all():
        return np.full(len(time_s), usual_s)
    run = np.searchsorted(starts, np.arange(len(time_s)), "right") - 1
    return steps_s[starts][run.clip(0)]


def starts_of(end_s: Floats, interval_s: Floats) -> Floats:
    """Return the starts of intervals that are marked by their end, or by their last minute."""
    short_s = -end_s % np.minimum(interval_s, 900)
    return end_s + np.where(np.isin(short_s, (1, 60)), short_s, 0) - interval_s
