"""Open a sensor's drop or surge when a rule holds, and end it for a stated reason.

Invariants:
- Only normal counts end one as `normal`: see `anomaly`.
- A fault takes the episode over while it lasts, and hands it back if the road is still affected.
"""

from collections.abc import Callable
from math import exp
from typing import Any

import numpy as np

from kerbwatch.alerts.episodes import Ending
from kerbwatch.core.times import DAY_S, spell_duration
from kerbwatch.counts.constants import CALM_S, ERRATIC, ERRATIC_S, LASTING_S, LEAST_CHANGE
from kerbwatch.counts.health import FULL_DOUBT
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.verdicts.anomaly import Anomaly
from kerbwatch.counts.verdicts.rules import Trigger, triggers
from kerbwatch.counts.verdicts.sensors import SensorAlerts

NEW_LEVEL = "This lasting change is now taken as the new normal level."
_ENDINGS: dict[Ending, str] = {
    "normal": "Traffic is back to normal, after {lasted}.",
    "new_level": f"Traffic has been different for {{lasted}}. {NEW_LEVEL}",
    "handed_over": "After {lasted}, traffic here differs no more than it does across the city. It "
    "is not normal yet: the city-wide alert tells of that.",
}


class Flow:
    def __init__(
        self,
        step_s: int,
        rows: dict[str, int],
        alerts: SensorAlerts,
        announce: Callable[[Interval, int, Anomaly], None],
        latest: Callable[[Interval, int], dict[str, Any]],
    ) -> None:
        """`announce` reports an anomaly, and `latest` gives the figures for its last event."""
        self._step_s, self._rows = step_s, rows
        self._alerts, self._announce, self._latest = alerts, announce, latest
        self.anomalies: dict[str, Anomaly] = {}
        self._tally = np.zeros((2, len(rows)))  # Of recent anomalies, and when the last one began.
        self.new_level_s = np.full(len(rows), -np.inf)  # When an alert last ended so.
        self.arrays = {"tally": self._tally, "new_level": self.new_level_s}

    def judge(self, now: Interval, places: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
        """Take an interval. Return which sensors have an anomaly, and which a lasting one."""
        found = triggers(now.scores)
        for place, trigger in found.items():
            if not now.held[place]:
                self._open(now, place, trigger)
        troubled, lasting = np.zeros(len(places), bool), np.zeros(len(places), bool)
        for sensor, anomaly in list(self.anomalies.items()):
            if (at := places.get(sensor)) is not None:
                self._follow(now, at, anomaly, at in found)
                troubled[at], lasting[at] = True, anomaly.watched_s > LASTING_S
        for sensor in [s for s in self._alerts.mended if s in places and s not in self.anomalies]:
            # A sensor that comes back to an empty road waits for the rules, or for traffic.
            if now.sound[places[sensor]] and not now.ranges.deep[places[sensor]]:
                self._alerts.resolve_mended(sensor, now.end_s)
        return troubled, lasting

    def end(self, sensor: str, at_s: float, summary: str, ending: Ending, **latest: Any) -> None:
        """Forget a sensor's anomaly, and resolve its episode unless a fault has that."""
        anomaly = self.anomalies.pop(sensor, None)
        if anomaly and ending == "new_level":
            self.new_level_s[self._rows[sensor]] = at_s
        if anomaly and anomaly.announced and not self._alerts.is_faulty(sensor):
            self._alerts.resolve(
                sensor, at_s, summary, ending=ending, ended_s=anomaly.odd_s, **latest
            )

    def level_jumped(self, sensor: str, jump: float, days: int, at_s: float) -> None:
        """End an anomaly whose own days have made a new level. A younger one goes on."""
        anomaly = self.anomalies.get(sensor)
        if anomaly and anomaly.side * (jump - 1) > 0:
            anomaly.level_moved = True
            if anomaly.watched_s > (days - 1) * DAY_S:
                way = "higher" if jump > 1 else "lower"
                summary = f"Traffic has stayed about {abs(jump - 1):.0%} {way} for {days} days."
                self.end(sensor, at_s, f"{summary} {NEW_LEVEL}", "new_level")

    def model_changed(self, ratios: np.ndarray) -> None:
        """Take the new expected levels over the old: a fit may have learnt an open anomaly."""
        for sensor, anomaly in self.anomalies.items():
            if anomaly.side * (ratios[self._rows[sensor]] - 1) > LEAST_CHANGE:
                anomaly.level_moved = True

    def older_than(self, days: int) -> list[str]:
        """Return the sound sensors whose anomaly has been watched for that long."""
        return [
            sensor
            for sensor, anomaly in self.anomalies.items()
            if anomaly.watched_s > days * DAY_S and not self._alerts.is_faulty(sensor)
        ]

    def _open(self, now: Interval, place: int, trigger: Trigger) -> None:
        sensor, side = now.readings[place].sensor, trigger.side
        anomaly = self.anomalies.get(sensor)
        if anomaly and anomaly.erratic:
            anomaly.calm_s = 0.0
        if anomaly and anomaly.side == side:
            return
        ratio = now.smoothed.one(place).ratio()
        if anomaly and anomaly.erratic:
            anomaly.side, anomaly.ratio, anomaly.rule = side, ratio, trigger.rule.name
            return
        summary = f"Traffic has swung to well {'above' if side > 0 else 'below'} normal."
        self.end(sensor, now.end_s, f"{summary} Another alert tells of that.", "handed_over")
        erratic = self._tally_up(self._rows[sensor], now.end_s) >= ERRATIC
        self.anomalies[sensor] = Anomaly(
            side, trigger.since_s, now.end_s, ratio, erratic=erratic, rule=trigger.rule.name
        )

    def _tally_up(self, row: int, now_s: float) -> float:
        number, last_s = self._tally[:, row].tolist()
        number = 1 + number * exp(min(last_s - now_s, 0.0) / ERRATIC_S)
        self._tally[:, row] = number, now_s
        return float(number)

    def _follow(self, now: Interval, place: int, anomaly: Anomaly, triggered: bool) -> None:
        sensor, alerts = now.readings[place].sensor, self._alerts
        if anomaly.announced and alerts.get(sensor) is None:  # It was resolved from outside.
            del self.anomalies[sensor]
            return
        faulty = alerts.is_faulty(sensor)
        if now.doubt[place] >= FULL_DOUBT and not now.sound[place]:
            if not faulty and now.count[place] != 0:  # Its fault is muted. Zeros may be a closure.
                summary = "Its readings can no longer be trusted."
                self.end(sensor, now.end_s, summary, "data_lost")
            return
        if now.moment.clocks_changing and not triggered:
            return
        ending = anomaly.follow(now, place, self._step_s, triggered)
        needed_s = CALM_S if faulty or sensor in alerts.mended else anomaly.calm_needed_s
        if anomaly.odd_s == now.end_s and not faulty and not now.held[place]:
            self._announce(now, place, anomaly)
            anomaly.announced = alerts.get(sensor) is not None
        elif ending and anomaly.calm_s >= needed_s:
            self._recover(now, place, anomaly, ending)

    def _recover(self, now: Interval, place: int, anomaly: Anomaly, ending: Ending) -> None:
        sensor, lasted = now.readings[place].sensor, spell_duration(anomaly.lasted_s)
        if sensor in self._alerts.mended:  # Its episode is still the fault's, and ends as that.
            del self.anomalies[sensor]
            return
        summary = _ENDINGS[ending].format(lasted=lasted)
        at_s = now.readings[place].time_s + self._step_s
        self.end(sensor, at_s, summary, ending, **self._latest(now, place))
