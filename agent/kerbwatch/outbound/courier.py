"""Publish an outbox's alerts over an MQTT link, in order, until the broker has accepted each.

- A subject has one alert in flight at most, so a refusal never lets its next alert overtake.
- An alert that fails stays queued, and holds back only its own subject's later alerts. It is tried
  again once the others have gone.
- The window opens from one, and closes again after any trouble. An alert that the broker has hung
  up on travels alone, so that `Blame` can judge it.
"""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple, Protocol

from kerbwatch.alerts.events import shorten_event
from kerbwatch.mqtt.broker import DOTS_REMEDY
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.link import Link
from kerbwatch.outbound.blame import TRIES, Blame
from kerbwatch.outbound.finished import Finished
from kerbwatch.store.outbox import Outbox, QueuedAlert
from kerbwatch.store.store import Store

PROMPT_HANG_UP_S = 5.0
MAX_RETRY_S = 60.0
_ALERTS_AT_ONCE = 200
# Reason codes of MQTT 5.
_NOT_AUTHORIZED, _TOO_LARGE = 0x87, 0x95
_FAULTS_OF_THE_MESSAGE = (0x90, _TOO_LARGE, 0x99)  # Its topic, size or payload.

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
    is_repeat: bool = False  # Of the last accepted, to see whether the broker still takes alerts.


class MqttCourier:
    def __init__(self, destination: str, link: Link, wrap: Wrap) -> None:
        self.problem: str | None = None
        self.destination, self._link, self._wrap = destination, link, wrap
        self._cursor = 0
        self._window = 1
        self._in_flight: deque[_Sent] = deque()
        self._finished = Finished(destination)
        self._blame = Blame()
        self._last_accepted: _Sent | None = None
        self._held_subjects: set[str] = set()
        self._first_held_seq = 0
        self._held_since_s = self._retry_s = inf

    def work(self, outbox: Outbox, now_s: float) -> None:
        self._collect(now_s)
        window = min(self._window, self._link.window)
        if not self._link.connected or len(self._in_flight) >= window:
            return
        alerts = []
        if outbox.pending[self.destination]:
            limit = _ALERTS_AT_ONCE if self._held_subjects or self._cursor == 0 else window
            alerts = outbox.after(self.destination, self._cursor, limit)
        for alert in alerts:
            if alert.seq not in self._finished.how and alert.subject not in self._held_subjects:
                if len(self._in_flight) >= window or self._must_wait(alert):
                    break
                self._send(alert, now_s)
            self._cursor = alert.seq
        if alerts or self._in_flight:
            return
        if not self._held_subjects:
            self.problem, self._held_since_s = None, inf
            self._blame.forget_all()
        elif now_s >= self._retry_s:
            self._try_again(now_s)

    def remove_finished(self, store: Store) -> bool:
        return self._finished.remove_from(store, is_idle=not self._in_flight)

    def committed(self) -> None:
        self._finished.committed()

    def _must_wait(self, alert: QueuedAlert) -> bool:
        is_suspect = self._blame.is_suspect
        return any(
            sent.alert.subject == alert.subject
            or is_suspect(sent.alert.seq)
            or is_suspect(alert.seq)
            for sent in self._in_flight
        )

    def _try_again(self, now_s: float) -> None:
        self._cursor, self._window, self._retry_s = 0, 1, inf
        self._held_subjects.clear()
        if self._blame.lacks_comparison and (last := self._last_accepted):
            receipt = self._link.send(replace(last.receipt, outcome="waiting"))
            self._in_flight.append(last._replace(receipt=receipt, sent_s=now_s, is_repeat=True))
            self._last_accepted = None  # Until it is accepted again.

    def _send(self, alert: QueuedAlert, now_s: float) -> None:
        blamed, max_bytes = self._blame.times(alert.seq), self._link.max_packet_bytes
        receipt = self._wrap(alert)
        is_short = receipt.size > max_bytes or blamed > 0
        if is_short:
            receipt = self._wrap(alert._replace(event=shorten_event(alert.event)))
        if receipt.size > max_bytes or blamed >= TRIES:
            self._finished.how[alert.seq] = "set aside"
            self._blame.forget(alert.seq)
            log.error(
                "The %s broker won't take an alert even in short form%s, so it is set aside. "
                "`kerbwatch export alerts` still has it.",
                self._link.name,
                self._hint_on_dots(receipt),
            )
        else:
            self._in_flight.append(_Sent(alert, self._link.send(receipt), now_s, is_short))

    def _collect(self, now_s: float) -> None:
        is_alone = len(self._in_flight) == 1
        while self._in_flight and self._in_flight[0].receipt.outcome != "waiting":
            sent = self._in_flight.popleft()
            if sent.receipt.outcome == "accepted":
                self._accept(sent)
            elif sent.is_repeat:
                continue
            elif sent.receipt.outcome == "lost":
                self._lose(sent, is_alone, now_s)
            else:
                self._take_refusal(sent, now_s)

    def _accept(self, sent: _Sent) -> None:
        self._last_accepted = sent
        self._blame.note_acceptance()
        self._link.note_progress()
        if not sent.is_repeat:
            self._finished.how[sent.alert.seq] = "shortened" if sent.is_short else "delivered"
            self._blame.forget(sent.alert.seq)
            self._window = min(self._window + 1, self._link.window) or 1
        if sent.alert.seq == self._first_held_seq:  # As under a rate limit: waiting helps.
            self._held_since_s = inf

    def _lose(self, sent: _Sent, was_alone: bool, now_s: float) -> None:
        link, seq = self._link, sent.alert.seq
        self._in_flight.clear()
        self._cursor, self._window = min(self._cursor, seq - 1), 1
        if not (was_alone and link.hung_up and now_s - sent.sent_s < PROMPT_HANG_UP_S):
            return
        is_largest = 0 < link.largest_accepted_bytes < sent.receipt.size
        if self._blame.note_failure(seq, may_be_chance=True, is_too_large=is_largest):
            trouble = f"hangs up on alerts{self._hint_on_dots(sent.receipt)}, so they stay queued."
            self._hold(sent, f"{trouble} Check its ACL and its limits.", now_s)

    def _take_refusal(self, sent: _Sent, now_s: float) -> None:
        receipt, code = sent.receipt, sent.receipt.code
        if code in _FAULTS_OF_THE_MESSAGE:
            self._blame.note_failure(
                sent.alert.seq, may_be_chance=False, is_too_large=code == _TOO_LARGE
            )
        remedy = "Check its ACL." if code == _NOT_AUTHORIZED else "Check its limits."
        self._hold(sent, f"refuses alerts ({receipt.reason}), so they stay queued. {remedy}", now_s)

    def _hold(self, sent: _Sent, trouble: str, now_s: float) -> None:
        if not self._held_subjects:
            self._first_held_seq = sent.alert.seq
        self._held_subjects.add(sent.alert.subject)
        self._held_since_s = min(self._held_since_s, now_s)
        wait_s = min(1 + (now_s - self._held_since_s) / 4, MAX_RETRY_S)
        self._retry_s = min(self._retry_s, now_s + wait_s)
        self.problem = f"The {self._link.name} broker {trouble}"
        log.warning("%s", self.problem, extra={"cause": f"{self.destination} refusal"})

    def _hint_on_dots(self, receipt: Receipt) -> str:
        return f" ({DOTS_REMEDY})" if self._link.broker.sends_dots(receipt.topic) else ""
