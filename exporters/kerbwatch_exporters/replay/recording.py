"""Replay a history, and keep its scores and episodes as tables."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from kerbwatch.alerts.episodes import Alert
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import DAY_S
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.history.tables import History
from kerbwatch_exporters.replay.feed import replay_alerts
from kerbwatch_exporters.terminal.progress import progress_bars

MONTH_S = 30.4 * DAY_S
_EPISODE_TYPES = {
    **dict.fromkeys(("subject", "concern", "kind"), "str"),
    **dict.fromkeys(("started_s", "opened_s", "ended_s"), "float64"),
}
_PIECES_AT_ONCE = 5000


@dataclass(frozen=True)
class Recording:
    scores: dict[str, pd.DataFrame]  # By detector: subject, time_s, score, threshold, evidence.
    episodes: pd.DataFrame  # As opened. `ended_s` is infinite for one that is still open.
    unscored: dict[str, int]  # Readings kept from the detectors, by cause.


def record(
    history: History,
    bundle: Bundle,
    settings: Settings,
    subjects: Collection[str] = (),
    evidence: Collection[str] = (),
) -> Recording:
    """Keep every episode, and these subjects' scores with the evidence of these names."""
    sink = _ScoreTables(list(subjects), evidence)
    pipeline = Pipeline(bundle, settings, sink.take if len(subjects) else None)
    with progress_bars() as progress:
        task = progress.add_task("Replaying", total=len(history))
        episodes = _episodes(replay_alerts(history, pipeline, partial(progress.advance, task)))
    return Recording(sink.tables(), episodes, pipeline.unscored())


def _episodes(alerts: Iterable[Alert]) -> pd.DataFrame:
    rows: dict[str, list[object]] = {}
    for alert in alerts:
        found = alert.finding
        if alert.change == "opened":
            names = [found.subject, found.concern, found.kind]
            rows[alert.episode] = [*names, found.started_s, alert.time_s, np.inf]
        elif alert.change == "resolved":
            rows[alert.episode][-1] = alert.ended_s
    return pd.DataFrame(rows.values(), columns=list(_EPISODE_TYPES)).astype(_EPISODE_TYPES)


class _ScoreTables:
    def __init__(self, subjects: list[str], evidence: Collection[str]) -> None:
        self._codes = {subject: code for code, subject in enumerate(subjects)}
        self._evidence = evidence
        self._headings: dict[str, list[str]] = {}
        self._pieces: dict[str, list[np.ndarray]] = defaultdict(list)
        self._blocks: dict[str, list[np.ndarray]] = defaultdict(list)

    def take(self, scores: Scores) -> None:
        seen = {name: scores.evidence[name] for name in self._evidence if name in scores.evidence}
        self._headings[scores.detector] = ["subject", "time_s", "score", "threshold", *seen]
        codes = [self._codes.get(subject, -1) for subject in scores.subjects]
        piece = np.array([codes, scores.time_s, scores.score, scores.threshold, *seen.values()])
        pieces = self._pieces[scores.detector]
        pieces.append(piece[:, (piece[0] >= 0) & ~np.isnan(piece[2])])
        if len(pieces) == _PIECES_AT_ONCE:  # A small array weighs more than its numbers.
            self._blocks[scores.detector].append(np.concatenate(pieces, 1))
            pieces.clear()

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        for detector, headings in self._headings.items():
            pieces = self._blocks.pop(detector, []) + self._pieces.pop(detector)
            columns = dict(zip(headings, np.concatenate(pieces, 1), strict=True))
            codes = columns["subject"].astype(np.int32)
            columns["subject"] = pd.Categorical.from_codes(codes, list(self._codes))
            tables[detector] = pd.DataFrame(columns, copy=False)
        return tables
