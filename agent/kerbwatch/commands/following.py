"""Read alerts as a subscriber does: each once, and as a line for people."""

import msgspec
from msgspec import Struct

from kerbwatch.alerts.endings import spell_ending
from kerbwatch.alerts.open_list import OpenLists
from kerbwatch.core import topics
from kerbwatch.core.errors import printable
from kerbwatch.mqtt.wire import Message

REMEMBERED_IDS = 100_000


class _Data(Struct):
    kind: str
    severity: str
    summary: str
    episode: str = ""
    ending: str | None = None


class Event(Struct):
    id: str
    source: str
    type: str
    subject: str
    time: str
    data: _Data
    json: str = ""  # The whole event, on one line.

    @property
    def change(self) -> str:
        return self.type.rpartition(".")[2]

    @property
    def gateway(self) -> str:
        return self.source.partition("/")[2]


class Follower:
    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], None] = {}
        self._lists = OpenLists()
        # By gateway and episode: its last event, and the connection that this came on.
        self._open: dict[tuple[str, str], tuple[Event, int]] = {}

    def take(self, payload: bytes, connection: int = 0) -> Event | None:
        """Return a payload's event, or None for a repeat. Raise ValueError if it is no alert."""
        try:
            event = msgspec.json.decode(payload, type=Event)
            event.json = msgspec.json.format(payload, indent=-1).decode()
        except (msgspec.DecodeError, RecursionError) as error:
            raise ValueError(str(error)) from None
        if (event.source, event.id) in self._seen:
            return None
        if len(self._seen) >= REMEMBERED_IDS:
            self._seen = dict.fromkeys(list(self._seen)[REMEMBERED_IDS // 2 :])
        self._seen[event.source, event.id] = None
        if event.change == "resolved":
            self._open.pop((event.gateway, event.data.episode), None)
        elif len(self._open) < REMEMBERED_IDS:
            self._open[event.gateway, event.data.episode] = event, connection
        return event

    def take_open(self, message: Message) -> tuple[list[Event], list[Event]]:
        """Take a list or a slot. Return the open alerts that are news, and those ended unheard."""
        gateway = topics.gateway_of(message.topic)
        before = self._lists.lists.get(gateway)
        payloads = self._lists.take(message.topic, message.payload)
        news = [event for p in payloads if (event := self.take(p, message.connection))]
        after = self._lists.lists.get(gateway)
        if after is None or after == before or after.episodes is None:
            return news, []
        listed = set(after.episodes)
        gone = [
            key
            for key, (_, connection) in self._open.items()
            if key[0] == gateway and key[1] not in listed
            # A retained list may be older than an event that came live a moment before it.
            if not (message.retained and connection == message.connection)
        ]
        return news, [self._open.pop(key)[0] for key in gone]


def describe_event(event: Event, change: str | None = None) -> str:
    """`change` stands in for the event's own, as "open" does for one from before the watch."""
    data = event.data
    if event.change == "resolved" and data.ending != "normal":
        return _line(event, event.change, f"({spell_ending(data.ending)}) {data.summary}")
    return _line(event, change or event.change, data.summary)


def describe_missed_end(event: Event) -> str:
    words = f"({spell_ending(None)}) Its end was missed; the time is that of its last event."
    return _line(event, "resolved", words)


def _line(event: Event, change: str, words: str) -> str:
    data, who = event.data, f"{event.gateway}/{event.subject}"
    line = f"{event.time} {change:<8} {data.severity:<8} {data.kind:<15} {who}: {words}"
    return printable(line, 2000)
