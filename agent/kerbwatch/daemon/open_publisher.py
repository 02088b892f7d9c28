"""Keep the retained list of open alerts true upstream, without ever holding an alert back.

Invariants:
- Nothing is published while an alert waits in the outbox, so the list never runs ahead of the
  events: an alert that leaves the list has had its `resolved`.
- A broker may refuse these topics, or hang up over them. That is tried ever more seldom, and does
  not make the gateway degraded.
"""

import logging
import time
from collections import deque
from math import inf
from typing import NamedTuple

import msgspec

from kerbwatch.alerts.episodes import Episode
from kerbwatch.alerts.events import shorten_event
from kerbwatch.alerts.open_list import VERSION, OpenList, encode_slot
from kerbwatch.core import topics
from kerbwatch.core.times import HOUR_S, format_utc
from kerbwatch.daemon.service import Host, Service
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.link import Link
from kerbwatch.mqtt.wire import Message
from kerbwatch.store.outbox import UPSTREAM

AFTER_CONNECT_S = 1.0  # The status goes first.
LOOK_EVERY_S = 0.2
SLOTS_AT_ONCE = 10  # Half of a link's window, which leaves room for a new alert.
MAX_RETRY_S = HOUR_S

log = logging.getLogger(__name__)


class _Published(NamedTuple):
    episode: str
    changed_s: float
    reported_s: float | None
    sent_s: float


class OpenPublisher(Service):
    def __init__(self) -> None:
        self._slots: list[str | None] = []  # The episode in each.
        self._listed: list[str | None] | None = None  # What the broker has, if that is known.
        self._published: dict[int, _Published] = {}  # By slot.
        self._receipts: deque[Receipt] = deque()
        self._connection = self._failures = 0
        self._next_s = -inf

    def work(self, host: Host, messages: list[Message], now_s: float) -> None:
        link, transaction = host.upstream, host.ingest.transaction
        self._collect(now_s)
        if self._receipts or now_s < max(self._next_s, link.connected_s + AFTER_CONNECT_S):
            return
        if transaction is None or transaction.store.outbox.pending[UPSTREAM]:
            return
        episodes = transaction.journalled.pipeline.episodes
        if episodes.has_news:
            return
        if link.connections != self._connection:  # The broker may have lost what it retained.
            self._connection = link.connections
            self._forget()
        config = host.setup.config
        standing = {episode.id: episode for episode in episodes.open_episodes()}
        self._assign_slots(standing)
        if self._slots != self._listed:
            self._publish_list(link, config.gateway)
        else:
            self._publish_slots(link, config.gateway, standing, config.status_every_s, now_s)
        if not self._receipts:
            self._failures, self._next_s = 0, now_s + LOOK_EVERY_S

    def _assign_slots(self, standing: dict[str, Episode]) -> None:
        slots = [episode if episode in standing else None for episode in self._slots]
        placed = set(slots)
        new = deque(episode for episode in standing if episode not in placed)
        slots = [episode or (new.popleft() if new else None) for episode in slots] + list(new)
        while slots and slots[-1] is None:
            slots.pop()
        self._slots = slots

    def _publish_list(self, link: Link, gateway: str) -> None:
        for episodes in self._slots, None:
            payload = msgspec.json.encode(OpenList(VERSION, format_utc(time.time()), episodes))
            receipt = Receipt(topics.open_list(gateway), payload, retain=True)
            if receipt.size <= link.max_packet_bytes:
                break
        self._listed = self._slots
        self._receipts.append(link.send(receipt))

    def _publish_slots(
        self, link: Link, gateway: str, standing: dict[str, Episode], every_s: float, now_s: float
    ) -> None:
        wanted = {slot: standing[episode] for slot, episode in enumerate(self._slots) if episode}
        emptied = sorted(self._published.keys() - wanted.keys())
        due = [s for s, e in wanted.items() if _is_due(e, self._published.get(s), every_s, now_s)]
        for slot in [*due, *emptied][:SLOTS_AT_ONCE]:
            receipt = Receipt(topics.open_slot(gateway, slot), b"", retain=True)
            if episode := wanted.get(slot):
                receipt.payload = encode_slot(episode, gateway)
                # After a hang-up, the broker may have a limit that it doesn't state.
                if receipt.size > link.max_packet_bytes or self._failures > 1:
                    receipt.payload = shorten_event(receipt.payload)
                self._published[slot] = _Published(
                    episode.id, episode.changed_s, episode.reported_s, now_s
                )
            else:
                del self._published[slot]
            if receipt.size <= link.max_packet_bytes:
                self._receipts.append(link.send(receipt))

    def _collect(self, now_s: float) -> None:
        while self._receipts and self._receipts[0].outcome != "waiting":
            receipt = self._receipts.popleft()
            if receipt.outcome == "accepted":
                continue
            self._receipts.clear()
            self._forget()
            self._next_s = now_s + min(4.0 ** min(self._failures, 10), MAX_RETRY_S)
            self._failures += 1
            if receipt.outcome == "refused" or self._failures > 2:
                log.warning(
                    "The upstream broker does not take %s (%s). Alerts are still sent, but a desk "
                    "that starts late won't learn of those that are open. Check its ACL.",
                    receipt.topic,
                    receipt.reason,
                    extra={"cause": "open list"},
                )

    def _forget(self) -> None:
        """Have everything published again, and every slot that was used emptied if it is free."""
        self._listed = None
        self._published = dict.fromkeys(self._published, _Published("", -inf, None, -inf))


def _is_due(episode: Episode, before: _Published | None, every_s: float, now_s: float) -> bool:
    if before is None or (before.episode, before.changed_s) != (episode.id, episode.changed_s):
        return True
    has_new_figures = (
        episode.finding.observed is not None and episode.reported_s != before.reported_s
    )
    return has_new_figures and now_s - before.sent_s >= every_s
