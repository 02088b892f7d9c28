"""Follow each sensor that sends tallies, and hand on its counts as their intervals complete.

An interval is complete when a later sample shows it, or, for devices that speak only when something
passes, when the source's time or its quiet has gone beyond it. One that can't be known is left out.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from datetime import datetime
from math import inf
from zoneinfo import ZoneInfo

from msgspec import Struct

from kerbwatch.core.readings import Count, Passage, Presence, Rate, Sighting, Tally, Total
from kerbwatch.core.state import State, pack, unpack
from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S
from kerbwatch.formats.source import Source
from kerbwatch.tallies.feed import BUSY_READINGS, Feed
from kerbwatch.tallies.intervals import Intervals
from kerbwatch.tallies.objects import IN_VIEW_S, Objects
from kerbwatch.tallies.outages import Outage
from kerbwatch.tallies.rates import Rates
from kerbwatch.tallies.totals import Totals

DEFAULT_INTERVAL_S = 60.0
MAX_EMPTY_S = 3.0 * DAY_S  # After this long without an object, a sensor is silent after all.
MAX_LEAD_S = 15 * MINUTE_S
HEAD_START = 0.05  # A source first heard this far into an interval still has all of it.

_FEEDS, _SENSOR = "feeds", "sensor/"


class _Sensor(Struct, array_like=True):
    source: str
    counter: Objects | Totals | Rates
    lags_s: tuple[float, float]  # How far behind the source its last two readings were.
    outage: Outage | None = None  # Until its device is back, and has had time to send history.

    @property
    def is_offline(self) -> bool:
        return self.outage is not None and not self.outage.is_over

    @property
    def lag_s(self) -> float:
        """How far its clock or its backlog is behind. One late reading shows neither."""
        return max(0.0, min(self.lags_s) - IN_VIEW_S)


class TallyMonitor:
    def __init__(
        self,
        sources: Sequence[Source],
        zone: ZoneInfo,
        grace_s: float,
        emit: Callable[[str, Count], None],
        fitted_interval_s: Callable[[str], float | None] = lambda sensor: None,
    ) -> None:
        self._sources = {source.name: source for source in sources}
        self._zone = zone
        self._grace_s = grace_s
        self._emit = emit
        self._fitted_interval_s = fitted_interval_s
        self._feeds: dict[str, Feed] = {}
        self._sensors: dict[str, _Sensor] = {}

    def knows(self, subject: str) -> bool:
        return self._fitted_interval_s(subject) is not None

    def span_s(self, reading: Tally) -> float:
        return reading.interval_s if isinstance(reading, Rate) else 0.0

    def observe(self, reading: Tally, source: str) -> None:
        name, time_s = reading.sensor, reading.time_s
        feed = self._feeds.get(source) or self._feeds.setdefault(source, Feed(time_s))
        sensor = self._sensors.get(name)
        if sensor is None or not self._continues(sensor, reading, source):
            sensor = self._sensors[name] = self._new_sensor(reading, source, feed)
        if sensor.outage and not self._is_live(reading, sensor, sensor.outage):
            return
        counter = sensor.counter
        if time_s > counter.last_s:
            feed.hear()
            sensor.lags_s = sensor.lags_s[1], feed.now_s - time_s
            if inf > time_s - counter.last_s > self._max_empty_s(source):
                _resume(sensor, time_s)
        counts = []
        if isinstance(counter, Rates) and isinstance(reading, Rate):
            counts = counter.take(reading)
        elif isinstance(counter, Totals) and isinstance(reading, Total):
            counter.take(reading)
            counts = counter.close(name, counter.complete_s)
        elif isinstance(counter, Objects) and isinstance(reading, Sighting | Passage):
            counter.take(reading)
        counts = _with_gap(sensor, counts)
        for count in counts + self._close(name, sensor, feed.now_s, waits=True):
            self._emit(source, count)

    def observe_presence(self, notice: Presence) -> None:
        """Stop taking a sensor's silence for an empty road while its device is offline."""
        sensor = self._sensors.get(notice.sensor)
        if sensor is None or isinstance(counter := sensor.counter, Rates):
            return
        feed = self._feeds[sensor.source]
        now_s = self._heard_s(sensor.source, feed.now_s) + feed.quiet_s
        if not notice.online and not sensor.is_offline:
            for count in self._close(notice.sensor, sensor, counter.last_s, waits=False):
                self._emit(sensor.source, count)
            sensor.outage = Outage(deepcopy(counter), now_s)
        elif notice.online and sensor.outage and sensor.is_offline:
            sensor.outage.is_announced_back = True
            # The time of arrival says nothing of a notice that has waited in a queue.
            if notice.is_dated or abs(notice.time_s - now_s) <= MAX_LEAD_S:
                back_s = notice.time_s if notice.is_dated else max(notice.time_s, now_s)
                _end_outage(sensor, sensor.outage, back_s, awaits_history=notice.is_dated)

    def advance(self, source: str, now_s: float) -> None:
        feed = self._feeds.get(source)
        if feed is None:
            return
        before_s = feed.now_s
        if now_s < before_s:
            self._feeds[source] = Feed(now_s, now_s)
            return
        if feed.move_to(now_s, self._grace_s):
            self._close_all(source, before_s, waits=False)
            for _, sensor in self._of(source):
                _resume(sensor, now_s - sensor.lag_s)
        elif now_s // 5 != before_s // 5:  # Not at every reading, as this visits every sensor.
            self._close_all(source, now_s, waits=True)
        if feed.block_readings >= BUSY_READINGS:
            heard = (s.counter.last_s >= feed.block_start_s for _, s in self._of(source))
            feed.end_block(sum(heard))

    def settle(self, source: str, now_s: float, quiet_s: float) -> None:
        feed = self._feeds.get(source)
        if feed is None:
            return
        feed.wait(quiet_s)
        heard_s = self._heard_s(source, now_s)
        # When many busy sensors stop at once, the link is a likelier cause than the roads.
        empty_s = min(feed.quiet_s, IN_VIEW_S) if feed.busy_limit_s else feed.quiet_s
        if self._close_all(source, heard_s + empty_s, waits=False):
            feed.counted_quiet_s = feed.quiet_s

    def give_up(self, source: str, until_s: float) -> None:
        """Leave missing a source's intervals up to a time, as some of its objects were lost."""
        if feed := self._feeds.get(source):
            feed.since_s = max(feed.since_s, until_s)
            for _, sensor in self._of(source):
                _resume(sensor, until_s)

    def uncounted_s(self, source: str, quiet_s: float) -> float:
        """Return how much of a source's quiet is silence, and not zeros from an empty road."""
        feed = self._feeds.get(source)
        if feed is None or not feed.counted_quiet_s or quiet_s >= self._max_empty_s(source):
            return quiet_s
        return min(quiet_s, feed.quiet_s - feed.counted_quiet_s + self._grace_s)

    def silence_limit_s(self, source: str) -> float | None:
        return None  # The counts made here stop when their source does, and that is reported.

    def forget(self, subject: str, now_s: float) -> None:
        self._sensors.pop(subject, None)

    def snapshot(self) -> State:
        pieces = {_SENSOR + name: pack(sensor) for name, sensor in self._sensors.items()}
        return pieces | {_FEEDS: pack(self._feeds)}

    def restore(self, state: State) -> None:
        feeds = unpack(state[_FEEDS], dict[str, Feed]) if _FEEDS in state else {}
        self._feeds = {k: v for k, v in feeds.items() if k in self._sources or not self._sources}
        for key, piece in state.items():
            if key.startswith(_SENSOR):
                name, sensor = key.removeprefix(_SENSOR), unpack(piece, _Sensor)
                if sensor.source in self._feeds:
                    self._sensors[name] = sensor
                    self._follow_settings(name, sensor)

    def _follow_settings(self, name: str, sensor: _Sensor) -> None:
        counter, wanted_s = sensor.counter, self._wanted_s(name, sensor.source)
        if isinstance(counter, Totals):
            counter.on_change = self._sends_on_change(sensor.source)
            if counter.wanted_s == wanted_s:
                return
            counter.wanted_s = wanted_s
        if wanted_s and wanted_s != counter.intervals.length_s and not isinstance(counter, Rates):
            counter.intervals = counter.intervals.resized(wanted_s, counter.last_s)

    def _of(self, source: str) -> Iterator[tuple[str, _Sensor]]:
        return (entry for entry in self._sensors.items() if entry[1].source == source)

    def _heard_s(self, source: str, now_s: float) -> float:
        """Return the time of a source's latest reading, but for any from a clock that is ahead."""
        times_s = (sensor.counter.last_s for _, sensor in self._of(source))
        return max([now_s, *(time_s for time_s in times_s if time_s <= now_s + MAX_LEAD_S)])

    def _is_live(self, reading: Tally, sensor: _Sensor, outage: Outage) -> bool:
        """Deal with a reading from the outage or before it, or else return True."""
        if outage.is_history(reading):
            for count in outage.take_history(reading):
                self._emit(sensor.source, count)
            return False
        if outage.is_over:
            outage.keep_live(reading)
        elif outage.is_announced_back or reading.time_s > outage.since_s + IN_VIEW_S:
            _end_outage(sensor, outage, reading.time_s, awaits_history=False)
        return not sensor.is_offline

    def _wanted_s(self, name: str, source: str) -> float | None:
        fitted_s = self._fitted_interval_s(name)
        configured_s = self._sources[source].interval_s if source in self._sources else None
        return float(configured_s or min(fitted_s or 0, HOUR_S)) or None

    def _sends_on_change(self, source: str) -> bool:
        return source in self._sources and self._sources[source].sends_on_change

    def _max_empty_s(self, source: str) -> float:
        limit_s = self._sources[source].silent_after_s if source in self._sources else None
        return min(limit_s or MAX_EMPTY_S, MAX_EMPTY_S)

    def _continues(self, sensor: _Sensor, reading: Tally, source: str) -> bool:
        counter = sensor.counter
        if sensor.source != source:
            return False
        if isinstance(reading, Rate):
            return isinstance(counter, Rates) and counter.intervals.length_s == reading.interval_s
        if isinstance(reading, Total):
            return isinstance(counter, Totals)
        return isinstance(counter, Objects)

    def _new_sensor(self, reading: Tally, source: str, feed: Feed) -> _Sensor:
        time_s, wanted_s = reading.time_s, self._wanted_s(reading.sensor, source)
        offset = datetime.fromtimestamp(time_s, self._zone).utcoffset()
        length_s = self.span_s(reading) or wanted_s or DEFAULT_INTERVAL_S
        intervals = Intervals.starting(time_s, length_s, offset.total_seconds() if offset else 0.0)
        counter: Objects | Totals | Rates
        if isinstance(reading, Rate):
            counter = Rates(intervals)
        elif isinstance(reading, Total):
            counter = Totals(intervals, self._sends_on_change(source), wanted_s)
        else:
            counter = Objects(intervals)
            counter.give_up(min(feed.since_s, time_s) - HEAD_START * length_s)
        return _Sensor(source, counter, (feed.now_s - time_s,) * 2)

    def _close_all(self, source: str, until_s: float, waits: bool) -> bool:
        sensors = self._of(source)
        counts = [c for name, sensor in sensors for c in self._close(name, sensor, until_s, waits)]
        # In order of time, as from a backlog, so that no sensor seems silent beside another.
        counts.sort(key=lambda count: (count.time_s + (count.interval_s or 0.0), count.sensor))
        for count in counts:
            self._emit(source, count)
        return bool(counts)

    def _close(self, name: str, sensor: _Sensor, until_s: float, waits: bool) -> list[Count]:
        counter = sensor.counter
        if isinstance(counter, Rates) or sensor.is_offline or (wait_s := counter.wait_s) is None:
            return []
        if not waits and wait_s <= IN_VIEW_S:  # All that was on its way has come.
            wait_s = 0.0
        until_s -= sensor.lag_s + wait_s
        if until_s <= counter.intervals.open_from_s:
            return []
        until_s = min(until_s, counter.last_s + self._max_empty_s(sensor.source))
        return _with_gap(sensor, counter.close(name, until_s))


def _end_outage(sensor: _Sensor, outage: Outage, back_s: float, awaits_history: bool) -> None:
    counter = sensor.counter
    negligible_s = HEAD_START * counter.intervals.length_s
    sensor.outage = None
    if isinstance(counter, Rates) or abs(back_s - outage.since_s) <= negligible_s:
        return
    counter.give_up(back_s - negligible_s)
    if isinstance(counter, Totals):
        counter.forget_total()
    if awaits_history:
        sensor.outage, outage.back_s = outage, back_s


def _with_gap(sensor: _Sensor, counts: list[Count]) -> list[Count]:
    """Put the last counts of an outage before the live ones, if history has filled it."""
    if counts and sensor.outage and (last := sensor.outage.complete(counts[0])) is not None:
        sensor.outage = None
        return last + counts
    return counts


def _resume(sensor: _Sensor, time_s: float) -> None:
    """Leave missing what came before a time, in place of taking the silence for zeros."""
    counter = sensor.counter
    if isinstance(counter, Objects) or (isinstance(counter, Totals) and counter.on_change):
        counter.give_up(time_s - HEAD_START * counter.intervals.length_s)
