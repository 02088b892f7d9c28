"""What a detector's fitter is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kerbwatch.core.bundle import Arrays
from kerbwatch.counts.detectors.cumulative import THRESHOLD
from kerbwatch.counts.expectation import Ranges, Smoothed
from kerbwatch_exporters.fit.counts.drift import Course
from kerbwatch_exporters.fit.counts.series import Local, Series


@dataclass(frozen=True)
class Past:
    """One sensor's sound readings, and what has been fitted on them before any detector is."""

    series: Series
    local: Local
    profile: np.ndarray
    course: Course
    smoothed: Smoothed
    ranges: Ranges
    peers: Sequence[Series]
    peer_ratios: Sequence[np.ndarray]  # The `log_ratio` of each of their readings.
    other_lanes: Sequence[Series] = ()  # Of its station,
    lanes_ahead: Sequence[Series] = ()  # and of the next one along its road.

    @property
    def mean_spread(self) -> float:
        return float(self.profile[:, 1].mean())

    @cached_property
    def ordinary(self) -> tuple[Series, Local]:
        """The readings without the holidays, which are no part of the usual week."""
        kept = ~self.local.holiday
        return self.series.only(kept), self.local.only(kept)


class Calibration(NamedTuple):
    threshold: float
    top_score: float  # The highest in the history.


Fit = tuple[Arrays, Calibration]  # The arrays are those that the detector's `shapes` names.
# Scores that are shares of a sensor's own limit mean the same at every sensor.
OVER_LIMIT = Calibration(THRESHOLD, THRESHOLD)
