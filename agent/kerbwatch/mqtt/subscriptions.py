"""Ask one connection's broker for subscriptions, and keep its answers."""

import zlib
from collections.abc import Iterator, Sequence

from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from kerbwatch.core import topics
from kerbwatch.mqtt.limits import Limits

FILTERS_AT_ONCE = 8  # AWS IoT Core hangs up on more in one packet.
_MAX_SUBSCRIPTION_ID = 268_435_455


class Subscriptions:
    def __init__(self, client: Client, is_v5: bool) -> None:
        self.refused: dict[str, str] = {}  # Each filter's remedy.
        self.at_qos_0: dict[str, None] = {}
        self._client, self._is_v5 = client, is_v5
        self._current: Sequence[str] = ()
        self._unanswered: dict[int | None, Sequence[str]] = {}

    @property
    def are_answered(self) -> bool:
        return not self._unanswered

    def change(self, wanted: Sequence[str], stale: Sequence[str], limits: Limits) -> None:
        """Subscribe to what is new, and drop the rest, with what a kept session may still hold."""
        before, self._current = self._current, wanted
        unwanted = [each for each in dict.fromkeys((*before, *stale)) if each not in wanted]
        for each in unwanted:
            self.refused.pop(each, None)
            self.at_qos_0.pop(each, None)
        for batch in _batches([each for each in unwanted if not _lack(each, limits)]):
            self._client.unsubscribe(batch)
        can_have_ids = self._is_v5 and limits.has_subscription_ids
        needs_id = topics.overlapping(wanted) if can_have_ids else set()  # To tell copies by.
        plain = []
        for each in (each for each in wanted if each not in before):
            if lack := _lack(each, limits):  # Asking would end the connection.
                self.refused[each] = f"It has no {lack} subscriptions."
            elif each in needs_id:
                properties = Properties(PacketTypes.SUBSCRIBE)
                # The same on every connect, since queued messages keep the id that they were given.
                properties.SubscriptionIdentifier = (
                    zlib.crc32(each.encode()) % _MAX_SUBSCRIPTION_ID + 1
                )
                self._ask([each], properties)
            else:
                plain.append(each)
        for batch in _batches(plain):
            self._ask(batch, None)

    def take_answer(self, packet_id: int, codes: list[ReasonCode]) -> None:
        for each, code in zip(self._unanswered.pop(packet_id, ()), codes, strict=False):
            if each in self._current and code.is_failure:
                self.refused[each] = "Check its ACL."
            elif each in self._current and code.value == 0:
                self.at_qos_0[each] = None

    def _ask(self, filters: list[str], properties: Properties | None) -> None:
        _, packet_id = self._client.subscribe([(f, 1) for f in filters], properties=properties)
        self._unanswered[packet_id] = filters


def _lack(text: str, limits: Limits) -> str | None:
    if not limits.has_shared_subscriptions and topics.unshared(text) != text:
        return "shared"
    return "wildcard" if not limits.has_wildcards and {"+", "#"} & set(text) else None


def _batches(filters: list[str]) -> Iterator[list[str]]:
    return (filters[at : at + FILTERS_AT_ONCE] for at in range(0, len(filters), FILTERS_AT_ONCE))
