"""Publish an outbox's alerts over an MQTT link, in order, until the broker has accepted each.

- The window opens from one, and closes again after any trouble, so a message that a broker hangs
  up on is alone when it happens again, and can be told from a poor link.
- A refused alert stays queued and holds back only its own subject's later alerts.
"""

import logging
from collections import deque
from collections.abc import Callable
from math import inf
from typing import NamedTuple, Protocol

from kerbwatch.alerts.events import shorten_event
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.link import Link
from kerbwatch.outbound.finished import Finished
from kerbwatch.store.outbox import Outbox, QueuedAlert
from kerbwatch.store.store import Store

TRIES = 3  # Hang-ups on one message before it is shortened, and as many again to set it aside.
PROMPT_HANG_UP_S = 5.0
MAX_RETRY_S = 60.0
_ALERTS_AT_ONCE = 200

log = logging.getLogger(__name__)

Wrap = Callable[[QueuedAlert], Receipt]
"""Make the message that carries an alert."""


class Courier(Protocol):
    """What the daemon asks of whatever serves one destination."""

    destination: str
    problem: str | None

    def work(self, outbox: Outbox, now_s: float) -> None:
        """Send what can be sent, without blocking, and note what has arrived."""

    def remove_finished(self, store: Store) -> bool:
        """Remove what has arrived from the outbox. Return whether to commit that at once."""

    def committed(self) -> None:
        """Note that the last removal has been committed."""


class _Sent(NamedTuple):
    alert: QueuedAlert
    receipt: Receipt
    sent_s: float
    is_short: bool


class MqttCourier:
    def __init__(self, destination: str, link: Link, wrap: Wrap) -> None:
        self.problem: str | None = None
        self.destination, self._link, self._wrap = destination, link, wrap
        self._cursor = 0
        self._window = 1
        self._in_flight: deque[_Sent] = deque()
        self._finished = Finished(destination)
        self._held_subjects: set[str] = set()
        self._refused_since_s = self._retry_s = inf
        self._hang_ups = (0, 0)  # An alert's seq, and the hang-ups on it.

    def work(self, outbox: Outbox, now_s: float) -> None:
        self._collect(now_s)
        if now_s >= self._retry_s and not self._in_flight:
            self._cursor, self._window, self._retry_s = 0, 1, inf
            self._held_subjects.clear()
        room = min(self._window, self._link.window) - len(self._in_flight)
        if not self._link.connected or room <= 0:
            return
        alerts = []
        if outbox.pending[self.destination]:
            limit = _ALERTS_AT_ONCE if self._held_subjects or self._cursor == 0 else room
            alerts = outbox.after(self.destination, self._cursor, limit)
        if not (alerts or self._in_flight or self._held_subjects):
            self.problem, self._refused_since_s = None, inf
        for alert in alerts:
            if len(self._in_flight) >= min(self._window, self._link.window):
                break
            self._cursor = alert.seq
            if alert.seq not in self._finished.how and alert.subject not in self._held_subjects:
                self._send(alert, now_s)

    def remove_finished(self, store: Store) -> bool:
        return self._finished.remove_from(store, is_idle=not self._in_flight)

    def committed(self) -> None:
        self._finished.committed()

    def _send(self, alert: QueuedAlert, now_s: float) -> None:
        hang_ups = self._hang_ups[1] if self._hang_ups[0] == alert.seq else 0
        max_bytes = self._link.max_packet_bytes
        receipt = self._wrap(alert)
        is_short = receipt.size > max_bytes or hang_ups >= TRIES
        if is_short:
            receipt = self._wrap(alert._replace(event=shorten_event(alert.event)))
        if receipt.size > max_bytes or hang_ups >= 2 * TRIES:
            self._finished.how[alert.seq] = "set aside"
            log.error(
                "The %s broker won't take an alert even in short form, so it is set aside. "
                "`kerbwatch export alerts` still has it.",
                self._link.name,
            )
        else:
            self._in_flight.append(_Sent(alert, self._link.send(receipt), now_s, is_short))

    def _collect(self, now_s: float) -> None:
        is_alone = len(self._in_flight) == 1
        while self._in_flight and self._in_flight[0].receipt.outcome != "waiting":
            sent = self._in_flight.popleft()
            receipt = sent.receipt
            if receipt.outcome == "lost":
                self._lose(sent, is_alone, now_s)
            elif receipt.outcome == "refused":
                self._hold(sent, now_s)
            elif sent.alert.subject not in self._held_subjects:
                self._finished.how[sent.alert.seq] = "shortened" if sent.is_short else "delivered"
                self._window = min(self._window + 1, self._link.window) or 1
                self._link.note_progress()

    def _lose(self, sent: _Sent, was_alone: bool, now_s: float) -> None:
        link = self._link
        self._in_flight.clear()
        self._cursor, self._window = min(self._cursor, sent.alert.seq - 1), 1
        proven_bytes = link.largest_accepted_bytes
        is_prompt = now_s - sent.sent_s < PROMPT_HANG_UP_S
        # Only its size can be held against a message, and only if smaller ones do get through.
        if was_alone and link.hung_up and is_prompt and 0 < proven_bytes < sent.receipt.size:
            before = self._hang_ups[1] if self._hang_ups[0] == sent.alert.seq else 0
            self._hang_ups = sent.alert.seq, before + 1

    def _hold(self, sent: _Sent, now_s: float) -> None:
        self._held_subjects.add(sent.alert.subject)
        self._refused_since_s = min(self._refused_since_s, now_s)
        wait_s = min(1 + (now_s - self._refused_since_s) / 4, MAX_RETRY_S)
        self._retry_s = min(self._retry_s, now_s + wait_s)
        self.problem = (
            f"The {self._link.name} broker refuses alerts ({sent.receipt.reason}), so they stay "
            "queued. Check its ACL."
        )
        log.warning("%s", self.problem, extra={"cause": f"{self.destination} refusal"})
