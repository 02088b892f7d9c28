"""Measure one method's scores, or the alerts, against labelled cases.

A case that a method didn't score is taken as not flagged, so all are judged on the same cases.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import Struct
from scipy.stats import rankdata

from kerbwatch_exporters.evaluate.cases import Cases
from kerbwatch_exporters.evaluate.spans import Spans
from kerbwatch_exporters.replay.recording import MONTH_S

_JITTER = 0.1  # The share at either end of a score's interval that may stray into the next.
_MOST_OF_THE_CITY = 0.5


class Figures(Struct, frozen=True, kw_only=True):
    """None is a figure that the method or the labels can't give."""

    name: str
    kind: str  # "detector", "baseline" or "alerts".
    auc: float | None = None
    f1_best: float | None = None
    f1_own: float | None
    pooled_precision: float | None
    pooled_recall: float | None
    pooled_f1: float | None
    events_caught: int
    median_delay_s: float | None
    alerts: int
    false_alerts: int
    false_alerts_per_month: float | None  # Per subject, in a month of readings.
    flagged_share: float
    scored_share: float | None = None


@dataclass(frozen=True)
class Alarms:
    """When a method said that something was wrong. One alarm may cover many subjects."""

    spans: Spans
    decided: np.ndarray  # When it could say so, on the spans' line.
    alarm: np.ndarray  # Which alarm each span is part of.


def measure_scores(name: str, kind: str, cases: Cases, spans: Spans, ratio: np.ndarray) -> Figures:
    """Take each score over its threshold, for a span at whose end it is known."""
    scores = np.full(len(cases.spans), -np.inf)
    here, there = spans.trimmed(_JITTER).pairs(cases.spans)
    np.maximum.at(scores, there, ratio[here])
    judged = np.zeros(len(spans), bool)
    judged[here] = True
    flags = spans[judged & (ratio > 1)]
    runs = flags.merged(cases.run_gap_s)
    alarms = Alarms(flags.trimmed(_JITTER), flags.end, np.searchsorted(runs.end, flags.end))
    groups = [(scores[rows], cases.anomalous[rows]) for rows in ranked_groups(cases)]
    return Figures(
        name=name,
        kind=kind,
        auc=_mean([auc(*group) for group in groups]),
        f1_best=_mean([best_f1(*group) for group in groups]),
        scored_share=float(np.mean(scores > -np.inf)),
        **_of_decisions(cases, scores > 1, alarms),
    )


def measure_alerts(name: str, cases: Cases, alarms: Alarms) -> Figures:
    flagged = cases.spans.touches(alarms.spans)
    return Figures(name=name, kind="alerts", **_of_decisions(cases, flagged, alarms))


def ranked_groups(cases: Cases) -> list[slice]:
    """Return the runs of cases that AUC and F1 are averaged over: those with both labels."""
    subject = cases.spans.subject * (not cases.pooled)
    edges = np.r_[0, np.flatnonzero(np.diff(subject)) + 1, len(subject)].tolist()
    groups = map(slice, edges, edges[1:])
    return [rows for rows in groups if 0 < cases.anomalous[rows].sum() < rows.stop - rows.start]


def auc(scores: np.ndarray, anomalous: np.ndarray) -> float:
    """Return the chance that an anomaly outscores a normal case. A tie counts as half."""
    positives = int(anomalous.sum())
    wins = rankdata(scores)[anomalous].sum() - positives * (positives + 1) / 2
    return float(wins / positives / (len(scores) - positives))


def best_f1(scores: np.ndarray, anomalous: np.ndarray) -> float:
    """Return the F1 of the best threshold, which can't split equal scores or flag the unscored."""
    order = np.argsort(-scores, kind="stable")
    falling = scores[order]
    f1 = 2 * anomalous[order].cumsum() / (np.arange(1, len(order) + 1) + anomalous.sum())
    return float(f1[falling > np.r_[falling[1:], -np.inf]].max(initial=0.0))


def _f1(flagged: np.ndarray, anomalous: np.ndarray) -> float | None:
    return _share(2 * (flagged & anomalous).sum(), flagged.sum() + anomalous.sum())


def _of_decisions(cases: Cases, flagged: np.ndarray, alarms: Alarms) -> dict[str, Any]:
    anomalous, events = cases.anomalous, cases.events
    if cases.pooled:
        # A bus is judged as it goes, so a flag any time up to the end of its trip is a catch.
        here, there = events.pairs(cases.spans)
        end = events.end.copy()
        np.maximum.at(end, here, cases.spans.end[there])
        events = Spans(events.start, np.minimum(end, np.r_[events.start[1:], end[-1:]]))
    here, there = alarms.spans.pairs(events)
    first = np.full(len(events), np.iinfo(np.int64).max)
    np.minimum.at(first, there, alarms.decided[here])
    caught = np.unique(there)
    delays_s = (first - events.start)[caught].clip(0) / 1000

    _, alarm = np.unique(alarms.alarm, return_inverse=True)
    true = alarms.spans.touches(cases.events + cases.spans[anomalous])
    false = np.bincount(alarm, true) == 0
    # An alert for the whole city is true only if the labels say that most of it changed.
    shared = np.bincount(alarm[np.unique(alarm << 20 | alarms.spans.subject, return_index=True)[1]])
    false |= (shared > 1) & (np.bincount(alarm, true) < _MOST_OF_THE_CITY * shared)
    hits = (flagged & anomalous).sum()
    return {
        "f1_own": _mean([_f1(flagged[rows], anomalous[rows]) for rows in ranked_groups(cases)]),
        "pooled_precision": _share(hits, flagged.sum()),
        "pooled_recall": _share(hits, anomalous.sum()),
        "pooled_f1": _f1(flagged, anomalous),
        "events_caught": len(caught),
        "median_delay_s": float(np.median(delays_s)) if len(caught) else None,
        "alerts": len(false),
        "false_alerts": int(false.sum()),
        "false_alerts_per_month": _share(false.sum(), cases.spans.length_s.sum() / MONTH_S),
        "flagged_share": float(flagged.mean()),
    }


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _mean(values: list[Any]) -> float | None:
    return float(np.mean(values)) if values else None
