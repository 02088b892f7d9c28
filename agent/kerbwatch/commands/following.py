"""Read alerts as a subscriber does: each once, and as a line for people."""

import msgspec
from msgspec import Struct

from kerbwatch.core.errors import printable

REMEMBERED_IDS = 100_000


class _Data(Struct):
    kind: str
    severity: str
    summary: str


class Event(Struct):
    id: str
    source: str
    type: str
    subject: str
    time: str
    data: _Data
    json: str = ""  # The whole event, on one line.


class Follower:
    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], None] = {}

    def take(self, payload: bytes) -> Event | None:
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
        return event


def describe_event(event: Event) -> str:
    change, gateway = event.type.rpartition(".")[2], event.source.partition("/")[2]
    data = event.data
    line = f"{event.time} {change:<8} {data.severity:<8} {data.kind:<15} {gateway}/{event.subject}"
    return printable(f"{line}: {data.summary}", 2000)
