"""Gather what the two plots of an example show: its surrounding hours, and its slot by week."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.calendar import WEEK_S, slot_length_s
from kerbwatch_exporters.replay.recording import Recording
from kerbwatch_exporters.tune.plan import Task

EVIDENCE = ("count", "change", "low", "high", "sound", "span_s")
_STEPS_AROUND = 12
_MIN_AROUND_S = HOUR_S
_WEEKS_AROUND = 13


@dataclass(frozen=True)
class Panel:
    """The points of one plot, with the usual band at each."""

    time_s: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    marked: np.ndarray


@dataclass(frozen=True)
class Example:
    time_s: float
    measure: str  # What `weeks` holds.
    hours: Panel
    weeks: Panel


class Examples:
    """One task's scores. Faults and city-wide changes are left out: they have their own alerts."""

    def __init__(self, recording: Recording, task: Task, threshold: float, zone: tzinfo) -> None:
        def rows(detector: str) -> pd.DataFrame:
            none = pd.DataFrame(columns=["subject", "time_s", "score", "threshold", *EVIDENCE])
            table = recording.scores.get(detector, none)
            return table[table["subject"] == task.sensor.id]

        self._step_s = task.sensor.step_s
        self._counts = rows("percentile").rename(columns={"count": "value"})
        changes = task.detector == "difference"
        weekly = rows("difference").rename(columns={"change": "value"}) if changes else self._counts
        local = pd.to_datetime(weekly["time_s"], unit="s", utc=True).dt.tz_convert(zone)
        wall_s = (local.dt.tz_localize(None) - pd.Timestamp(0)).dt.total_seconds()
        self._weekly = weekly.assign(wall_s=wall_s)

        health, scored = rows("combined"), rows(task.detector)
        scored = scored[~scored["time_s"].isin(health["time_s"][health["sound"] == 0])]
        city = recording.episodes[recording.episodes["kind"] == "citywide_change"]
        for from_s, until_s in zip(city["started_s"], city["ended_s"], strict=True):
            scored = scored[~scored["time_s"].between(from_s, until_s, "left")]
        windows = "span_s" in scored
        self._measure = "change" if changes else "mean count" if windows else "count"
        self.time_s = scored["time_s"].to_numpy(float)
        self._span_s = scored["span_s"].to_numpy() if windows else None
        # `density` has a lower threshold in the evening, so put its scores on the morning's scale.
        scale = threshold / scored["threshold"] if task.detector == "density" else 1.0
        self.scores = (scored["score"] * scale).to_numpy(float)

    def at(self, place: int) -> Example:
        time_s, step_s = float(self.time_s[place]), self._step_s
        span_s = step_s if self._span_s is None else float(self._span_s[place])
        since_s = self._counts["time_s"] - time_s
        around_s = max(_STEPS_AROUND * step_s, _MIN_AROUND_S)
        counts = self._counts.assign(marked=since_s.between(-step_s / 2, span_s - step_s / 2))
        hours = counts[since_s.between(-around_s, span_s - step_s + around_s)]
        return Example(time_s, self._measure, _panel(hours), self._weeks(time_s, span_s))

    def _weeks(self, time_s: float, span_s: float) -> Panel:
        weekly = self._weekly
        nearest = weekly.loc[(weekly["time_s"] - time_s).abs().idxmin()]
        own_s = nearest["wall_s"] + time_s - nearest["time_s"]
        slack_s = min(self._step_s, slot_length_s(self._step_s)) / 2
        week, into_s = np.divmod(weekly["wall_s"] - own_s + slack_s, WEEK_S)
        same = (into_s < span_s) & (week.abs() <= _WEEKS_AROUND)
        means = weekly.loc[same, ["time_s", "value", "low", "high"]].groupby(week[same]).mean()
        return _panel(means.assign(marked=means.index == 0))


def _panel(rows: pd.DataFrame) -> Panel:
    return Panel(*(rows[name].to_numpy() for name in ("time_s", "value", "low", "high", "marked")))
