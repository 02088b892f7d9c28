"""Decide when something is happening at a sensor, and when it is over.

Evidence for a drop and for a surge each add up, as a CUSUM, until one passes the sensor's limit.
The incident ends after a calm spell, which is longer for a long incident. Hours too quiet to show
whether it goes on count for little, so a closure of several days is one episode.
"""

from collections.abc import Callable
from math import exp, sqrt
from typing import Any

import numpy as np
from msgspec import Struct

from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S, spell_duration
from kerbwatch.counts.calendar import QUARTER_S
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.verdicts.evidence import ALLOWANCE, Footing, deviation_for, gain_of
from kerbwatch.counts.verdicts.sensors import SensorAlerts

_SIDES = np.array([[-1.0], [1.0]])
_CALM_S, _MAX_CALM_S = 60 * MINUTE_S, 8 * HOUR_S
_STILL_ODD = 1.5
_LONG_S = 8 * HOUR_S  # A deep incident this long is taken to go on through the night.
_LASTING_S = 20 * HOUR_S
# A sensor with this many incidents in about this long is erratic: its next ones are made one.
_ERRATIC, _ERRATIC_S, _ERRATIC_CALM_S = 5.0, 3 * DAY_S, DAY_S / 2
_FORGET_S = 3 * HOUR_S  # Evidence doesn't outlast a gap this long.


class Incident(Struct, array_like=True, gc=False):
    side: int  # -1 for a drop, 1 for a surge.
    started_s: float
    odd_s: float  # When it last showed.
    ratio: float  # Of its counts to those expected.
    calm_s: float = 0.0
    watched_s: float = 0.0  # Its length, less any gaps.
    grade: int = 0  # Of severity, which never falls.
    announced: bool = False
    erratic: bool = False


