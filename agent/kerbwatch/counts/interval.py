"""One interval of a group's sensors, as the detectors and verdicts see it."""

from dataclasses import dataclass, field

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.core.readings import Count
from kerbwatch.counts.calendar import Moment


@dataclass(slots=True)
class Interval:
    """The arrays have an entry for each reading."""

    readings: list[Count]  # With their occupancy and speed, where those are sent.
    rows: np.ndarray  # The sensors' places in their group.
    time_s: np.ndarray
    end_s: float
    beat: int  # Of its end: see `gather`.
    moment: Moment
    slot: int  # Of the week.
    count: np.ndarray
    previous: np.ndarray  # The count before, `gap` intervals ago.
    awaited: np.ndarray  # False for a count that came in time by luck, and so is nobody's peer.
    sound: np.ndarray  # False where the sensor is faulty.
    doubt: np.ndarray  # Of the health rules, on the scale of `combined`.
    gap: np.ndarray  # How many intervals ago the sensor's last one ended; 1 if none is missing.
    usual: np.ndarray  # By the fitted week.
    expected: np.ndarray  # `usual`, after drift.
    former: np.ndarray  # What was expected before a lasting change; otherwise `expected`.
    spread: np.ndarray
    scale: np.ndarray  # See `combined.scale_of`.
    scores: dict[str, Scores] = field(default_factory=dict)  # By detector, as they are made.
