"""Write and read the retained messages that say which of a gateway's alerts are open.

Each open alert is kept in a numbered slot, and a list names the episode in each slot. So a change
costs a gateway one alert and the list, however many are open. Only the list says what is open: a
slot that it doesn't name is left over from before a crash, and is used again in time.
"""

import msgspec
from msgspec import Struct

from kerbwatch.alerts.episodes import Episode
from kerbwatch.alerts.events import cloud_event
from kerbwatch.core import topics
from kerbwatch.core.times import format_utc
from kerbwatch.core.versions import refuse_newer

VERSION = 1


class OpenList(Struct, frozen=True):
    version: int
    time: str  # By the gateway's own clock. It tells a new list from a repeat.
    episodes: list[str | None] | None  # By slot. None if they are too many for one message.


class _Versioned(Struct):
    version: int


class _Data(Struct):
    episode: str


class _SlotEvent(Struct):
    data: _Data


def encode_slot(episode: Episode, gateway: str) -> bytes:
    """Return an open episode's last event, with the figures of its latest finding."""
    event = cloud_event(episode.as_it_stands(), gateway)
    for member, time_s in ("opened", episode.opened_s), ("as_of", episode.reported_s):
        if time_s is not None:
            event["data"][member] = format_utc(time_s)
    return msgspec.json.encode(event)


def is_open_topic(topic: str) -> bool:
    return topic.split("/")[2:3] == ["open"]


class OpenLists:
    """Match the slots of any number of gateways with their lists, in whatever order they come."""

    def __init__(self) -> None:
        self.lists: dict[str, OpenList] = {}  # By gateway.
        self._unlisted: dict[str, dict[int, tuple[str, bytes]]] = {}  # By gateway, then slot.

    def take(self, topic: str, payload: bytes) -> list[bytes]:
        """Return the events that a message shows to be open. Raise ValueError if it is amiss."""
        gateway = topics.gateway_of(topic)
        slots = self._unlisted.setdefault(gateway, {})
        try:
            if topic != topics.open_list(gateway):
                slot = int(topic.rpartition("/")[2])
                slots.pop(slot, None)
                if payload:
                    episode = msgspec.json.decode(payload, type=_SlotEvent).data.episode
                    slots[slot] = episode, payload
            elif payload:
                version = msgspec.json.decode(payload, type=_Versioned).version
                refuse_newer("The list of open alerts", version, VERSION, error=ValueError)
                self.lists[gateway] = msgspec.json.decode(payload, type=OpenList)
            else:
                self.lists.pop(gateway, None)
        except (msgspec.DecodeError, RecursionError) as error:
            raise ValueError(str(error)) from None
        if gateway not in self.lists:
            return []
        listed = self.lists[gateway].episodes
        return [
            slots.pop(slot)[1]
            for slot, (episode, _) in sorted(slots.items())
            if listed is None or listed[slot : slot + 1] == [episode]
        ]
