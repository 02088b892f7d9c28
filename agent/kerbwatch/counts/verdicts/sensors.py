"""Hold each counting sensor's one episode, whichever verdict has it now.

A drop that turns out to be a broken sensor is the same anomaly, so it is `updated`, not reopened.
"""

from collections.abc import Mapping
from typing import Any

from kerbwatch.alerts.episodes import Ending, Episodes, Finding, Severity
from kerbwatch.counts.sensor import Sensor
from kerbwatch.counts.settings import CountSettings, SensorKind

CONCERN = "counts/sensor"
PATTERN_CONCERN = "counts/pattern"
QUEUE_CONCERN = "counts/queue"
_OWN_CONCERNS = {"unusual_pattern": PATTERN_CONCERN, "queue": QUEUE_CONCERN}


def figure(count: float) -> str:
    """Return a count as it is read out: 1,240 or 0.4."""
    if abs(count) >= 1e9:
        return f"{count:.3g}"
    return f"{count:,.0f}" if abs(count) >= 3 else f"{round(count, 1):g}"


class SensorAlerts:
    def __init__(
        self, episodes: Episodes, sensors: Mapping[str, Sensor], settings: CountSettings
    ) -> None:
        self.episodes = episodes
        self._sensors = sensors
        self._settings = settings
        # An episode starts no earlier than its sensor's last one ended, which also keeps ids apart.
        self.ended_s: dict[str, float] = {}
        # Fitted sensors whose fault has passed, with its summary and end. Their counts will show
        # whether the episode is over too, or goes on as a drop.
        self.mended: dict[str, tuple[str, float]] = {}

    def get(self, sensor: str) -> Finding | None:
        return self.episodes.get(sensor, CONCERN)

    def is_faulty(self, sensor: str) -> bool:
        """Whether a fault has the sensor's episode."""
        finding = self.get(sensor)
        return finding is not None and finding.kind == "sensor_fault" and sensor not in self.mended

    def may_raise(self, sensor: str, kind: SensorKind) -> bool:
        """Whether the sensor is this gateway's, and that kind of alert isn't muted."""
        known = self._sensors.get(sensor)
        return not (known and known.foreign) and not self._settings.of(sensor).mutes(kind)

    def report(
        self,
        sensor: str,
        kind: SensorKind,
        severity: Severity,
        started_s: float,
        at_s: float,
        summary: str,
        news: bool = False,
        **fields: Any,
    ) -> None:
        """Open or update the sensor's episode, unless it is another gateway's or is muted."""
        if not self.may_raise(sensor, kind):
            return
        known = self._sensors.get(sensor)
        if known and known.name:
            fields["details"] = {"name": known.name} | fields.get("details", {})
        concern = _OWN_CONCERNS.get(kind, CONCERN)
        if concern == CONCERN:
            self.mended.pop(sensor, None)
            started_s = max(started_s, self.ended_s.get(sensor, started_s))
        finding = Finding(
            subject=sensor,
            concern=concern,
            kind=kind,
            severity=severity,
            started_s=float(started_s),
            summary=self._placed(sensor, summary),
            lat=known.lat if known else None,
            lon=known.lon if known else None,
            **fields,
        )
        self.episodes.report(finding, float(at_s), news=news)

    def end_fault(self, sensor: str, at_s: float, summary: str, ended_s: float) -> None:
        if self.is_faulty(sensor):
            self.mended[sensor] = summary, float(ended_s)
            if sensor not in self._sensors:
                self.resolve_mended(sensor, at_s)

    def resolve_mended(self, sensor: str, at_s: float) -> None:
        summary, ended_s = self.mended[sensor]
        self.resolve(sensor, at_s, summary, ending="normal", ended_s=ended_s)

    def resolve(
        self,
        sensor: str,
        at_s: float,
        summary: str,
        concern: str = CONCERN,
        *,
        ending: Ending,
        **latest: Any,
    ) -> None:
        if concern == CONCERN and (finding := self.get(sensor)):
            self.ended_s[sensor] = float(max(latest.get("ended_s", at_s), finding.started_s + 1))
            self.mended.pop(sensor, None)
        summary = self._placed(sensor, summary)
        self.episodes.resolve(sensor, concern, float(at_s), summary, ending=ending, **latest)

    def _placed(self, sensor: str, summary: str) -> str:
        known = self._sensors.get(sensor)
        return f"{known.name}: {summary}" if known and known.name else summary
