"""Replay a labelled period, measure every method on it, and say what was left out."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
import pandas as pd
from msgspec import Struct

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import InputError, printable
from kerbwatch.core.times import format_utc
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch.counts.model import read_models
from kerbwatch.pipeline.pipeline import Settings
from kerbwatch_exporters.evaluate.cases import (
    Cases,
    build_cases,
    bus_trips,
    count_intervals,
    place_trips,
)
from kerbwatch_exporters.evaluate.labels import EVERY, Names
from kerbwatch_exporters.evaluate.methods import (
    measure_baselines,
    measure_detector,
    measure_episodes,
)
from kerbwatch_exporters.evaluate.metrics import Figures, ranked_groups
from kerbwatch_exporters.fit.models import PERIOD_SECTION, FittedPeriod
from kerbwatch_exporters.history.cells import counted, listed
from kerbwatch_exporters.history.tables import History
from kerbwatch_exporters.replay.recording import record

VERSION = 1
_BUS_DETECTORS = ("delay", "trip")


class Part(Struct, frozen=True, kw_only=True):
    """The figures for counts, or for buses."""

    subjects: int
    subjects_averaged: int | None  # For AUC and F1. None where all cases are taken together.
    cases: int
    anomalous_cases: int
    events: int
    methods: list[Figures]


class Evaluation(Struct, frozen=True, kw_only=True):
    version: int = VERSION
    start: str
    end: str
    counts: Part | None
    buses: Part | None
    notes: list[str]  # What was left out, and why.


@dataclass(frozen=True, kw_only=True)
class Scope:
    from_s: float = -inf
    until_s: float = inf
    unlabelled: str | None = None  # "skip" or "normal". None skips sensors, and not vehicles.


def names_in(history: History, bundle: Bundle) -> Names:
    named = {sensor.id: sensor.name for sensor in read_models(bundle)[0].sensors if sensor.name}
    return Names({*history.counts["sensor"].unique(), *history.fixes["vehicle"].unique()}, named)


def evaluate(
    history: History, bundle: Bundle, settings: Settings, labels: pd.DataFrame, scope: Scope
) -> Evaluation:
    """`labels` is `Labels.rows`. The history before the period serves to fit the baselines."""
    notes: list[str] = []
    history = history.between(until_s=scope.until_s)
    from_s = _start_of_period(history, bundle, scope.from_s, notes)
    live = history.between(from_s)
    if not len(live.counts) + len(live.fixes):
        raise InputError("There are no readings to evaluate. Check the files, --from and --until.")
    intervals, trips = count_intervals(live.counts), bus_trips(live.fixes)
    both = pd.concat([intervals[["start_s", "end_s"]], trips[["start_s", "end_s"]]])
    period_s = float(both["start_s"].min()), float(both["end_s"].max())
    labels = place_trips(labels, bus_trips(history.fixes), notes)
    steps_s = {s.id: float(s.step_s) for s in read_models(bundle)[0].sensors if not s.foreign}

    sensors, vehicles = (sorted(rows["subject"].unique()) for rows in (intervals, trips))
    _note_strangers(labels, [*sensors, *vehicles], notes)
    if unfitted := [sensor for sensor in sensors if sensor not in steps_s]:
        lost = counted(int(labels["subject"].isin(unfitted).sum()), "label")
        notes.append(f"Left out {_named(unfitted, 'sensor')} with no model, and their {lost}.")
    sensors = [sensor for sensor in sensors if sensor in steps_s]
    of_buses = labels[labels["subject"] != EVERY] if sensors else labels

    def cases_of(
        readings: pd.DataFrame, rows: pd.DataFrame, subjects: list[str], buses: bool
    ) -> Cases | None:
        chosen = _labelled(subjects, rows, scope, buses, notes)
        cases = (
            build_cases(readings, rows, chosen, period_s, notes, buses=buses) if chosen else None
        )
        return cases if cases and len(cases.spans) else None

    counts, buses = (
        cases_of(intervals, labels, sensors, False),
        cases_of(trips, of_buses, vehicles, True),
    )
    if not any(cases and len(cases.events) for cases in (counts, buses)):
        period = " to ".join(map(format_utc, period_s))
        lead = f"No labelled anomaly can be evaluated, from {period}. Check the labels and --from."
        raise InputError("\n  ".join([lead, *notes]))

    live = live if counts else replace(live, counts=History().counts)
    live = live if buses else replace(live, fixes=History().fixes)
    subjects = dict.fromkeys(s for cases in (counts, buses) if cases for s in cases.subjects)
    recording = record(live, bundle, settings, subjects, ["span_s"])
    for cause, number in recording.unscored.items():
        if number:
            notes.append(f"{counted(number, 'reading')} got no score: {cause.replace('_', ' ')}.")

    def part(cases: Cases, lane: str, detectors: tuple[str, ...], others: list[Figures]) -> Part:
        episodes = recording.episodes[recording.episodes["concern"].str.startswith(lane)]
        methods = measure_episodes(cases, episodes, period_s[1])
        steps = {} if cases.pooled else steps_s
        methods += [measure_detector(name, cases, recording, steps) for name in detectors]
        return Part(
            subjects=len(np.unique(cases.spans.subject)),
            subjects_averaged=None if cases.pooled else len(ranked_groups(cases)),
            cases=len(cases.spans),
            anomalous_cases=int(cases.anomalous.sum()),
            events=len(cases.events),
            methods=methods + others,
        )

    baselines = []
    if counts and (history.counts["time_s"] < from_s).any():
        baselines = measure_baselines(counts, history.counts, from_s, bundle.timezone)
    elif counts:
        notes.append(
            "Left out the baselines, which are fitted on the counts before --from: there are none. "
            "Give the earlier files too, and --from."
        )
    in_order = ("combined", *(name for name in DETECTORS if name != "combined"))
    return Evaluation(
        start=format_utc(period_s[0]),
        end=format_utc(period_s[1]),
        counts=part(counts, "counts", in_order, baselines) if counts else None,
        buses=part(buses, "fixes", _BUS_DETECTORS, []) if buses else None,
        notes=notes,
    )


def _start_of_period(history: History, bundle: Bundle, from_s: float, notes: list[str]) -> float:
    """Without --from, begin where the fitted history ended, if the files go on from there."""
    fitted = bundle.section(PERIOD_SECTION, FittedPeriod)
    if fitted is None:
        return from_s
    times_s = np.r_[history.counts["time_s"], history.fixes["time_s"]]
    if from_s == -inf and times_s.min(initial=inf) <= fitted.last_s < times_s.max(initial=-inf):
        notes.append("Left out the time that the bundle was fitted on; see --from.")
        return float(times_s[times_s > fitted.last_s].min())
    if ((times_s >= max(from_s, fitted.first_s)) & (times_s <= fitted.last_s)).any():
        notes.append(
            f"These figures may flatter: the bundle was fitted on readings up to "
            f"{format_utc(fitted.last_s)}, so it may have seen these. Use `fit --until` and --from."
        )
    return from_s


def _note_strangers(labels: pd.DataFrame, subjects: list[str], notes: list[str]) -> None:
    strangers = labels["subject"][~labels["subject"].isin([*subjects, EVERY])]
    if len(strangers):
        notes.append(
            f"Left out {counted(len(strangers), 'label')} of "
            f"{listed([repr(printable(name, 60)) for name in strangers.unique()])}, which the "
            f"files don't have in this period. They have {listed([*map(repr, subjects)], 3)}."
        )


def _labelled(
    subjects: list[str], labels: pd.DataFrame, scope: Scope, buses: bool, notes: list[str]
) -> list[str]:
    named = set(labels["subject"].unique())
    labelled = [subject for subject in subjects if subject in named or EVERY in named]
    # People label the sensors that they watch, but of buses only those that met with trouble.
    noun, default = ("vehicle", "normal") if buses else ("sensor", "skip")
    if labelled and (scope.unlabelled or default) == "normal":
        return subjects
    if len(labelled) < len(subjects):
        others = sorted(set(subjects) - named)
        advice = " If nothing happened there, give --unlabelled normal to count their false alerts."
        notes.append(f"Left out {_named(others, noun)} with no label.{advice * bool(labelled)}")
    return labelled


def _named(subjects: list[str], noun: str) -> str:
    return f"{counted(len(subjects), noun)} ({listed([printable(s, 60) for s in subjects], 4)})"
