"""One message on its way through a format's module: what it holds, and what was made of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import count
from types import TracebackType
from typing import Any

from kerbwatch.core.readings import Count, Passage, Presence, Rate, Reading, Total
from kerbwatch.core.times import MINUTE_S
from kerbwatch.formats import clock, values
from kerbwatch.formats.memory import Memory
from kerbwatch.formats.names import Names, name_from_topic
from kerbwatch.formats.paths import Scope
from kerbwatch.formats.source import Kind, Source
from kerbwatch.formats.values import Skipped, Unreadable

Period = tuple[float, float | None]  # An interval's start, and its length if that is known.


@dataclass(slots=True)
class Channel:
    """What all the messages of one source share."""

    source: Source
    zone: tzinfo
    names: Names | None
    memory: Memory
    recent_s: dict[str, float] = field(default_factory=dict)  # A format's own; lost at a restart.
    events: Iterator[int] = field(default_factory=count)  # Numbers objects that have no id.
    sends_headings: bool = False  # In a member called `direction`.


class ItemResults:
    """The readings from a message. Entering it confines a failure to one item of the message."""

    __slots__ = ("failures", "first_failure", "readings", "skipped")

    def __init__(self) -> None:
        self.readings: list[Reading] = []
        self.first_failure: tuple[str, str] | None = None  # Its cause and reason.
        self.failures = 0
        self.skipped: str | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> bool:
        if isinstance(error, Unreadable):
            self.first_failure = self.first_failure or (error.cause, str(error))
            self.failures += 1
        elif isinstance(error, Skipped):
            self.skipped = self.skipped or str(error)
        return isinstance(error, Unreadable | Skipped)


class DeviceMessage:
    __slots__ = (
        "_document",
        "channel",
        "is_queued",
        "item",
        "levels",
        "payload",
        "received_s",
        "source",
    )

    def __init__(
        self,
        channel: Channel,
        topic: str,
        payload: bytes,
        received_s: float | None,
        is_queued: bool = False,
    ) -> None:
        self.channel = channel
        self.source = channel.source
        self.levels = topic.split("/")
        self.payload = payload
        self.received_s = received_s
        self.is_queued = is_queued  # At the broker, for nobody knows how long.
        self.item = ItemResults()  # Read each item of a list inside `with message.item:`.
        self._document: Any = None

    def json(self) -> Any:
        self._document = values.parse_json(self.payload)
        return self._document

    def batch(self) -> list[Any]:
        """Return the JSON payload's items, as any device or bridge may send several at once."""
        return values.one_or_many(self.json())

    def levels_after(self, marker: str) -> list[str]:
        """Return the topic's levels after a known one, since a bridge may add a prefix."""
        return self.levels[self.levels.index(marker) + 1 :] if marker in self.levels else []

    def add(self, reading: Reading) -> None:
        values.check_length(len(self.item.readings) + 1)
        self.item.readings.append(reading)

    def announce(self, online: bool, *device_ids: str, time_s: float | None = None) -> None:
        """Pass on that a device is online or offline, for the sensors in `Memory.attach`."""
        at_s = time_s or self.received_s or 0.0
        for sensor in self.channel.memory.sensors_of(*device_ids):
            self.add(Presence(sensor, at_s, online, is_dated=time_s is not None))

    def name(self, device_id: Any, field: str, *parts: str) -> str:
        """Return a sender's name in the history, from its id and which part of it is meant."""
        name = values.identifier(device_id, field)
        if parts:
            name = values.identifier("/".join((name, *parts)), field)
        names = self.channel.names
        return values.identifier(names.rename(name), field) if names else name

    def sender(self, device_id: Any, field: str, *parts: str, scope: Scope | None = None) -> str:
        """Like `name`, but the config may name the device, and the topic does if nothing else."""
        if template := self.source.template:
            device_id = (scope or Scope(self.levels, (self._document,))).fill(template)
        elif device_id is None:
            device_id, field = name_from_topic(self.source.topic, self.levels), "the topic's name"
        return self.name(device_id, field, *parts)

    def arrival_s(self) -> float:
        if self.received_s is None:
            raise Unreadable("no_time", "The message is retained, and doesn't say when it is from.")
        if self.is_queued:
            raise Unreadable("no_time", "The message was queued, and doesn't say when it is from.")
        return clock.checked_time_s(self.received_s, "the time of arrival")

    def instant_s(self, value: Any, field: str, sender: str) -> float:
        """Read a timestamp."""
        return self._time_s(value, field, sender, interval_s=0.0, sent_after_s=0.0)

    def instant_or_arrival_s(self, value: Any, field: str, sender: str) -> float:
        return self.arrival_s() if value is None else self.instant_s(value, field, sender)

    def period(
        self,
        value: Any,
        field: str,
        sender: str,
        interval_s: float | None = None,
        usually_end: bool = False,
    ) -> Period:
        """Read an interval of which one time is given. Without any, it ended at arrival."""
        interval_s = interval_s or self.source.interval_s
        if value is None:
            return self.arrival_s() - (interval_s or 0.0), interval_s
        is_end = self.source.time_is == "end" if self.source.time_is else usually_end
        if not is_end:
            return self._time_s(value, field, sender, interval_s, interval_s), interval_s
        if interval_s is None:
            raise Unreadable("missing_field", f"`{field}` ends an interval: set `interval_s`.")
        end_s = self._time_s(value, field, sender, interval_s, 0.0)
        return round(end_s - interval_s, 3), interval_s

    def period_between(self, start: Any, end: Any, field: str, sender: str) -> Period:
        """Read an interval from its start to its end, which may be its last second."""
        starts_s, ends_s = self.candidates_s(start, field), self.candidates_s(end, field)
        early_s, late_s = starts_s
        if late_s > early_s and ends_s[0] == ends_s[1]:  # It leaves the repeated hour.
            return late_s, _whole_interval_s(ends_s[0] - late_s, field)
        end_s = ends_s[0] if ends_s[0] > early_s else ends_s[1]
        interval_s = _whole_interval_s(end_s - early_s, field)
        return self._time_s(start, field, sender, interval_s, interval_s), interval_s

    def candidates_s(self, value: Any, field: str) -> tuple[float, float]:
        return clock.candidates_s(value, field, self.channel.zone, self.source.time_format)

    def measure(
        self, kind: Kind, sensor: str, value: Any, field: str, time: Any, usually_end: bool = False
    ) -> None:
        """Add a value whose meaning the config gives. With `time` None, arrival dates it."""
        if value is None:
            raise Skipped(f"`{field}` is null, which is missing data and not zero.")
        if kind == "passage":
            occupied = values.is_occupied(value, field)
            self.add(Passage(sensor, self.instant_or_arrival_s(time, "time", sensor), occupied))
        elif kind == "cumulative":
            total = values.number(value, field)
            time_s = (
                self.arrival_s() if time is None else self._time_s(time, "time", sensor, None, 0.0)
            )
            self.add(Total(sensor, time_s, total))
        else:
            period = self.period(time, "time", sensor, usually_end=usually_end)
            self.add(flow(kind, sensor, values.number(value, field), period))

    def _time_s(
        self,
        value: Any,
        field: str,
        sender: str,
        interval_s: float | None,
        sent_after_s: float | None,
    ) -> float:
        early_s, late_s = self.candidates_s(value, field)
        if late_s > early_s:
            return clock.choose_pass_s(
                self.channel.memory,
                sender,
                (early_s, late_s),
                received_s=self.received_s,
                interval_s=interval_s,
                sent_after_s=sent_after_s,
            )
        if late_s < early_s and sent_after_s != 0:  # It would take the place of a real interval.
            raise clock.skipped_hour(field)
        return early_s


def flow(kind: Kind, sensor: str, amount: float, period: Period) -> Count | Rate:
    """Return an amount in an interval as a count, or as an hourly rate."""
    start_s, interval_s = period
    if kind != "rate":
        return Count(sensor, start_s, amount, interval_s)
    if interval_s is None:
        raise Unreadable("missing_field", "A rate needs the length of its window: `interval_s`.")
    return Rate(sensor, start_s, amount, interval_s)


def _whole_interval_s(interval_s: float, field: str) -> float:
    if not 0.001 <= interval_s <= values.MAX_INTERVAL_S:
        raise values.bad_field(field, interval_s, "an interval that ends within 31 days after it")
    short_s = -interval_s % MINUTE_S
    return float(round(interval_s + short_s)) if short_s <= 1 else round(interval_s, 3)
