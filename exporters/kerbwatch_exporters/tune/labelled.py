"""Set sensors' thresholds from labels, by replaying with each of a few factors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import printable
from kerbwatch.counts.model import read_models
from kerbwatch_exporters.fit.counts.bundles import with_thresholds

HIGHER = (1.4, 2.0, 2.8, 4.0)
LOWER = (0.7, 0.5)
_KINDS = ("flow_drop", "flow_surge", "unusual_pattern", "queue")

Replay = Callable[[Bundle], pd.DataFrame]
"""Return the episodes that a bundle raises."""


class Trial(NamedTuple):
    """How one sensor fared with one factor. A miss is worse than any number of false alerts."""

    missed: int  # Real events with no alert.
    false: int  # Spans labelled normal that have one.
    alerts: int
    factor: float


def within(labels: pd.DataFrame, counts: pd.DataFrame, sensors: Sequence[str]) -> pd.DataFrame:
    """Return the labels of these sensors that fall in the time of their counts."""
    spans = counts.groupby("sensor", observed=True)["time_s"].agg(["min", "max"])
    spans.index = spans.index.astype(str)
    rows = labels[labels["subject"].isin(sensors)].join(spans, on="subject")
    return rows[(rows["end_s"] >= rows["min"]) & (rows["start_s"] <= rows["max"])]


def scaled(bundle: Bundle, detectors: Sequence[str], factors: Mapping[str, float]) -> Bundle:
    for name in detectors:
        thresholds = {
            sensor.id: float(threshold) * factors[sensor.id]
            for group in read_models(bundle)[1]
            if group.has(name)
            for sensor, threshold in zip(
                group.sensors, group.arrays[f"{name}_threshold"], strict=True
            )
            if factors.get(sensor.id, 1) != 1
        }
        if thresholds:
            bundle = with_thresholds(bundle, name, thresholds)
    return bundle


def try_factors(
    bundle: Bundle, detectors: Sequence[str], labels: pd.DataFrame, replay: Replay
) -> dict[str, tuple[Trial, Trial]]:
    """Return each labelled sensor's trial as it is, and its best with the least change."""
    by_sensor = {str(sensor): rows for sensor, rows in labels.groupby("subject")}

    def trials(sensors: list[str], factor: float) -> Iterator[tuple[str, Trial]]:
        episodes = replay(scaled(bundle, detectors, dict.fromkeys(sensors, factor)))
        episodes = episodes[episodes["kind"].isin(_KINDS)]
        for sensor in sensors:
            yield sensor, _trial(by_sensor[sensor], episodes[episodes["subject"] == sensor], factor)

    present = dict(trials(list(by_sensor), 1.0))
    best = dict(present)
    for factor in (*LOWER, *HIGHER):
        if wanting := [
            s for s, trial in best.items() if (trial.missed if factor < 1 else trial.false)
        ]:
            for sensor, trial in trials(wanting, factor):
                best[sensor] = min(best[sensor], trial, key=lambda t: (t.missed, t.false))
    return {sensor: (present[sensor], best[sensor]) for sensor in by_sensor}


def describe(sensor: str, before: Trial, after: Trial) -> str:
    name = f"Sensor {printable(sensor)}"
    if after.factor != 1:
        return (
            f"{name}: thresholds times {after.factor:g}. Real events missed go from "
            f"{before.missed} to {after.missed}, false alerts from {before.false} to "
            f"{after.false}, and all its alerts from {before.alerts} to {after.alerts}."
        )
    if before.missed or before.false:
        return (
            f"{name} is left as it is, as no threshold does better than {before.missed} missed "
            f"and {before.false} false."
        )
    return f"{name} already agrees with its labels."


def _trial(labels: pd.DataFrame, episodes: pd.DataFrame, factor: float) -> Trial:
    starts_s, ends_s = (labels[name].to_numpy(float)[:, None] for name in ("start_s", "end_s"))
    overlaps = (episodes["started_s"].to_numpy() <= ends_s) & (
        episodes["ended_s"].to_numpy() > starts_s
    )
    has_alert, is_real = overlaps.any(1), labels["anomalous"].to_numpy(bool)
    return Trial(
        int((is_real & ~has_alert).sum()), int((~is_real & has_alert).sum()), len(episodes), factor
    )
