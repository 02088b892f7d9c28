"""Read what comes from the broker, and store a batch of it in one transaction."""

import logging
from collections.abc import Callable, Iterable
from functools import partial
from sqlite3 import Connection

import msgspec

from kerbwatch.alerts.open_list import OpenLists, is_open_topic
from kerbwatch.core import topics
from kerbwatch.core.errors import printable
from kerbwatch.mqtt.wire import Message
from kerbwatch_exporters.desk import alerts, gateways, incidents
from kerbwatch_exporters.desk.database import Database
from kerbwatch_exporters.desk.points import points_in
from kerbwatch_exporters.incidents.alert_state import read_event

SUBSCRIPTIONS = (
    topics.all_alerts(),
    topics.open_list(),
    topics.status(topics.ANY),
    topics.heartbeat(topics.ANY),
    topics.open_slot(),  # Last, as these can be asked for again if the broker drops some.
)

Change = Callable[[Connection], Iterable[int] | None]
"""A write, which returns the numbers of the alerts that it changed."""

log = logging.getLogger(__name__)


class Intake:
    def __init__(self, database: Database) -> None:
        self.rejected = 0
        self._database = database
        self._lists = OpenLists()
        self._changes: list[Change] = []

    def read(self, messages: Iterable[Message], now_s: float) -> None:
        """Note what some messages ask for. One that can't be read is counted and logged."""
        for message in messages:
            try:
                if not message.is_copy:
                    self._read(message, now_s)
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                self.rejected += 1
                topic, cause = printable(message.topic), printable(str(error))
                log.warning("Skipped a message on %s: %s", topic, cause, extra={"cause": "junk"})

    def commit(self, now_s: float) -> None:
        """Store what has been read. If that fails, it is kept for the next call."""
        if self._changes:
            with self._database.transaction() as db:
                changed = {number for change in self._changes for number in change(db) or ()}
                incidents.regroup(db, changed, now_s)
            self._changes = []

    def _read(self, message: Message, now_s: float) -> None:
        topic, payload, add = message.topic, message.payload, self._changes.append
        name = topics.gateway_of(topic)
        if not topics.NAME.fullmatch(name):
            raise ValueError("that is not a gateway's name")
        if is_open_topic(topic):
            events = self._lists.take(topic, payload)
            if topic == topics.open_list(name) and payload:
                open_list = self._lists.lists[name]
                add(lambda db: gateways.take_list(db, name, open_list, now_s))
            for event in events:
                self._read_event(name, event)
        elif topic == topics.status(name):
            if not payload:
                add(lambda db: gateways.forget(db, name))
                return
            status = msgspec.json.decode(payload, type=gateways.Status)
            heard_s = gateways.sent_s(status.time, message.retained, now_s)
            add(lambda db: gateways.take_status(db, name, status, heard_s))
        elif topic == topics.heartbeat(name):
            if payload:
                beat = msgspec.json.decode(payload, type=gateways.Heartbeat)
                heard_s = gateways.sent_s(beat.time, message.retained, now_s)
                add(partial(gateways.note_heard, name=name, heard_s=heard_s))
        else:
            self._read_event(name, payload)
            add(partial(gateways.note_heard, name=name, heard_s=now_s))

    def _read_event(self, gateway: str, event: bytes) -> None:
        state = read_event(event)
        if state.gateway != gateway:  # The broker's ACL vouches only for the topic.
            raise ValueError(f"its source is not kerbwatch/{gateway}")
        points = points_in(event, state)
        self._changes.append(lambda db: filter(None, [alerts.take_alert(db, state, points)]))
