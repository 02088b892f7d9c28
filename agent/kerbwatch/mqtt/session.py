"""A blocking use of a broker, for commands such as `watch`, `play` and `push`."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Self

from kerbwatch.core.errors import KerbwatchError
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.connection import Receipt, Role
from kerbwatch.mqtt.link import Link, wait
from kerbwatch.mqtt.wire import Message


class Session:
    """A context that connects on entry, and on a normal exit waits until all is acknowledged.

    A first connect that fails is an error at once. A later outage is ridden out for `patience_s`,
    and what was unacknowledged is sent again.
    """

    def __init__(
        self, broker: Broker, subscriptions: Sequence[str] = (), patience_s: float = 60.0
    ) -> None:
        broker.check_files()  # A missing file is bad input, not an outage.
        role = Role(client_id=f"kerbwatch-{secrets.token_hex(6)}", subscriptions=(*subscriptions,))
        self.link = Link("MQTT", broker, role, max_retry_s=5.0)
        self._patience_s = patience_s
        self._alive_s = time.monotonic()
        self._unacknowledged: deque[Receipt] = deque()
        self._received: list[Message] = []

    def __enter__(self) -> Self:
        link = self.link
        self._work_until(lambda: link.connected or link.failures > 0)
        if problem := link.problem:
            link.close()
            raise KerbwatchError(problem)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self.flush()
        finally:
            self.link.close()

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Publish at QoS 1, waiting while the window is full. A refusal raises, now or later."""
        link = self.link
        self._work_until(lambda: link.connected and len(self._unacknowledged) < 2 * link.window)
        if retain and not link.limits.retains:
            raise KerbwatchError(
                f"{link.broker.address} retains no messages, and this needs it to."
            )
        self._unacknowledged.append(link.publish(topic, payload, retain=retain))

    def flush(self) -> None:
        """Wait until the broker has accepted everything published so far."""
        self._work_until(lambda: not self._unacknowledged)

    def receive(self, timeout_s: float) -> list[Message]:
        """Return the messages that have come, waiting up to `timeout_s` for the first."""
        deadline_s = time.monotonic() + timeout_s
        self._turn()
        self._work_until(lambda: bool(self._received) or time.monotonic() >= deadline_s, deadline_s)
        messages, self._received = self._received, []
        return messages

    def retained(self, quiet_s: float = 0.05) -> list[Message]:
        """Return what the subscriptions have brought, once the broker has no more to send.

        That is believed when it answers a ping sent `quiet_s` after its last retained message.
        """
        link, heard_s = self.link, time.monotonic()
        messages: list[Message] = []
        while link.drained_s <= heard_s + quiet_s:
            if time.monotonic() > heard_s + quiet_s:
                link.probe()
            more = self.receive(0.01)
            messages += more
            # Only retained ones count, as a large fleet's live messages never cease.
            if not link.connected or any(message.retained for message in more):
                heard_s = time.monotonic()
        return messages

    def _work_until(self, is_done: Callable[[], bool], deadline_s: float = float("inf")) -> None:
        while not is_done():
            self.link.write()
            wait([self.link], min(0.25, deadline_s - time.monotonic()))
            self._turn()

    def _turn(self) -> None:
        link, now_s, receipts = self.link, time.monotonic(), self._unacknowledged
        messages = link.read(now_s)
        link.acknowledge(messages)
        self._received += [message for message in messages if not message.is_copy]
        while receipts and receipts[0].outcome == "accepted":
            receipts.popleft()
            self._alive_s = now_s
        if receipts and receipts[0].outcome == "refused":
            raise KerbwatchError(
                f"{link.broker.address} refused a message to {receipts[0].topic}: "
                f"{receipts[0].reason}."
            )
        if link.connected and not receipts:
            self._alive_s = now_s
        elif link.failures and now_s - self._alive_s > self._patience_s:
            raise KerbwatchError(link.problem or f"{link.broker.address} keeps hanging up.")
        elif link.connected and receipts[0].outcome == "lost":
            self._unacknowledged = deque(
                link.publish(r.topic, r.payload, retain=r.retain) for r in receipts
            )
        link.write()
