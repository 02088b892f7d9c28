"""What every count detector is. `kerbwatch.counts.detectors` says how to add one."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.memory import PastWindows
from kerbwatch.counts.sensor import GroupModel

Shapes = dict[str, tuple[int, ...]]


class Detector(ABC):
    """Scores the sensors of one group, an interval at a time. Higher is stranger.

    All that it remembers is in `running`, `learnt` and `past`, and is changed in place. Those are
    stored under their keys, so a key must be unique among the detectors, and never be renamed.
    """

    name: ClassVar[str]
    question: ClassVar[str]  # What its score answers, as a report puts it.
    per_count: ClassVar[bool] = True  # Otherwise it scores a window of counts, at its end.
    judges_count: ClassVar[bool] = False  # If so, a tuned threshold says which counts are evidence.
    explains_counts: ClassVar[bool] = (
        False  # If so, it runs before any count is smoothed or judged.
    )

    def __init__(self, model: GroupModel) -> None:
        self.step_s, self.arrays = model.step_s, model.arrays
        self.running: dict[str, np.ndarray] = {}  # Outlives a new fit. The last axis is by sensor.
        self.learnt: dict[str, np.ndarray] = {}  # Holds only until the sensor is fitted again.
        self.past: PastWindows | None = None

    @staticmethod
    @abstractmethod
    def shapes(step_s: int) -> Shapes:
        """Return the shape of each array that its fitter gives for one sensor."""

    @abstractmethod
    def score(self, now: Interval, thresholds: np.ndarray) -> Scores | None:
        """Take an interval. Return a score or NaN for each reading, or None if none is due."""

    def scored(
        self, now: Interval, score: np.ndarray, thresholds: np.ndarray, **evidence: np.ndarray
    ) -> Scores:
        """Return the scores of an interval's own readings, with what a plot of them shows."""
        return Scores(self.name, (), now.time_s, score, thresholds, evidence)
