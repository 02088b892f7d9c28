"""One interval of a group's sensors, as the detectors and verdicts see it."""

from dataclasses import dataclass

import numpy as np

from kerbwatch.core.readings import Count
from kerbwatch.counts.calendar import Moment


@dataclass(slots=True)
class Interval:
    """The arrays have an entry for each reading."""

    readings: list[Count]
    rows: np.ndarray  # The sensors' places in their group.
    end_s: float
    moment: Moment
    count: np.ndarray
    sound: np.ndarray  # False where the sensor is faulty.
    doubt: np.ndarray  # Of the health rules, on the scale of `combined`.
    gap: np.ndarray  # How many intervals ago the sensor's last one ended; 1 if none is missing.
    usual: np.ndarray  # By the fitted week.
    expected: np.ndarray  # `usual`, after drift.
    former: np.ndarray  # What was expected before a lasting change; otherwise `expected`.
    spread: np.ndarray
    scale: np.ndarray  # See `combined.scale_of`.
