"""Note when each sensor reports, and raise an alert for those that stop while the rest go on.

Only time in which the source was alive counts against a sensor: when it is all silent, the pipeline
raises `feed_silent`. When most of it is, that is one `feed_silent` too.
"""

from collections.abc import Callable, Mapping
from itertools import starmap
from math import inf

from msgspec import Struct

from kerbwatch.alerts.episodes import Finding
from kerbwatch.core.readings import Count, Presence
from kerbwatch.core.state import pack, unpack
from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S, spell_duration
from kerbwatch.counts.calendar import Calendar
from kerbwatch.counts.never_heard import NeverHeard
from kerbwatch.counts.sensor import Sensor
from kerbwatch.counts.settings import CountSettings
from kerbwatch.counts.verdicts.sensors import SensorAlerts

_SENSOR_LIMIT_S, _FEED_LIMIT_S, _LIMIT_STEPS = HOUR_S, 15 * MINUTE_S, 3
_ROUTINE_S, _MAX_ROUTINE_GAP_S = 7 * DAY_S, 1.0 * DAY_S  # A second silence this soon is a habit.
_MANY = 5
_MANY_CONCERN = "counts/most-silent"
_CLOCK = "counts/clock"  # While that is open, a sensor is sending but not being heard.
_CHECK_EVERY_S = 5 * MINUTE_S


class Sender(Struct, array_like=True, gc=False):
    source: str
    time_s: float = -inf
    heard_s: float = -inf  # Its last reading's end, or its source's time then if that is later.
    span_s: float = 0.0  # 0 until it is known.
    gap_s: float = inf  # Between its last two readings.
    silent: bool = False
    back_s: float = -inf  # When its last silence ended.
    routine_gap_s: float = 0.0


class _Feed(Struct, array_like=True, gc=False):
    now_s: float
    alive_since_s: float
    checked_s: float = -inf
    measured_s: float = -inf
    limit_s: float | None = None


class _Memory(Struct):
    senders: dict[str, Sender] = {}
    feeds: dict[str, _Feed] = {}
    most_silent: str | None = None  # The source that has the open alert.
    offline: dict[str, None] = {}  # Sensors whose device has said so, and that have no alert yet.
    unheard_s: dict[str, float] = {}  # How long each fitted sensor has been awaited in vain.


