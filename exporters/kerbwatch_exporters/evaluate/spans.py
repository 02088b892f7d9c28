"""Stretches of time at many subjects, laid on one number line so that one search serves all."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_SUBJECT_BITS = 44
_LAST_MS = 2**43  # The year 2248. Times are cut to this, which keeps subjects far apart.


@dataclass(frozen=True)
class Spans:
    """Each is from `start` up to `end`, in milliseconds past its subject's place on the line."""

    start: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, subject: ArrayLike, start_s: ArrayLike, end_s: ArrayLike) -> "Spans":
        """Take subjects by number. An instant lasts a millisecond."""
        base = np.asarray(subject, np.int64) << _SUBJECT_BITS
        start, end = (
            base + (np.asarray(time_s, float) * 1000).round().clip(0, _LAST_MS).astype(np.int64)
            for time_s in (start_s, end_s)
        )
        return cls(start, np.maximum(end, start + 1))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: np.ndarray) -> "Spans":
        return Spans(self.start[rows], self.end[rows])

    def __add__(self, other: "Spans") -> "Spans":
        return Spans(np.r_[self.start, other.start], np.r_[self.end, other.end])

    @property
    def subject(self) -> np.ndarray:
        return self.start >> _SUBJECT_BITS

    @property
    def length_s(self) -> np.ndarray:
        return (self.end - self.start) / 1000

    def trimmed(self, share: float) -> "Spans":
        cut = ((self.end - self.start) * share).astype(np.int64)
        return Spans(self.start + cut, self.end - cut)

    def merged(self, gap_s: float = 0.0) -> "Spans":
        """Return them in order, with those joined that overlap or are at most `gap_s` apart."""
        if not len(self):
            return self
        order = np.argsort(self.start, kind="stable")
        start, reach = self.start[order], np.maximum.accumulate(self.end[order])
        first = np.r_[True, start[1:] - reach[:-1] > round(gap_s * 1000)]
        return Spans(start[first], reach[np.r_[first[1:], True]])

    def pairs(self, ordered: "Spans") -> tuple[np.ndarray, np.ndarray]:
        """Return the places, here and there, of all that overlap. `ordered` don't overlap."""
        first = np.searchsorted(ordered.end, self.start, "right")
        number = np.maximum(np.searchsorted(ordered.start, self.end, "left") - first, 0)
        here = np.repeat(np.arange(len(self)), number)
        return here, np.arange(len(here)) + np.repeat(first - (number.cumsum() - number), number)

    def touches(self, others: "Spans") -> np.ndarray:
        """Return which of these overlap any of the others."""
        others = others.merged()
        after = np.searchsorted(others.end, self.start, "right")
        return np.searchsorted(others.start, self.end, "left") > after
