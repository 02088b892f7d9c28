"""The yes-or-no search for one threshold, as a function of the answers so far.

The paper halves the range of scores, whose upper half holds a handful of readings and whose floor
flags half of them. This halves the number of readings flagged, on a log scale, so every question
has its five examples and none is spent on a threshold that nobody could want.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from kerbwatch.core.times import HOUR_S

EXAMPLES = 5
MAX_QUESTIONS = 5
MIN_SCORES = 50
_WIDEST_SHARE = 0.1
_NARROWEST = 2.0  # Readings flagged. Below `EXAMPLES`, so that the last no is to the very highest.
_APART_S = 12 * HOUR_S


@dataclass(frozen=True)
class Question:
    threshold: float
    flagged_share: float
    examples: list[int]  # Places among the scores, of readings that it only just flags.


class Search:
    def __init__(self, scores: np.ndarray, time_s: np.ndarray, present: float) -> None:
        """`present` is the threshold as it stands."""
        self._order = np.argsort(-scores, kind="stable")
        self._scores, self._time_s = scores[self._order], time_s[self._order]
        self._present = present
        # Wide enough that yes to everything always ends below the present threshold.
        widest = max(_WIDEST_SHARE * len(scores), 2 * (scores > present).sum(), 4 * EXAMPLES)
        self._widest = min(widest, (scores > scores.min(initial=np.inf)).sum())

    @property
    def possible(self) -> bool:
        return len(self._scores) >= MIN_SCORES and self._widest >= EXAMPLES

    def step(self, answers: Sequence[bool]) -> Question | float:
        """Return the next question, or the threshold if there is none left.

        That is the one of the last yes. After nothing but no, none of these readings is flagged.
        """
        fewest, most = _NARROWEST, float(self._widest)
        threshold = max(float(self._scores[0]), self._present)
        asked: set[int] = set()
        for number in range(MAX_QUESTIONS):
            middle = sqrt(fewest * most)
            flagged = self._with_ties(max(round(middle), EXAMPLES))
            if flagged in asked:
                break
            asked.add(flagged)
            question = self._question(flagged)
            if number == len(answers):
                return question
            if answers[number]:
                fewest, threshold = middle, question.threshold
            else:
                most = middle
        return threshold

    def _with_ties(self, flagged: int) -> int:
        return int((self._scores >= self._scores[flagged - 1]).sum())

    def _question(self, flagged: int) -> Question:
        """Take the examples from different anomalies, if enough lie near the threshold."""
        near = range(flagged - 1, max(flagged - 1 - max(flagged // 3, EXAMPLES), -1), -1)
        picked: list[int] = []
        for apart_s in (_APART_S, 1):
            for rank in near:
                if len(picked) < EXAMPLES and all(
                    abs(self._time_s[rank] - self._time_s[other]) >= apart_s for other in picked
                ):
                    picked.append(rank)
        picked.sort(key=lambda rank: self._time_s[rank])
        threshold = float(self._scores[flagged - 1 : flagged + 1].mean())
        return Question(threshold, flagged / len(self._scores), self._order[picked].tolist())
