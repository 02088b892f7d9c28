"""Deliver an outbox's alerts to a Prometheus Alertmanager, and keep the open ones firing there.

- Alertmanager knows an alert by its labels, so a change of kind or severity ends one and starts
  another. It forgets one that isn't sent again, so the gateway's open episodes are sent regularly.
- It takes times by its own clock, and refuses a start that lies ahead. So an open alert names no
  end, and no time is later than the server's, which an empty request finds out first.
- That request also shows that the address and login work. Only then can a refusal be an alert's
  own fault, and only such an alert is ever set aside.
"""

import logging
import time
from collections.abc import Callable, Iterable
from datetime import UTC
from math import inf
from typing import Any

import msgspec

from kerbwatch.core.times import format_utc, parse_time
from kerbwatch.outbound.courier import MAX_RETRY_S
from kerbwatch.outbound.finished import Finished
from kerbwatch.outbound.webhook import API_PATH, Answer, Post, Webhook
from kerbwatch.store.outbox import Outbox, QueuedAlert
from kerbwatch.store.store import Store

BATCH = 200
TRIES = 3  # Refusals of one alert before it is set aside.
MAX_HUNG_POSTS = 4
_BAD_CONTENT = (400, 413, 422)
_ANNOTATIONS = ("summary", "started", "observed", "expected", "lat", "lon")

log = logging.getLogger(__name__)

Event = dict[str, Any]
Labels = dict[str, str]