class Flow:
    def __init__(self, step_s: int, limits: np.ndarray, alerts: SensorAlerts) -> None:
        self._step_s = step_s
        self._limits = limits
        self._alerts = alerts
        self._evidence = np.zeros_like(limits)
        self._since_s = np.zeros_like(limits)
        self.incidents: dict[str, Incident] = {}
        self._tally = np.zeros_like(limits)  # Of recent incidents, and when the last one began.
        self.arrays = {"evidence": self._evidence, "since": self._since_s, "tally": self._tally}

    def insist(self, now: Interval, deviation: np.ndarray, flagged: np.ndarray) -> np.ndarray:
        """Return the deviation by which tuned thresholds decide: half an hour of flags opens."""
        side = np.where(now.count < now.expected, -1, 1)
        limits = np.where(side < 0, *self._limits.take(now.rows, 1))
        needed = deviation_for(0.51 * limits * min(self._step_s / QUARTER_S, 1.0), self._step_s)
        return side * np.maximum(np.abs(deviation), needed) * flagged

    def judge(
        self,
        now: Interval,
        places: dict[str, int],
        on: Footing,
        deviation: np.ndarray,
        announce: Callable[[int, Incident], None],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weigh an interval. Return which sensors are in trouble, and which have been for long."""
        rows, step_s = now.rows, self._step_s
        before = self._evidence.take(rows, 1) * ((now.gap - 1) * step_s < _FORGET_S)
        gain = gain_of(_SIDES * deviation, step_s)
        # A trace of evidence before a sharp change doesn't date it.
        begun = before > np.maximum(gain, 0.0) / 4
        since_s = np.where(begun, self._since_s.take(rows, 1), now.end_s - step_s)
        evidence = before + gain
        limits = self._limits.take(rows, 1)
        evidence = np.minimum(np.maximum(evidence, 0.0), limits) * now.sound
        self._evidence[:, rows] = evidence
        self._since_s[:, rows] = since_s
        share = evidence / limits
        troubled = share.max(0) > 0.5
        lasting = np.zeros(len(rows), bool)

        for surge, place in zip(*(share >= 1).nonzero(), strict=True):
            sensor, side = now.readings[place].sensor, 1 if surge else -1
            incident = self.incidents.get(sensor)
            turned = incident and incident.side != side and side * deviation[place] > ALLOWANCE
            if incident and incident.erratic:
                incident.calm_s = 0.0
            elif incident is None or turned:
                summary = f"Traffic has swung to well {'above' if surge else 'below'} normal."
                self.end(sensor, rows[place], now.end_s, summary)
                started_s = float(since_s[surge, place])
                incident = Incident(side, started_s, now.end_s, _ratio(on, place))
                incident.erratic = self._tally_up(rows[place], now.end_s) >= _ERRATIC
                self.incidents[sensor] = incident
        for sensor, incident in list(self.incidents.items()):
            at = places.get(sensor)
            if at is None:
                continue
            finding = self._alerts.get(sensor)
            taken_over = finding.kind == "sensor_fault" if finding else incident.announced
            if taken_over or not now.sound[at]:
                if not now.sound[at] and not taken_over and now.count[at] == 0:
                    continue  # Its fault is muted, so the drop stands.
                incident.announced = incident.announced and not taken_over
                self.end(sensor, rows[at], now.end_s, "Its readings can no longer be trusted.")
            elif self._follow(now, at, incident, on, float(deviation[at])):
                if incident.odd_s == now.end_s:
                    announce(at, incident)
                    incident.announced = self._alerts.get(sensor) is not None
                troubled[at] = True
                lasting[at] = incident.watched_s > _LASTING_S
        return troubled, lasting

    def end(self, sensor: str, row: int, at_s: float, summary: str, **latest: Any) -> None:
        incident = self.incidents.pop(sensor, None)
        if incident is not None:
            self._evidence[:, row] = 0.0
            if incident.announced:
                self._alerts.resolve(sensor, at_s, summary, ended_s=incident.odd_s, **latest)

    def older_than(self, days: int) -> list[str]:
        """Return the sensors whose incident has been watched for that long."""
        return [name for name, one in self.incidents.items() if one.watched_s > days * DAY_S]

    def _tally_up(self, row: int, now_s: float) -> float:
        number, last_s = self._tally[:, row].tolist()
        number = 1 + number * exp(min(last_s - now_s, 0.0) / _ERRATIC_S)
        self._tally[:, row] = number, now_s
        return float(number)

    def _follow(
        self, now: Interval, place: int, incident: Incident, on: Footing, deviation: float
    ) -> bool:
        """Note whether an incident still shows. Return whether it goes on."""
        step_s = self._step_s
        incident.watched_s += step_s
        expected = float(on.expected[place]) + on.offset
        would_show = abs(sqrt(incident.ratio) - 1) * sqrt(expected) / float(on.unit[place])
        # A slight dip after a closure is an ordinary day, and not more of the closure.
        if incident.side * deviation > min(max(would_show / 4, _STILL_ODD), 2 * _STILL_ODD):
            # One odd reading in a calm spell may be chance, so it only sets the count back.
            incident.calm_s = max(incident.calm_s - 2 * step_s, 0.0)
            incident.odd_s = now.end_s
            incident.ratio += (_ratio(on, place) - incident.ratio) * min(step_s / HOUR_S, 0.5)
            return True
        lasted_s = incident.odd_s - incident.started_s
        least = 0.1 if lasted_s > _LONG_S and not 0.75 < incident.ratio < 1.4 else 0.7
        weight = 1.0 if incident.erratic else min(max((would_show / 4) ** 2, least), 1.0)
        incident.calm_s += step_s * weight
        needed_s = _ERRATIC_CALM_S if incident.erratic else min(_CALM_S + lasted_s / 8, _MAX_CALM_S)
        if incident.calm_s < needed_s:
            return True
        self.end(
            now.readings[place].sensor,
            now.rows[place],
            now.readings[place].time_s + step_s,
            f"Traffic is back to normal, after {spell_duration(lasted_s)}.",
            observed=float(now.count[place]),
            expected=float(now.expected[place]),
        )
        return False


def _ratio(on: Footing, place: int) -> float:
    return float((on.observed[place] + on.offset) / (on.expected[place] + on.offset))
