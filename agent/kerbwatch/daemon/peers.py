"""Send the counts that other gateways need, take in theirs, and time the wait for them.

Invariants:
- A count is sent only once it is committed, and until the broker has accepted it.
- From a gateway's topic come only the sensors that the bundle expects from that gateway.
- What comes, and each decision to stop waiting, is journalled: a restart changes no alert.
"""

import logging
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from kerbwatch.core import topics
from kerbwatch.core.readings import Reading
from kerbwatch.counts.peers.message import (
    MAX_BYTES,
    MAX_COUNTS,
    BadMessage,
    decode_counts,
    encode_counts,
)
from kerbwatch.counts.peers.monitor import SOURCE, Outgoing, PeerMonitor
from kerbwatch.counts.peers.plan import Plan
from kerbwatch.daemon.journalled_pipeline import JournalledPipeline
from kerbwatch.daemon.service import Host, Service
from kerbwatch.daemon.status import Status
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.link import Link
from kerbwatch.mqtt.wire import Message

QUIET_GRACES = 2  # A peer may itself spend one on closing an interval.
MAX_WAIT_GRACES = 10  # A peer that keeps sending, yet stays behind, is waited for this long.
LINGER_S = 2.0  # For the rest of an interval's counts, so that one message takes them all.
REFUSED_PAUSE_S = 60.0
LOSSES_FOR_PAUSE = 3
MAX_UNCOMMITTED = 20_000

log = logging.getLogger(__name__)


class _Flight(NamedTuple):
    receipt: Receipt
    outgoing: Outgoing
    beyond: int  # The number of the first count that it doesn't carry.


class PeerService(Service):
    def __init__(self, plan: Plan, grace_s: float) -> None:
        self._topic = topics.counts(plan.gateway)
        self._needs = {topics.counts(peer): frozenset(own) for peer, own in plan.needs.items()}
        self._grace_s = grace_s
        self._journalled: JournalledPipeline | None = None
        self._monitor: PeerMonitor | None = None
        self._uncommitted: list[Reading] = []  # To be taken again after a failed write.
        self._fed = 0  # How many of those the pipeline has had,
        self._saves = 0  # and how often it had saved by then.
        self._quiet_since_s: dict[str, float] = {}  # For each awaited peer.
        self._oldest: tuple[int, float] | None = None  # The first so many calls were held by then.
        self._flight: _Flight | None = None
        self._send_s = inf
        self._failures = 0
        self._unreadable: dict[str, str] = {}
        self._refusal: str | None = None

    def subscriptions(self) -> Sequence[str]:
        return list(self._needs)

    def annotate(self, status: Status) -> None:
        if self._monitor:
            status.peers_absent = len(self._monitor.inbox.absent)

    def work(self, host: Host, messages: list[Message], now_s: float) -> None:
        transaction = host.ingest.transaction
        if transaction is None or transaction.journalled is not self._journalled:
            self._journalled, self._fed = transaction.journalled if transaction else None, 0
        elif transaction.journalled.saves != self._saves:
            del self._uncommitted[: self._fed]
            self._fed = 0
        for message in messages:
            if message.topic in self._needs:
                self._read(message)
        self.problem = self._refusal or next(iter(self._unreadable.values()), None)
        if transaction is None or not host.ingest.can_write(now_s):
            del self._uncommitted[MAX_UNCOMMITTED:]
            self._quiet_since_s, self._oldest = {}, None
            return
        journalled, self._saves = transaction.journalled, transaction.journalled.saves
        if news := self._uncommitted[self._fed :]:
            transaction.store.begin()
            journalled.feed(SOURCE, news)
            self._fed += len(news)
        monitor, self._grace_s = journalled.pipeline.peers, journalled.pipeline.grace_s
        assert monitor
        if monitor is not self._monitor:
            self._monitor, self._oldest = monitor, None
        while overdue := self._overdue(monitor, host.upstream, now_s):
            transaction.store.begin()
            for peer in overdue:
                log.warning("Going on without the counts of %s.", peer, extra={"cause": peer})
                journalled.give_up(peer)
        self._send(journalled, monitor.outgoing, host.upstream, now_s)

    def _read(self, message: Message) -> None:
        peer, expected = topics.gateway_of(message.topic), self._needs[message.topic]
        try:
            counts = [c for c in decode_counts(message.payload) if c.sensor in expected]
        except BadMessage as error:
            self._unreadable[peer] = f"The last message of counts from {peer} is no use: {error}."
            log.warning("%s", self._unreadable[peer], extra={"cause": peer})
            return
        self._unreadable.pop(peer, None)
        self._uncommitted += counts
        if counts:
            self._quiet_since_s.pop(peer, None)

    def _overdue(self, monitor: PeerMonitor, link: Link, now_s: float) -> list[str]:
        """Return the peers that a count is waiting for in vain."""
        self._quiet_since_s = {p: self._quiet_since_s.get(p, now_s) for p in monitor.awaited}
        if self._oldest is None or monitor.released >= self._oldest[0]:
            self._oldest = monitor.released + monitor.held, now_s
        is_cut_off = link.failures > 0 and not link.connected
        if is_cut_off or now_s - self._oldest[1] >= MAX_WAIT_GRACES * self._grace_s:
            return monitor.awaited
        limit_s = now_s - QUIET_GRACES * self._grace_s
        return [peer for peer, since_s in self._quiet_since_s.items() if since_s <= limit_s]

    def _send(
        self, journalled: JournalledPipeline, outgoing: Outgoing, link: Link, now_s: float
    ) -> None:
        if flight := self._flight:
            if flight.receipt.outcome == "waiting":
                return
            self._flight = None
            if flight.receipt.outcome == "accepted":
                self._refusal, self._failures = None, 0
                if flight.outgoing is outgoing:
                    journalled.mark_shared(flight.beyond)
            else:
                self._note_failure(flight.receipt, now_s)
        if outgoing.first == outgoing.queued:
            self._send_s = inf
            return
        if self._send_s == inf:
            self._send_s = now_s + min(LINGER_S, self._grace_s / 10)
        if link.connected and now_s >= self._send_s and (counts := outgoing.sendable(MAX_COUNTS)):
            room = min(link.max_packet_bytes, MAX_BYTES)
            while len(counts) > 1 and Receipt(self._topic, encode_counts(counts)).size > room:
                del counts[len(counts) // 2 :]
            receipt = link.publish(self._topic, encode_counts(counts))
            self._flight = _Flight(receipt, outgoing, outgoing.first + len(counts))

    def _note_failure(self, receipt: Receipt, now_s: float) -> None:
        """Pause if need be: some brokers hang up on what they deny, which would hold up alerts."""
        self._failures += 1
        if receipt.outcome == "refused" or self._failures >= LOSSES_FOR_PAUSE:
            self._send_s = now_s + REFUSED_PAUSE_S
            self._refusal = (
                f"The upstream broker did not take the counts on {self._topic} "
                f"({receipt.reason}). Check its ACL and its packet limit."
            )