class AlertmanagerCourier:
    """`open_events` returns a CloudEvent for each episode that is open now."""

    def __init__(self, webhook: Webhook, open_events: Callable[[], list[Event]]) -> None:
        self.problem: str | None = None
        self.destination = webhook.destination
        self._webhook, self._open_events = webhook, open_events
        self._finished = Finished(self.destination)
        self._firing: dict[str, Labels] | None = None  # By episode: what the server may hold.
        self._post: Post | None = None
        self._hung: list[Post] = []
        self._queued: list[QueuedAlert] = []  # What the post carries from the outbox.
        self._events: list[Event] = []  # All that it carries.
        self._to_resend: set[str] = set()
        self._clock_offset_s: float | None = None  # The server's clock less the monotonic one.
        self._cursor, self._batch, self._refusals = 0, BATCH, 0
        self._resend_s = self._retry_s = -inf
        self._failing_since_s = inf

    def work(self, outbox: Outbox, now_s: float) -> None:
        if self._firing is None:
            self._firing = {_episode(event): _labels(event) for event in self._open_events()}
        if self._post and (answer := self._post.answer(now_s)):
            self._hung.append(self._post)
            self._post = None
            self._collect(answer, self._firing, now_s)
        if self._post or now_s < self._retry_s:
            return
        self._hung = [post for post in self._hung if post.thread.is_alive()]
        if len(self._hung) >= MAX_HUNG_POSTS:
            return
        if self._clock_offset_s is None:
            self._queued, self._events = [], []
            self._post = Post(self._webhook, b"[]", now_s)
            return
        self._queued = []
        if outbox.pending[self.destination]:
            self._queued = outbox.after(self.destination, self._cursor, self._batch)
        events = [msgspec.json.decode(queued.event) for queued in self._queued]
        self._events = events or self._due_again(now_s)
        if self._events:
            alerts = postable_alerts(self._events, self._firing, now_s + self._clock_offset_s)
            self._post = Post(self._webhook, msgspec.json.encode(alerts), now_s)
        else:
            self.problem, self._failing_since_s = None, inf

    def remove_finished(self, store: Store) -> bool:
        return self._finished.remove_from(store, is_idle=True)

    def committed(self) -> None:
        self._finished.committed()

    def _due_again(self, now_s: float) -> list[Event]:
        """Return some open episodes that are due, as they are now and not when they fell due."""
        if not self._to_resend and now_s < self._resend_s:
            return []
        events = self._open_events()
        if not self._to_resend:
            self._to_resend = set(map(_episode, events))
            self._resend_s = now_s + self._webhook.resend_every_s
        due = [event for event in events if _episode(event) in self._to_resend]
        self._to_resend = set(map(_episode, due))
        return due[: self._batch]

    def _collect(self, answer: Answer, firing: dict[str, Labels], now_s: float) -> None:
        if not 200 <= answer.status < 300:
            self._fail(answer, now_s)
            return
        self._clock_offset_s = (answer.server_s or time.time()) - now_s
        if not self._events:
            return
        for event in self._events:
            if event["data"]["ended"]:
                firing.pop(_episode(event), None)
            else:
                firing[_episode(event)] = _labels(event)
        self._pass_on(is_delivered=True)
        self._batch = min(2 * self._batch, BATCH)
        self.problem, self._failing_since_s = None, inf

    def _fail(self, answer: Answer, now_s: float) -> None:
        self._clock_offset_s = None
        if self._events and answer.status in _BAD_CONTENT:
            self._batch = max(1, len(self._events) // 2)
            if len(self._events) > 1:
                return
            self._refusals += 1
            if self._refusals >= TRIES:
                self._pass_on(is_delivered=False)
                log.error(
                    "Alertmanager, %s, won't take an alert, so it is set aside. "
                    "`kerbwatch export alerts` still has it.",
                    self._webhook.address,
                )
            self._retry_s = now_s + 0.5
            return
        self._resend_s = -inf  # It may have restarted, and it keeps no alerts on disk.
        self._failing_since_s = min(self._failing_since_s, now_s)
        self._retry_s = now_s + min(0.5 + (now_s - self._failing_since_s) / 4, MAX_RETRY_S)
        cause = answer.failure or _explain(answer.status)
        self.problem = f"Alertmanager, {self._webhook.address}, takes no alerts: {cause}."
        log.warning("%s", self.problem, extra={"cause": f"{self.destination} {cause}"})

    def _pass_on(self, is_delivered: bool) -> None:
        for queued in self._queued:
            self._finished.how[queued.seq] = "delivered" if is_delivered else "set aside"
            self._cursor = queued.seq
        self._to_resend -= set(map(_episode, self._events))
        self._refusals = 0


def postable_alerts(
    events: Iterable[Event], firing: dict[str, Labels], server_s: float
) -> list[dict[str, Any]]:
    """Return what takes a server that holds `firing` through these events, in its API's form."""

    def past(text: str) -> str:
        return format_utc(min(parse_time(text, UTC), int(server_s)))

    alerts = []
    held: dict[str, Labels] = {}
    for event in events:
        episode, labels, data = _episode(event), _labels(event), event["data"]
        notes = {key: str(data[key]) for key in _ANNOTATIONS if data[key] is not None}
        alert = {"labels": labels, "annotations": notes, "startsAt": past(data["started"])}
        before = held.get(episode, firing.get(episode, labels))
        if before != labels:
            ends_at = past(max(event["time"], data["started"], key=lambda t: parse_time(t, UTC)))
            alerts.append(alert | {"labels": before, "endsAt": ends_at})
        alerts.append(alert | {"endsAt": past(data["ended"])} if data["ended"] else alert)
        held[episode] = labels
    return alerts


def _episode(event: Event) -> str:
    return event["data"]["episode"]


def _labels(event: Event) -> Labels:
    data = event["data"]
    return {
        "alertname": data["kind"],
        "severity": data["severity"],
        "service": "kerbwatch",
        "gateway": event["source"].partition("/")[2],
        "subject": event["subject"],
        "episode": data["episode"],
    }


def _explain(status: int) -> str:
    if 300 <= status < 400:
        return f"HTTP {status}, a redirect, which is never followed (give the final `url`)"
    if status in (401, 403):
        return f"HTTP {status} (check the login)"
    if status in (400, 404, 405, 410):
        return f"HTTP {status} (check the `url`: its scheme, and that it ends in {API_PATH})"
    return f"HTTP {status}"
