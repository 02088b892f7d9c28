"""The monitor for counts: check every sensor's health, and score the fitted ones in batches.

`Scores.evidence` has a row for each subject, under these names:

| Detector       | Evidence                                                                   |
| -------------- | -------------------------------------------------------------------------- |
| `percentile`   | `count`, and its band: `low`, `high`                                       |
| `difference`   | `change`, and its band: `low`, `high`                                      |
| `regression`   | `count`, and the peers' `estimate`                                         |
| `combined`     | `count`, `expected`, `spread`, and `sound` (false while faulty)            |
| `cusum`        | `deviation`, and what that would score `alone`                             |
| `peer_cusum`   | `deviation`, and the peers' `estimate`                                     |
| `distribution` | `histogram` and `usual_histogram` as shares, inner `edges`, `span_s`       |
| `density`      | `plane` [day, 2], with today first and NaN for absent days; `span_s`       |

Those two and `shortfall` also give the count's `gains`, and `since_s` when those have added up,
with a column for a drop and perhaps one for a surge. A window's or a peak's `time_s` is its start.
"""

from collections.abc import Collection
from functools import partial
from math import isnan, nan

from msgspec import Struct, field, structs

from kerbwatch.alerts.episodes import Episodes
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.monitor import ScoreSink
from kerbwatch.core.readings import Count, Presence
from kerbwatch.core.state import State, pack, unpack
from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.attendance import Attendance
from kerbwatch.counts.calendar import Calendar
from kerbwatch.counts.gather import Batch, Gatherer
from kerbwatch.counts.group import Group, Suspects
from kerbwatch.counts.health import Habit, Health
from kerbwatch.counts.limits import Limits
from kerbwatch.counts.memory import Carry
from kerbwatch.counts.model import read_models
from kerbwatch.counts.resample import SAME_INTERVAL, Partial, resample
from kerbwatch.counts.settings import CountSettings
from kerbwatch.counts.verdicts.anomaly import Anomaly
from kerbwatch.counts.verdicts.citywide import CONCERN as CITY_CONCERN
from kerbwatch.counts.verdicts.citywide import City
from kerbwatch.counts.verdicts.faults import report_health
from kerbwatch.counts.verdicts.sensors import CONCERN, PATTERN_CONCERN, QUEUE_CONCERN, SensorAlerts

_Roster = dict[int, list[tuple[str, str]]]  # Each group's sensors, with their editions.


class _Memory(Struct):
    health: dict[str, Health] = {}
    habits: dict[str, Habit] = {}
    partials: dict[str, Partial] = {}
    anomalies: dict[str, Anomaly] = field(default_factory=dict, name="incidents")  # As stored.
    ended_s: dict[str, float] = {}
    mended: dict[str, tuple[str, float]] = {}
    orphans: list[tuple[str, str]] = []  # Open episodes that the bundle can no longer follow.


