"""Measure every detector, baseline and alert that applies to some cases."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kerbwatch_exporters.evaluate.baselines import BASELINES, score_baselines
from kerbwatch_exporters.evaluate.cases import Cases
from kerbwatch_exporters.evaluate.metrics import Alarms, Figures, measure_alerts, measure_scores
from kerbwatch_exporters.evaluate.spans import Spans
from kerbwatch_exporters.replay.recording import Recording
from kerbwatch_exporters.terminal.progress import progress_bars

GATEWAY_KINDS = ("citywide_change", "feed_silent")


def measure_detector(
    detector: str, cases: Cases, recording: Recording, steps_s: Mapping[str, float]
) -> Figures:
    """`steps_s` is each subject's interval, which is 0 for a bus."""
    none = pd.DataFrame(columns=["subject", "time_s", "score", "threshold"], dtype=float)
    rows = recording.scores.get(detector, none)
    number = cases.numbers(rows["subject"])
    span_s = rows.get("span_s", np.array([steps_s.get(s, 0.0) for s in cases.subjects])[number])
    spans = Spans.of(number, rows["time_s"], rows["time_s"] + span_s)
    ratio = (rows["score"] / rows["threshold"].clip(lower=1e-12)).to_numpy()
    return measure_scores(detector, "detector", cases, spans[number >= 0], ratio[number >= 0])


def measure_baselines(
    cases: Cases, counts: pd.DataFrame, from_s: float, timezone: str
) -> list[Figures]:
    numbers = {sensor: number for number, sensor in enumerate(cases.subjects)}
    with progress_bars() as progress:
        scored = score_baselines(counts, cases.subjects, from_s, timezone)
        tracked = progress.track(scored, len(numbers), description="Fitting baselines")
        parts = [rows.assign(number=numbers[sensor]) for sensor, rows in tracked]
    if not parts:
        return []
    rows = pd.concat(parts)
    spans = Spans.of(rows["number"], rows["time_s"], rows["time_s"] + rows["interval_s"])
    figures = []
    for name in BASELINES:
        ratio = rows[name].to_numpy()
        known = ~np.isnan(ratio)
        figures.append(measure_scores(name, "baseline", cases, spans[known], ratio[known]))
    return figures


def measure_episodes(cases: Cases, episodes: pd.DataFrame, until_s: float) -> list[Figures]:
    """Measure the subjects' own alerts, and then with the gateway's if it raised any."""
    episodes = episodes.assign(alarm=range(len(episodes)))
    episodes["ended_s"] = episodes["ended_s"].clip(upper=until_s)
    shared = episodes["kind"].isin(GATEWAY_KINDS)
    own = episodes[~shared].assign(number=cases.numbers(episodes["subject"][~shared]))
    own = own[own["number"] >= 0]
    figures = [measure_alerts("alerts", cases, _alarms(cases, own))]
    if shared.any():
        everyone = pd.DataFrame({"number": range(len(cases.subjects))})
        both = pd.concat([own, episodes[shared].merge(everyone, "cross")])
        figures.append(measure_alerts("alerts + city", cases, _alarms(cases, both)))
    return figures


def _alarms(cases: Cases, episodes: pd.DataFrame) -> Alarms:
    """Alerts outside all cases count too, unless the labels say nothing of that time."""
    spans = Spans.of(episodes["number"], episodes["started_s"], episodes["ended_s"])
    decided = Spans.of(episodes["number"], episodes["opened_s"], episodes["opened_s"]).start
    kept = spans.touches(cases.spans) | ~spans.touches(cases.unjudged)
    return Alarms(spans[kept], decided[kept], episodes["alarm"].to_numpy()[kept])
