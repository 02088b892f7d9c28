"""Fit on counts, plant things in them, and replay them, for the count tests and benchmarks."""

import functools
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kerbwatch.core.times import DAY_S
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.fit.counts.sensors import fit_counts
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.reader import read_history
from kerbwatch_exporters.replay.feed import replay_alerts

MELBOURNE, BERLIN = "Australia/Melbourne", "Europe/Berlin"
MONTH_S = 30.4 * DAY_S


def at(text, timezone="UTC"):
    return pd.Timestamp(text, tz=timezone).timestamp()


@functools.lru_cache(1)
def real_counts(folder, timezone):
    sites = folder / "sensors.csv"
    placed = sites.exists() and "lat" in pd.read_csv(sites, nrows=0)
    paths = [folder / "counts.csv.gz", *[sites] * placed]
    return read_history(paths, ReadOptions(timezone=timezone))


def fit(history, timezone="UTC", **options):
    return fit_counts(history, timezone, Workers(), **options).bundle


def rows_of(history, sensors=None, from_s=-np.inf, until_s=np.inf):
    counts = history.counts
    rows = counts["time_s"].between(from_s, until_s, inclusive="left")
    if sensors is None:
        return rows
    return rows & counts["sensor"].isin([sensors] if isinstance(sensors, str) else sensors)


def changed(history, sensors=None, from_s=-np.inf, until_s=np.inf, *, times=None, **columns):
    """Return the history with some counts multiplied by `times`, or with columns set."""
    counts, rows = history.counts.copy(), rows_of(history, sensors, from_s, until_s)
    if times is not None:
        counts.loc[rows, "count"] = (counts.loc[rows, "count"] * times).round()
    for name, values in columns.items():
        counts.loc[rows, name] = values
    return replace(history, counts=counts)


def without(history, sensors=None, from_s=-np.inf, until_s=np.inf):
    kept = history.counts[~rows_of(history, sensors, from_s, until_s)]
    return replace(history, counts=kept.reset_index(drop=True))


def only(history, sensors):
    kept = history.counts[rows_of(history, sensors)]
    return replace(history, counts=kept.reset_index(drop=True))


@dataclass
class Episode:
    subject: str
    events: list

    @property
    def kind(self):
        return self.events[0].finding.kind

    @property
    def kinds(self):
        return list(dict.fromkeys(event.finding.kind for event in self.events))

    @property
    def finding(self):
        return self.events[0].finding

    @property
    def opened_s(self):
        return self.events[0].time_s

    @property
    def resolved_s(self):
        return self.events[-1].time_s if self.events[-1].change == "resolved" else np.inf

    @property
    def ended_s(self):
        return self.events[-1].ended_s or np.inf

    @property
    def ending(self):
        return self.events[-1].ending

    def __repr__(self):
        when = pd.Timestamp(self.opened_s, unit="s")
        return f"<{self.subject} {'>'.join(self.kinds)} {when}: {self.finding.summary}>"


def episodes_of(alerts):
    """Leave out the fitted sensors that were never heard, as a trial may feed only a few."""
    episodes = {}
    for alert in alerts:
        if alert.finding.details.get("fault") == "never_heard":
            continue
        episode = episodes.setdefault(alert.episode, Episode(alert.finding.subject, []))
        episode.events.append(alert)
    return list(episodes.values())


def replay(history, bundle, scores=None, **settings):
    """Return the episodes that a history raises."""
    pipeline = Pipeline(bundle, Settings(**settings), scores)
    return episodes_of(replay_alerts(history, pipeline))


class ScoreTable:
    """A sink that keeps some detectors' scores."""

    def __init__(self, *detectors):
        self._detectors = detectors
        self._parts = defaultdict(list)

    def __call__(self, scores):
        if not self._detectors or scores.detector in self._detectors:
            columns = scores.subjects, scores.time_s, scores.score, scores.threshold
            self._parts[scores.detector].append(columns)

    def __getitem__(self, detector):
        columns = (np.concatenate(column) for column in zip(*self._parts[detector], strict=True))
        names = "sensor", "time_s", "score", "threshold"
        frame = pd.DataFrame(dict(zip(names, columns, strict=True))).dropna()
        return frame.sort_values(["sensor", "time_s"], ignore_index=True)
