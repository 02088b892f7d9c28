"""The rules that open a drop or a surge. They see nothing but the detectors' scores."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from kerbwatch.core.monitor import Scores


class Rule(NamedTuple):
    name: str
    detectors: tuple[str, ...]  # The first gives the side, and the time since which it has shown.
    holds: Callable[..., np.ndarray]  # Takes their scores.


def _adds_up(evidence: Scores) -> np.ndarray:
    """The evidence is past its threshold."""
    return evidence.score > evidence.threshold


def _gross(cusum: Scores, percentile: Scores, combined: Scores) -> np.ndarray:
    """One count is evidence enough, and is flagged by its weekly band and after drift."""
    flagged = (percentile.score > percentile.threshold) & (combined.score > combined.threshold)
    return flagged & (cusum.evidence["alone"] > cusum.threshold)


RULES = (
    Rule("nearly_empty", ("shortfall",), _adds_up),
    Rule("gross_count", ("cusum", "percentile", "combined"), _gross),
    Rule("off_profile", ("cusum",), _adds_up),
    Rule("below_peers", ("peer_cusum",), _adds_up),
)


class Trigger(NamedTuple):
    rule: Rule
    side: int  # -1 for a drop, 1 for a surge.
    since_s: float


def triggers(scores: Mapping[str, Scores]) -> dict[int, Trigger]:
    """Return the first rule that holds for each reading, by its place in the interval."""
    found: dict[int, Trigger] = {}
    for rule in RULES:
        if scores.keys() >= set(rule.detectors):
            first = scores[rule.detectors[0]].evidence
            for place in rule.holds(*map(scores.get, rule.detectors)).nonzero()[0].tolist():
                gains = first["gains"][place]
                column = int(gains.argmax())
                if gains[column] > 0 and place not in found:  # This count must add to it.
                    since_s = float(first["since_s"][place, column])
                    found[place] = Trigger(rule, 1 if column else -1, since_s)
    return found
