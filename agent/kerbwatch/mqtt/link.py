"""Keep a connection to one broker up for as long as the process lives.

Invariants:
- No call blocks. The owner calls `read` and `write` each turn, and `wait` between turns.
- A message is acknowledged only when the owner says so.
- Nothing is queued across connections: a publish that was `lost` is the owner's to repeat.
"""

import logging
import random
import select
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from math import inf
from typing import Any, Literal

from kerbwatch.mqtt.broker import DOTS_REMEDY, Broker
from kerbwatch.mqtt.connection import Connection, Receipt, Role
from kerbwatch.mqtt.limits import Limits
from kerbwatch.mqtt.wire import Message

MIN_RETRY_S = 0.5
STABLE_AFTER_S = 20.0
BRIEF_CONNECTIONS_FOR_HINT = 3
MAX_HUNG_DIALLERS = 8

_numbers = count(1)  # Over all links, as a message can outlast the link that it came on.

log = logging.getLogger(__name__)


class Link:
    def __init__(self, name: str, broker: Broker, role: Role, max_retry_s: float = 60.0) -> None:
        self.name = name
        self.broker = broker
        self.role = role
        self.connections = 0  # How many have become ready.
        self.failures = 0
        self.failure: str | None = None  # Why the last one ended, until the next is ready.
        self.hung_up = False  # Whether it was the broker that ended the last one.
        self.connected_s = inf  # When the present one became ready.
        self.drained_s = -inf  # All that the broker had sent by this time has been read.
        self.largest_accepted_bytes = 0  # On any connection before the present one.
        self._max_retry_s = max_retry_s
        self._connection: Connection | None = None
        self._abandoned: list[Connection] = []
        self._now_s = self._retry_s = -inf
        self._troubled_s: float | None = None
        self._brief_connections = 0
        self._has_spoken_v5 = self._falls_back = False
        self._will_limits = Limits()  # Those that refusals have shown, since the last failure.
        self._probe: tuple[int, float] | None = None

    @property
    def connected(self) -> bool:
        """Whether the broker has let us in and answered the subscriptions."""
        return self.connected_s < inf

    @property
    def is_v5(self) -> bool:
        return self._connection is not None and self._connection.is_v5

    @property
    def window(self) -> int:
        """How many publishes may be unacknowledged."""
        return self._connection.window if self._connection else 0

    @property
    def max_packet_bytes(self) -> int:
        return (self._connection or self.broker).max_packet_bytes

    @property
    def problem(self) -> str | None:
        """What is wrong with the link, as a sentence."""
        where = f"The {self.name} broker, {self.broker.address},"
        if not self.connected:
            return f"{where} is not connected: {self.failure or 'still connecting'}."
        if self._connection and (refused := self._connection.subscriptions.refused):
            topic, remedy = next(iter(refused.items()))
            return f"{where} refused the subscription to {topic}. {remedy}"
        return None

    @property
    def limits(self) -> Limits:
        return self._connection.limits if self._connection else Limits()

    @property
    def weakened(self) -> list[str]:
        """The promises that the connected broker doesn't let this link keep, as sentences."""
        connection, keeps_session = self._connection, self.role.keeps_session
        if not (connection and self.connected):
            return []
        losses = connection.limits.weakened(keeps_session)
        if connection.limits.qos and (topic := next(iter(connection.subscriptions.at_qos_0), None)):
            losses.append(f"granted only QoS 0 for {topic}, so messages on it can be lost")
        if keeps_session and self.connections > 1 and not connection.has_session:
            losses.append("did not keep the session, so messages from the last outage are lost")
        return [f"The {self.name} broker {loss}." for loss in losses]

    def read(self, now_s: float, paused: bool = False) -> list[Message]:
        """Connect if that is due, and return the messages that have come. `now_s` is monotonic."""
        self._now_s = now_s
        if self._connection is None and now_s >= self._retry_s:
            self._dial()
        connection = self._connection
        if connection is None:
            return []
        messages = connection.read(now_s, paused)
        if connection.ended:
            self._lose(connection)
        elif connection.ready and not self.connected:
            self._gain(connection)
        elif self._probe and connection.wire and connection.wire.pings_answered >= self._probe[0]:
            self.drained_s, self._probe = self._probe[1], None
        return messages

    def write(self) -> None:
        if self._connection:
            self._connection.write()

    def acknowledge(self, messages: Iterable[Message]) -> None:
        if self._connection and self._connection.wire:
            self._connection.wire.acknowledge(messages)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> Receipt:
        """Publish at QoS 1 if allowed. The receipt's outcome changes during a later `read`."""
        return self.send(Receipt(topic, payload, retain))

    def send(self, receipt: Receipt) -> Receipt:
        if not (self._connection and self.connected):
            receipt.outcome, receipt.reason = "lost", "not connected"
        elif receipt.size > self.max_packet_bytes:
            receipt.outcome = "refused"
            receipt.reason = f"over the limit of {self.max_packet_bytes:,} bytes a packet"
        else:
            self._connection.publish(receipt)
        return receipt

    def probe(self) -> None:
        """Ask for a sign of life, which moves `drained_s` up to now when it comes."""
        if self.connected and not self._probe and self._connection and self._connection.wire:
            self._connection.wire.ping()
            self._probe = self._connection.wire.pings_sent, self._now_s

    def note_progress(self) -> None:
        """Note that real work got through: a poor link that works is worth retrying soon."""
        self._troubled_s = None

    def subscribe(self, subscriptions: Sequence[str], stale: Sequence[str] = ()) -> None:
        """Change the subscriptions, on this connection and the later ones."""
        wanted, unwanted = tuple(subscriptions), tuple(stale)
        if (wanted, unwanted) != (self.role.subscriptions, self.role.stale_subscriptions):
            self.role = replace(self.role, subscriptions=wanted, stale_subscriptions=unwanted)
            if self._connection:
                self._connection.resubscribe(self.role)

    def close(self) -> None:
        """Disconnect politely, so that the will is not published."""
        if self._connection:
            self._connection.write()
            self._connection.close(politely=True)
        self._connection, self.connected_s, self._retry_s = None, inf, inf

    def _dial(self) -> None:
        self._abandoned = [c for c in self._abandoned if c.dialler.is_alive()]
        if len(self._abandoned) < MAX_HUNG_DIALLERS:
            self._connection = Connection(
                self.broker,
                self.role,
                next(_numbers),
                self._protocol(),
                self._will_limits,
                self._now_s,
            )

    def _protocol(self) -> Literal["5", "3.1.1", "try 5"]:
        if self.broker.protocol != "auto":
            return self.broker.protocol
        return "3.1.1" if self._falls_back else "5" if self._has_spoken_v5 else "try 5"

    def _gain(self, connection: Connection) -> None:
        self.connections += 1
        self.connected_s, self.failure = self._now_s, None
        self._has_spoken_v5 |= connection.is_v5
        log.info(
            "Connected to the %s broker, %s, with MQTT %s.",
            self.name,
            self.broker.address,
            "5" if connection.is_v5 else "3.1.1",
            extra={"cause": self.name},
        )
        if self.problem:
            log.warning("%s", self.problem, extra={"cause": f"{self.name} subscription"})
        for loss in self.weakened:
            log.warning("%s", loss, extra={"cause": loss})

    def _lose(self, connection: Connection) -> None:
        connection.close()
        self._abandoned.append(connection)
        now_s, lasted_s = self._now_s, self._now_s - self.connected_s
        self._connection, self._probe, self.connected_s = None, None, inf
        self.hung_up = connection.hung_up
        self.largest_accepted_bytes = max(self.largest_accepted_bytes, connection.largest_bytes)
        sign = connection.may_not_speak_v5 if connection.is_v5 else None
        self._falls_back = self.broker.protocol == "auto" and (
            sign == "said so" or (sign == "gave no answer" and not self._has_spoken_v5)
        )
        if self._falls_back:
            return
        if not connection.accepted and connection.limits != self._will_limits:
            self._will_limits = connection.limits  # Try at once with a will that it can take.
            return
        self._will_limits = Limits()
        self.failures += 1
        self.failure = connection.ended
        if connection.hung_up and self.role.will and self.broker.sends_dots(self.role.will[0]):
            self.failure = f"{self.failure} ({DOTS_REMEDY})"
        if lasted_s >= STABLE_AFTER_S or self._troubled_s is None:
            self._troubled_s, self._brief_connections = now_s, 0
        # The wait grows with the trouble's length, so a short outage is followed by a short wait.
        wait_s = min(MIN_RETRY_S + (now_s - self._troubled_s) / 3, self._max_retry_s)
        self._retry_s = now_s + wait_s * random.uniform(0.8, 1.0)
        cause = {"cause": f"{self.name} {self.failure}"}
        log.warning("%s Trying again.", self.problem, extra=cause)
        # With a publish unanswered, that is the likelier cause.
        is_unexplained = connection.hung_up and not connection.is_publishing
        if connection.accepted and is_unexplained and lasted_s < STABLE_AFTER_S:
            self._brief_connections += 1
            if self._brief_connections >= BRIEF_CONNECTIONS_FOR_HINT:
                log.warning(
                    "The %s broker keeps hanging up soon after connecting. Does another client "
                    "use a duplicate client id, %s? Each gateway needs its own name.",
                    self.name,
                    self.broker.client_id or self.role.client_id,
                    extra={"cause": self.name},
                )


def wait(links: Iterable[Link], timeout_s: float, others: Sequence[Any] = ()) -> None:
    """Sleep until a link has work, one of the other files is readable, or the time is up."""
    readers, writers = list(others), []
    for link in links:
        connection = link._connection
        if connection is None:
            timeout_s = min(timeout_s, max(0.01, link._retry_s - link._now_s))
        elif connection.wire is None:
            timeout_s = min(timeout_s, 0.005 + (link._now_s - connection.started_s) / 10)
        elif connection.ended or connection.wire.ended or connection.wire.has_more:
            timeout_s = 0
        else:
            readers.append(connection.wire)
            if connection.wire.wants_write:
                writers.append(connection.wire)
    select.select(readers, writers, [], max(timeout_s, 0))
