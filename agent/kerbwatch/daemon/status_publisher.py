"""Keep the retained status upstream true, on little mobile data."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import msgspec

from kerbwatch.core import topics
from kerbwatch.daemon.status import Heartbeat, Status
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.link import Link

LOOK_EVERY_S = 1.0
BURST = 30  # Changes that may be told promptly; each `every_s` earns one back.
RESERVE = 10  # Of those, how many are kept for changes of state, link or release.
_MAX_PROBLEM_CHARS = 240
_MAX_BYTES = 8000
_BEATS_SKIPPED = 12


class StatusPublisher:
    """Publish at each connect, when something has changed, and at least every `every_s`."""

    def __init__(self, link: Link, every_s: float) -> None:
        self._link = link
        self._every_s = every_s
        self._credit = float(BURST)
        self._connection = 0
        self._is_first = True
        self._looked_s = self._told_s = -inf
        self._told: Status | None = None
        self.receipt: Receipt | None = None
        self._last_beat: Receipt | None = None
        self._failed_beats = 0

    @property
    def is_first_answered(self) -> bool:
        """Whether this connection's first status has had its answer. Alerts wait for that.

        If the broker then hangs up, it is known to be over an alert and not over everything.
        """
        is_waiting = self.receipt is not None and self.receipt.outcome == "waiting"
        return self._connection == self._link.connections and not (is_waiting and self._is_first)

    def work(self, status: Callable[[], Status], now_s: float) -> None:
        link = self._link
        is_new = link.connected and link.connections != self._connection
        if not is_new and now_s - self._looked_s < LOOK_EVERY_S:
            return
        self._credit = min(BURST, self._credit + (now_s - self._looked_s) / self._every_s)
        self._looked_s = now_s
        current = status()
        will = topics.status(current.gateway), _encode(current.offline(), link.max_packet_bytes)
        link.role = replace(link.role, will=will)
        if link.connected and (is_new or self._is_due(current, now_s)):
            self._connection, self._is_first = link.connections, is_new
            self._credit = max(0.0, self._credit - 1)
            self._told_s = now_s
            self.tell(current)

    def tell(self, status: Status) -> None:
        self._told = status
        self._beat(status)
        self.receipt = self._link.publish(
            topics.status(status.gateway), _encode(status, self._link.max_packet_bytes), retain=True
        )

    def _beat(self, status: Status) -> None:
        """Send the heartbeat, unless it keeps failing: some brokers hang up on what they deny."""
        has_failed = self._last_beat is not None and self._last_beat.outcome in ("refused", "lost")
        self._failed_beats = self._failed_beats + 1 if has_failed else 0
        if self._failed_beats < 2 or self._failed_beats % _BEATS_SKIPPED == 0:
            beat = Heartbeat(
                status.time, status.release, status.outbox_pending, status.silent_sensors
            )
            topic = topics.heartbeat(status.gateway)
            self._last_beat = self._link.publish(topic, msgspec.json.encode(beat), retain=True)

    def _is_due(self, status: Status, now_s: float) -> bool:
        told = self._told
        if self.receipt and self.receipt.outcome == "waiting":
            return False
        if told is None or now_s - self._told_s >= self._every_s:
            return True
        if _condition(status) != _condition(told):
            return self._credit >= 1 or now_s - self._told_s >= min(60.0, self._every_s)
        aged = msgspec.structs.replace(
            told, time=status.time, uptime_s=status.uptime_s, sources=status.sources
        )
        # The pause grows as the credit is spent, so a busy spell doesn't use it all up at once.
        pause_s = self._every_s ** ((BURST - self._credit) / (BURST - RESERVE))
        return status != aged and self._credit > RESERVE + 1 and now_s - self._told_s >= pause_s


def _condition(status: Status) -> tuple[object, ...]:
    blind = [source.blind for source in status.sources]
    return status.state, status.local_connected, status.release, status.release_on_trial, blind


def _encode(status: Status, max_packet_bytes: int) -> bytes:
    """Return a status that fits in a packet. Sources that aren't blind are the first to go."""
    problems = [problem[:_MAX_PROBLEM_CHARS] for problem in status.problems[:3]]
    status = msgspec.structs.replace(status, problems=problems)
    room = min(max_packet_bytes, _MAX_BYTES) - Receipt(topics.status(status.gateway), b"").size
    while len(payload := msgspec.json.encode(status)) >= room and status.sources:
        blind_first = sorted(status.sources, key=lambda source: not source.blind)
        status.sources = blind_first[: len(blind_first) * 3 // 4]
    return payload
