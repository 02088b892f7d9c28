"""Raise an alert for fitted sensors that have never reported, while others do.

Many such sensors make one alert, since their cause is one: other names, or another place's bundle.
"""

from collections.abc import Mapping, Set

from kerbwatch.alerts.episodes import Ending, Finding
from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch.counts.sensor import Sensor
from kerbwatch.counts.settings import CountSettings
from kerbwatch.counts.verdicts.sensors import SensorAlerts

_MANY = 5
_MANY_CONCERN = "counts/never-heard"
_FAULT = "never_heard"
_MISSED_STEPS = 3
_LEAST_WAIT_S = 3.0 * HOUR_S  # Its first count may be on its way, hours late.


class NeverHeard:
    def __init__(
        self, sensors: Mapping[str, Sensor], settings: CountSettings, alerts: SensorAlerts
    ) -> None:
        self._alerts = alerts
        self._limits_s = {
            name: own.silent_after_s
            or max(_LEAST_WAIT_S, _MISSED_STEPS * sensor.step_s, 1.25 * sensor.usual_gap_s)
            for name, sensor in sensors.items()
            if not sensor.foreign and not (own := settings.of(name)).mutes("sensor_fault")
        }

    def check(
        self, waited_s: dict[str, float], heard: Set[str], passed_s: float, now_s: float
    ) -> dict[str, float]:
        """Add time in which others reported to each sensor's wait, and return the new waits."""
        alerts, episodes = self._alerts, self._alerts.episodes
        if not waited_s and heard >= self._limits_s.keys():
            return waited_s
        for name in [name for name in waited_s if name not in self._limits_s]:
            if self._has_alert(name):
                summary = "The gateway no longer expects to hear it."
                alerts.resolve(name, now_s, summary, ending="unwatched")
        waited_s = {n: waited_s.get(n, 0.0) + passed_s for n in self._limits_s if n not in heard}
        overdue = [
            name
            for name, wait_s in waited_s.items()
            if wait_s > self._limits_s[name] and not alerts.get(name)
        ]
        if len(overdue) >= _MANY:
            finding = Finding(
                subject=episodes.gateway,
                concern=_MANY_CONCERN,
                kind="feed_silent",
                severity="minor",
                started_s=now_s - max(waited_s[name] for name in overdue),
                summary=f"{len(overdue)} of the {len(self._limits_s)} fitted sensors, such as "
                f"{overdue[0]}, have never reported here. Check that the bundle is this gateway's, "
                "and that a source brings them under the names that the history has.",
                details={"fault": _FAULT, "sensors": len(overdue)},
            )
            episodes.report(finding, now_s)
            return waited_s
        summary = "Few fitted sensors, or none, are still unheard. Each has an alert of its own."
        ending: Ending = "handed_over" if overdue else "normal"
        episodes.resolve(episodes.gateway, _MANY_CONCERN, now_s, summary, ending=ending)
        for name in overdue:
            summary = (
                f"It has a model, but has not reported in the {spell_duration(waited_s[name])} "
                "that others have. Check its power, its topic and its name."
            )
            since_s = now_s - waited_s[name]
            details = {"fault": _FAULT}
            alerts.report(name, "sensor_fault", "minor", since_s, now_s, summary, details=details)
        return waited_s

    def welcome(self, sensor: str, at_s: float) -> None:
        if self._has_alert(sensor):
            self._alerts.resolve(sensor, at_s, "It has begun to report.", ending="normal")

    def _has_alert(self, sensor: str) -> bool:
        finding = self._alerts.get(sensor)
        return finding is not None and finding.details.get("fault") == _FAULT
