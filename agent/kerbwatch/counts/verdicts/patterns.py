"""Raise `unusual_pattern` for a window or a peak of odd shape that no other alert explains."""

import numpy as np

from kerbwatch.alerts.episodes import Ending
from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import spell_duration
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.verdicts.sensors import PATTERN_CONCERN, SensorAlerts

_SUMMARIES = {
    "distribution": "Over the last {span}, the counts were spread unlike those of any similar day, "
    "at an ordinary level. Look for stop-and-go traffic, a signal fault or a failing detector.",
    "density": "This peak period ({span}) had a shape unlike that of recent days, at an ordinary "
    "level. Look for a peak that came early or late, or was interrupted.",
}


class Patterns:
    def __init__(self, sensors: list[str], window_s: int, alerts: SensorAlerts) -> None:
        size = len(sensors)
        self._sensors = sensors
        self._window_s = window_s
        self._alerts = alerts
        self._explained_s = np.full(size, -np.inf)  # When something else last accounted for it.
        self._odd_s = np.full(size, np.inf)  # When an open episode last showed.
        self.arrays = {"explained": self._explained_s, "odd": self._odd_s}

    def explain(self, now: Interval, explained: np.ndarray) -> None:
        rows = now.rows[explained]
        self._explained_s[rows] = np.maximum(self._explained_s[rows], now.end_s)

    def judge(self, now: Interval, scores: Scores, limits: np.ndarray) -> None:
        odd = (scores.score > limits) & (self._explained_s[now.rows] <= scores.time_s)
        for place in odd.nonzero()[0]:
            row = now.rows[place]
            repeated = "repeats" in scores.evidence and scores.evidence["repeats"][place] > 2
            if repeated and self._odd_s[row] == np.inf:
                continue  # It has been told, and is on its way to being the new pattern.
            self._odd_s[row] = now.end_s
            span = spell_duration(scores.evidence["span_s"][place])
            self._alerts.report(
                now.readings[place].sensor,
                "unusual_pattern",
                "minor",
                scores.time_s[place],
                now.end_s,
                _SUMMARIES[scores.detector].format(span=span),
                scores={scores.detector: float(scores.score[place])},
                details={"rule": "odd_shape", "detectors": [scores.detector]},
            )

    def expire(self, now: Interval) -> None:
        for row in (self._odd_s <= now.end_s - self._window_s).nonzero()[0]:
            # Sensors with another phase are in other batches, so those that are absent get longer.
            if row not in now.rows and self._odd_s[row] > now.end_s - 2 * self._window_s:
                continue
            sensor = self._sensors[row]
            ended_s, self._odd_s[row] = float(self._odd_s[row]), np.inf
            ending: Ending = "normal"
            summary = "The odd pattern has passed."
            if self._alerts.get(sensor):
                ending, summary = "handed_over", "Another alert now tells of this sensor."
            elif row not in now.rows:
                ending, summary = "data_lost", "Its counts have stopped coming."
            self._explained_s[row] = max(self._explained_s[row], ended_s)  # It has been told.
            self._alerts.resolve(
                sensor, now.end_s, summary, PATTERN_CONCERN, ending=ending, ended_s=ended_s
            )
