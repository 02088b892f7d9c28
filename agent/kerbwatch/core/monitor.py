"""What the pipeline asks of the part that follows one kind of reading: counts, fixes or tallies.

A monitor does no I/O and reads no clock. The same calls give the same alerts, with or without a
`snapshot` and `restore` between any two of them. In return the pipeline promises that:

- a subject's readings come in strictly rising time, though one subject may lag others by days
  (tallies alone come in any order, and with repeats);
- readings from a wild clock are kept away, and so are subjects beyond the cap;
- time goes back only if the clocks really do. Each subject that is ahead is then forgotten, and
  after that `advance` gives its source's earlier time.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np
from msgspec import Struct

from kerbwatch.core.state import State

R_contra = TypeVar("R_contra", contravariant=True)


class Scores(Struct, frozen=True):
    """One detector's scores, a row per subject. Higher is stranger; NaN means no score."""

    detector: str
    subjects: Sequence[str]
    time_s: np.ndarray
    score: np.ndarray
    threshold: np.ndarray
    evidence: dict[str, np.ndarray] = {}  # For plots; a row per subject.


ScoreSink = Callable[[Scores], None]


class Monitor(Protocol[R_contra]):
    def knows(self, subject: str) -> bool:
        """Whether the bundle has a model of this subject, which exempts it from the cap."""

    def span_s(self, reading: R_contra) -> float:
        """How long after its `time_s` a reading is complete; 0 for an instant, or if unknown."""

    def observe(self, reading: R_contra, source: str) -> None:
        """Take a reading. This is the hot path."""

    def advance(self, source: str, now_s: float) -> None:
        """Note that the bulk of a source's senders have reached `now_s`, perhaps after a gap.

        It follows the `observe` that moved the watermark, so up to half of the senders may be
        yet to report for `now_s`.
        """

    def settle(self, source: str, now_s: float, quiet_s: float) -> None:
        """Close what is overdue, as a source at `now_s` has sent nothing for `quiet_s`.

        The daemon calls this after each grace period of quiet, and `replay` once at the end.
        """

    def silence_limit_s(self, source: str) -> float | None:
        """How long the whole source may now be quiet before that is a fault; None for any time."""

    def forget(self, subject: str, now_s: float) -> None:
        """Drop all that is held on a subject but what its model has learnt; resolve its alerts."""

    def snapshot(self) -> State:
        """Return all that has been learnt, in pieces that change independently."""

    def restore(self, state: State) -> None:
        """Take up a snapshot, before any other call. Bundle and settings may have changed since."""
