"""One interval of a group's sensors, as the detectors and verdicts see it."""

from dataclasses import dataclass, field

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.core.readings import Count
from kerbwatch.counts.calendar import Moment
from kerbwatch.counts.expectation import Ranges, Smoothed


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
    after_gap: np.ndarray  # Where that is so long that earlier evidence is another matter.
    usual: np.ndarray  # By the fitted week.
    expected: np.ndarray  # `usual`, after drift.
    former: np.ndarray  # What was expected before a lasting change; otherwise `expected`.
    spread: np.ndarray
    scale: np.ndarray  # See `combined.scale_of`.
    held: np.ndarray  # Where the count is neither evidence, nor a vote, nor learnt from.
    new_level: np.ndarray  # Where an alert of the last months ended as the sensor's new level.
    smoothed: Smoothed = field(init=False)
    ranges: Ranges = field(init=False)
    city_alerted: bool = False
    # At sensors with thresholds that a person has set: the counts that those flag, and the others.
    confirmed: np.ndarray | None = None
    dismissed: np.ndarray | None = None
    scores: dict[str, Scores] = field(default_factory=dict)  # By detector, as they are made.

    def take_tuned(self, tuned: np.ndarray, flagged: np.ndarray) -> None:
        """Note which counts a detector flags, at the sensors where a person has tuned it."""
        confirmed, dismissed = tuned & flagged, tuned
        if self.confirmed is not None and self.dismissed is not None:
            confirmed, dismissed = confirmed | self.confirmed, dismissed | self.dismissed
        self.confirmed, self.dismissed = confirmed, dismissed & ~confirmed