class Attendance:
    def __init__(
        self,
        sensors: Mapping[str, Sensor],
        settings: CountSettings,
        calendar: Calendar,
        alerts: SensorAlerts,
        faulty: Callable[[str], bool],
    ) -> None:
        self._sensors = sensors
        self._settings = settings
        self._calendar = calendar
        self._alerts = alerts
        self._faulty = faulty
        self._foreign = {name for name, sensor in sensors.items() if sensor.foreign}
        self._never_heard = NeverHeard(sensors, settings, alerts)
        self._memory = _Memory()

    def source_of(self, sensor: str) -> str | None:
        sender = self._memory.senders.get(sensor)
        return sender.source if sender else None

    def infer_span_s(self, reading: Count) -> float:
        """Return the interval of a reading that states none, or 0 if it can't be told yet."""
        known, sender = self._sensors.get(reading.sensor), self._memory.senders.get(reading.sensor)
        if sender is None:
            return known.step_s if known else 0.0
        gap_s = reading.time_s - sender.time_s
        steady = 0.9 * sender.gap_s < gap_s < 1.1 * sender.gap_s
        if known:
            # Readings can't overlap, so a steady quicker pace is a shorter interval.
            quicker = sender.span_s < 0.7 * known.step_s
            if steady and gap_s < 0.7 * known.step_s:
                return gap_s
            return sender.span_s if quicker and not steady else known.step_s
        if 0 < gap_s <= DAY_S and (steady or not sender.span_s):
            return gap_s
        return sender.span_s

    def hear(self, reading: Count, span_s: float, source: str) -> None:
        sender = self._memory.senders.get(reading.sensor)
        if sender is None:
            sender = self._memory.senders[reading.sensor] = Sender(source)
            self._never_heard.welcome(reading.sensor, reading.time_s + span_s)
        time_s = reading.time_s
        sender.gap_s = time_s - sender.time_s
        sender.source, sender.time_s, sender.span_s = source, time_s, float(span_s)
        heard_s, feed = time_s + span_s, self._memory.feeds.get(source)
        if feed is not None and feed.now_s > heard_s:
            heard_s = feed.now_s
        if sender.silent:
            self._welcome(reading.sensor, sender, heard_s)
        sender.heard_s = heard_s

    def advance(self, source: str, now_s: float) -> None:
        feed = self._memory.feeds.get(source)
        if feed is None or now_s < feed.now_s:
            feed = self._memory.feeds[source] = _Feed(now_s, now_s)
        if now_s - feed.now_s > (feed.limit_s or _SENSOR_LIMIT_S):
            feed.alive_since_s = now_s
        feed.now_s = now_s
        self.report_offline(source, now_s)
        if now_s - feed.measured_s >= HOUR_S or feed.limit_s is None:
            feed.measured_s = now_s
            own = self._own(source, self._memory.senders)
            waits_s = list(starmap(self._usual_wait_s, own))
            feed.limit_s = float(max(min(waits_s), _FEED_LIMIT_S)) if waits_s else None
        if now_s - feed.checked_s >= _CHECK_EVERY_S:
            self._await_unheard(feed)
            feed.checked_s = now_s
            self._call_roll(source, feed)

    def hear_presence(self, notice: Presence) -> None:
        if notice.online:
            self._memory.offline.pop(notice.sensor, None)
        elif notice.sensor in self._memory.senders:
            self._memory.offline[notice.sensor] = None

    def report_offline(self, source: str, now_s: float) -> None:
        """Raise the alerts of devices that have stayed offline while their source's time moved."""
        for name in [name for name in self._memory.offline if self.source_of(name) == source]:
            sender = self._memory.senders[name]
            if now_s > sender.heard_s:
                del self._memory.offline[name]
                summary = "Its device has gone offline. Check its power and its link."
                self._report_missing(name, sender, now_s, summary, "offline")

    def feed_limit_s(self, source: str) -> float | None:
        feed = self._memory.feeds.get(source)
        if feed is None or feed.limit_s is None:
            return None
        # Files in local time often hold the repeated autumn hour only once.
        changing = self._calendar.clocks_change(feed.now_s - HOUR_S, feed.now_s + feed.limit_s)
        return feed.limit_s + HOUR_S * changing

    def forget(self, sensor: str) -> None:
        self._memory.senders.pop(sensor, None)
        self._memory.offline.pop(sensor, None)

    def snapshot(self) -> bytes:
        return pack(self._memory)

    def restore(self, content: bytes) -> None:
        self._memory = unpack(content, _Memory)

    def _usual_wait_s(self, name: str, sender: Sender) -> float:
        known = self._sensors.get(name)
        fitted_s = known.usual_gap_s if known else 0.0
        return max(_LIMIT_STEPS * sender.span_s, 1.25 * sender.routine_gap_s, 1.25 * fitted_s)

    def _own(self, source: str, senders: Mapping[str, Sender]) -> list[tuple[str, Sender]]:
        return [
            (name, sender)
            for name, sender in senders.items()
            if sender.source == source and sender.span_s and name not in self._foreign
        ]

    def _await_unheard(self, feed: _Feed) -> None:
        memory, now_s = self._memory, feed.now_s
        # Sources run side by side, so time that another has counted is left out.
        counted_s = (other.checked_s for other in memory.feeds.values() if other.checked_s <= now_s)
        passed_s = now_s - max(feed.alive_since_s, *counted_s)
        heard = memory.senders.keys()
        memory.unheard_s = self._never_heard.check(memory.unheard_s, heard, passed_s, now_s)

    def _call_roll(self, source: str, feed: _Feed) -> None:
        now_s, episodes = feed.now_s, self._alerts.episodes
        senders = self._memory.senders
        unheard = {n: s for n, s in senders.items() if now_s - s.heard_s > 1.5 * s.span_s}
        late = [
            (name, sender)
            for name, sender in self._own(source, unheard)
            if not sender.silent and not episodes.get(name, _CLOCK)
        ]
        if not late and self._memory.most_silent != source:
            return
        expected = sum(not sender.silent for _, sender in self._own(source, senders))
        leeway_s = HOUR_S * self._calendar.clocks_change(now_s - 5 * HOUR_S, now_s + HOUR_S)
        overdue = []
        for name, sender in late:
            limit_s = max(self._usual_wait_s(name, sender), _SENSOR_LIMIT_S) + leeway_s
            limit_s = self._settings.of(name).silent_after_s or limit_s
            if now_s - max(sender.heard_s, feed.alive_since_s) > limit_s:
                overdue.append((name, sender))

        if len(late) >= _MANY and 2 * len(late) > expected:
            if len(overdue) >= _MANY:
                self._most_are_silent(source, now_s, late, expected)
        elif self._memory.most_silent == source:
            self._memory.most_silent = None
            summary = f"Most sensors on {source} are reporting again."
            episodes.resolve(episodes.gateway, _MANY_CONCERN, now_s, summary, ending="normal")
            feed.alive_since_s = now_s
        else:
            for name, sender in overdue:
                self._is_silent(name, sender, now_s)

    def _is_silent(self, name: str, sender: Sender, now_s: float) -> None:
        summary = (
            f"It has sent nothing for {spell_duration(now_s - sender.heard_s)}, while other "
            "sensors go on reporting. Check its power and its link."
        )
        self._report_missing(name, sender, now_s, summary, "silent")

    def _report_missing(
        self, name: str, sender: Sender, now_s: float, summary: str, fault: str
    ) -> None:
        self._alerts.report(
            name,
            "sensor_fault",
            "minor",
            sender.heard_s,
            now_s,
            summary,
            details={"fault": fault},
        )
        # Planned works may have kept it from opening, in which case it is tried again.
        finding = self._alerts.get(name)
        sender.silent = finding is not None and finding.kind == "sensor_fault"
        if finding and not sender.silent:  # Its faults are muted, so no other alert takes over.
            self._alerts.resolve(name, now_s, "It has stopped reporting.", ending="data_lost")

    def _most_are_silent(
        self, source: str, now_s: float, late: list[tuple[str, Sender]], expected: int
    ) -> None:
        ends = sorted(sender.heard_s for _, sender in late)
        since_s = ends[len(ends) // 2]
        self._memory.most_silent = source
        finding = Finding(
            subject=self._alerts.episodes.gateway,
            concern=_MANY_CONCERN,
            kind="feed_silent",
            severity="major",
            started_s=since_s,
            summary=f"{len(late)} of the {expected} sensors on {source} have sent "
            f"nothing for {spell_duration(now_s - since_s)}. Check the power, network or bridge "
            "that they share.",
            details={"feed": source},
        )
        self._alerts.episodes.report(finding, now_s)

    def _welcome(self, name: str, sender: Sender, heard_s: float) -> None:
        again = sender.heard_s - sender.back_s < _ROUTINE_S
        sender.routine_gap_s = min(heard_s - sender.heard_s, _MAX_ROUTINE_GAP_S) if again else 0.0
        sender.silent, sender.back_s = False, heard_s
        if not self._faulty(name):
            ended_s = heard_s - sender.span_s
            self._alerts.end_fault(name, heard_s, "It is reporting again.", ended_s)