class CountMonitor:
    def __init__(
        self,
        bundle: Bundle,
        settings: CountSettings,
        grace_s: float,
        episodes: Episodes,
        on_scores: ScoreSink | None,
    ) -> None:
        section, models = read_models(bundle)
        self._settings = settings
        self._sensors = {sensor.id: sensor for model in models for sensor in model.sensors}
        self._uncounted = {name for name, sensor in self._sensors.items() if not sensor.counted}
        self._calendar = calendar = Calendar(bundle.zone, section.holidays)
        self._alerts = alerts = SensorAlerts(episodes, self._sensors, settings)
        self._attendance = Attendance(self._sensors, settings, calendar, alerts, self._faulty)
        self._city = city = City(
            list(self._sensors.values()), section.city_limit, calendar, episodes
        )
        self._groups: dict[int, Group] = {}
        first = 0
        for model in models:
            limits = Limits(model, settings, section.alerts_per_month)
            votes = city.votes[:, first : first + len(model.sensors)]
            first += len(model.sensors)
            self._groups[model.step_s] = Group(
                model, limits, calendar, city, votes, alerts, self._check_health, on_scores
            )
        self._gatherer = Gatherer({s: list(g.rows) for s, g in self._groups.items()}, self._score)
        self._roster = pack({m.step_s: [(s.id, s.edition) for s in m.sensors] for m in models})
        self._memory = _Memory(ended_s=alerts.ended_s, mended=alerts.mended)

    def knows(self, subject: str) -> bool:
        return subject in self._sensors

    @property
    def longest_step_s(self) -> int | None:
        return max(self._groups, default=None)

    def fitted_step_s(self, sensor: str) -> float | None:
        """Return the interval that a sensor's model has, if it has one."""
        return float(self._sensors[sensor].step_s) if sensor in self._sensors else None

    def span_s(self, reading: Count) -> float:
        return reading.interval_s or self._attendance.infer_span_s(reading)

    def observe(self, reading: Count, source: str) -> None:
        sensor = self._sensors.get(reading.sensor)
        if sensor and sensor.counted == isnan(reading.count):
            if sensor.counted:
                return  # Without its counts it is as good as silent, and is reported so.
            reading = structs.replace(reading, count=nan)
        span_s = reading.interval_s or self._attendance.infer_span_s(reading)
        self._attendance.hear(reading, span_s, source)
        if sensor is None:
            self._check_unfitted(reading, span_s)
            return
        step_s = sensor.step_s
        if span_s == step_s or abs(span_s - step_s) < SAME_INTERVAL * step_s:
            self._gatherer.take(reading, step_s, source)
            return
        usual_at = partial(self._groups[step_s].usual_at, sensor.id)
        partials = self._memory.partials
        for whole in resample(partials, reading, span_s, step_s, sensor.phase_s, usual_at):
            self._gatherer.take(whole, step_s, source)

    def observe_alike(self, readings: list[Count], source: str) -> None:
        """Do as `observe` does, for different sensors' counts with one time and stated interval."""
        time_s, span_s = readings[0].time_s, readings[0].interval_s or 0.0
        counts = {reading.sensor: reading for reading in readings if not isnan(reading.count)}
        is_plain = len(counts) == len(readings) and self._uncounted.isdisjoint(counts)
        is_fitted = is_plain and span_s in self._groups
        batch = self._gatherer.awaiting(counts.keys(), time_s, int(span_s)) if is_fitted else None
        if batch is None:
            for reading in readings:
                self.observe(reading, source)
            return
        for reading in readings:  # Only the last can close the batch, so all may be heard first.
            self._attendance.hear(reading, span_s, source)
        self._gatherer.fill(batch, counts, source)

    def advance(self, source: str, now_s: float) -> None:
        while self._memory.orphans:
            subject, concern = self._memory.orphans.pop(0)
            summary = "The new models don't cover this, so it is no longer followed."
            self._alerts.episodes.resolve(subject, concern, now_s, summary, ending="unwatched")
            self._alerts.mended.pop(subject, None)
        self._gatherer.advance(source, now_s, self._attendance.source_of)
        self._attendance.advance(source, now_s)
        for group in self._groups.values():
            group.queues.expire(now_s, lambda sensor: self._attendance.source_of(sensor) == source)

    def settle(self, source: str, now_s: float, quiet_s: float) -> None:
        self._gatherer.settle(source)
        self._attendance.report_offline(source, now_s + quiet_s)

    def observe_presence(self, notice: Presence) -> None:
        self._attendance.hear_presence(notice)

    def excuse(self, sensors: Collection[str]) -> None:
        """Score what is waiting for these sensors alone, as their counts won't come."""
        self._gatherer.excuse(sensors)

    def silence_limit_s(self, source: str) -> float | None:
        return self._attendance.feed_limit_s(source)

    def forget(self, subject: str, now_s: float) -> None:
        self._attendance.forget(subject)
        self._memory.health.pop(subject, None)
        self._memory.habits.pop(subject, None)
        summary = "It has not been heard for long, and is forgotten."
        self._alerts.resolve(subject, now_s, summary, ending="data_lost")
        self._memory.ended_s.pop(subject, None)
        if sensor := self._sensors.get(subject):
            self._memory.partials.pop(subject, None)
            self._gatherer.forget(subject, sensor.step_s)
            self._groups[sensor.step_s].forget(subject)
            self._city.forget_ahead(now_s)

    def snapshot(self) -> State:
        self._memory.anomalies = {
            sensor: anomaly
            for group in self._groups.values()
            for sensor, anomaly in group.flow.anomalies.items()
        }
        state = {
            "roster": self._roster,
            "sensors": pack(self._memory),
            "attendance": self._attendance.snapshot(),
            "batches": self._gatherer.snapshot(),
            "city": self._city.snapshot(),
        }
        for step_s, group in self._groups.items():
            state |= {f"{step_s}/{name}": piece for name, piece in group.snapshot().items()}
        return state

    def restore(self, state: State) -> None:
        if "roster" not in state:
            return
        memory = self._memory = unpack(state["sensors"], _Memory)
        self._alerts.ended_s, self._alerts.mended = memory.ended_s, memory.mended
        self._attendance.restore(state["attendance"])
        self._gatherer.restore(state["batches"])
        if self._groups:
            self._city.restore(state["city"])
        roster = unpack(state["roster"], _Roster)
        carried = set()
        for step_s, group in self._groups.items():
            before, prefix = roster.get(step_s, []), f"{step_s}/"
            pairs = [(old, group.rows[s]) for old, (s, _) in enumerate(before) if s in group.rows]
            same = [p for p in pairs if before[p[0]][1] == group.model.sensors[p[1]].edition]
            group.flow.anomalies = {s: i for s, i in memory.anomalies.items() if s in group.rows}
            group.restore(
                {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)},
                *(Carry(len(before), [o for o, _ in p], [n for _, n in p]) for p in (pairs, same)),
            )
            carried |= {before[old][0] for old, _ in pairs}
        memory.habits = {s: habit for s, habit in memory.habits.items() if s not in self._sensors}
        memory.partials = {s: part for s, part in memory.partials.items() if s in self._sensors}
        if state["roster"] != self._roster:
            memory.orphans = self._orphans(carried)

    def _orphans(self, carried: set[str]) -> list[tuple[str, str]]:
        orphans = []
        for finding in self._alerts.episodes.findings():
            sensor = self._sensors.get(finding.subject)
            if finding.concern == CITY_CONCERN:
                lost = not self._groups
            elif finding.concern == QUEUE_CONCERN:
                lost = not any(g.queues.follows(finding.subject) for g in self._groups.values())
            elif finding.concern == PATTERN_CONCERN:
                lost = finding.subject not in carried
            else:
                flow = finding.concern == CONCERN and finding.kind != "sensor_fault"
                lost = (flow or finding.subject in self._alerts.mended) and sensor is None
            if lost:
                orphans.append((finding.subject, finding.concern))
        return orphans

    def _faulty(self, sensor: str) -> bool:
        health = self._memory.health.get(sensor)
        return health is not None and health.fault is not None

    def _score(self, batch: Batch) -> None:
        self._groups[batch.step_s].score(batch)

    def _check_health(
        self,
        readings: list[Count],
        span_s: float,
        usuals: list[float] | list[float | None],
        limits: list[float],
        clocks_changing: bool,
    ) -> Suspects:
        """Apply the health rules. Return the readings that are faulty or in doubt."""
        healths, suspects = self._memory.health, {}
        queued = {sensor for group in self._groups.values() for sensor in group.queues.queued()}
        for place, reading in enumerate(readings):
            health = healths.get(reading.sensor)
            if health is None:
                health = healths[reading.sensor] = Health()
            count, before = reading.count, health.fault
            if clocks_changing:
                suspects[place] = before is not None or not 0 <= count <= limits[place], 0.0
                continue
            doubt = health.check(
                reading.time_s,
                span_s,
                count,
                reading.occupancy_pct,
                reading.speed_kmh,
                usuals[place],
                limits[place],
                reading.sensor in queued,
            )
            if doubt or health.fault:
                suspects[place] = health.fault is not None, doubt
            if before or health.fault:
                report_health(self._alerts, reading, span_s, health)
        return suspects

    def _check_unfitted(self, reading: Count, span_s: float) -> None:
        if not span_s and not reading.count < 0:
            return
        span_s = span_s or 1.0
        habit = self._memory.habits.get(reading.sensor)
        if habit is None:
            habit = self._memory.habits[reading.sensor] = Habit()
        moment = self._calendar.at(reading.time_s)
        per_hour = self._settings.of(reading.sensor).max_per_hour
        limit = per_hour * span_s / HOUR_S if per_hour else habit.limit(span_s)
        usual = habit.usual(moment, span_s)
        suspects = self._check_health([reading], span_s, [usual], [limit], moment.clocks_changing)
        if not any(faulty for faulty, _ in suspects.values()) and not isnan(reading.count):
            habit.learn(moment, span_s, reading.count)
