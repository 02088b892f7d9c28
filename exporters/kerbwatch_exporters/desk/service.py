"""Run the desk: follow the broker on this thread, and serve the page and notices on others.

A message is acknowledged only once it is stored, and the broker keeps the desk's session, so
neither a crash nor a restart loses an alert.
"""

import logging
import socket
import sqlite3
import threading
import time
from collections.abc import Sequence
from math import inf

from flask import Flask
from waitress.server import create_server

from kerbwatch.core.errors import InputError
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.connection import Role
from kerbwatch.mqtt.link import Link, wait
from kerbwatch.mqtt.wire import Message
from kerbwatch_exporters.desk import gateways, incidents
from kerbwatch_exporters.desk.database import Database
from kerbwatch_exporters.desk.intake import SUBSCRIPTIONS, Intake
from kerbwatch_exporters.desk.notices import NoticeSettings, queue_notices
from kerbwatch_exporters.desk.senders import Sender, drop_other_targets
from kerbwatch_exporters.desk.web import MAX_REQUEST_BYTES

TURN_S = 0.25
ASK_AGAIN_S = 5.0
ASKED_AT_ONCE = 500  # Within mosquitto's default queue.
MAX_UNSTORED = 10_000

log = logging.getLogger(__name__)


class Desk:
    def __init__(
        self,
        database: Database,
        broker: Broker,
        senders: Sequence[Sender],
        notices: NoticeSettings,
        keep_days: float,
    ) -> None:
        self._database, self._senders, self._notices = database, senders, notices
        self._keep_s = keep_days * DAY_S
        role = Role(client_id=database.client_id, subscriptions=SUBSCRIPTIONS, keeps_session=True)
        self._link = Link("upstream", broker, role, max_retry_s=5.0)
        self._intake = Intake(database)
        self._unstored: list[Message] = []
        self._store_problem: str | None = None
        self._prune_s = self._ask_s = -inf
        self._asked: set[str] = set()
        self._problems: list[str] = []

    def problems(self) -> list[str]:
        """Return what keeps the desk from showing or telling the truth. Any thread may ask."""
        return self._problems

    def run(self, stopping: threading.Event) -> None:
        drop_other_targets(self._database, self._senders)
        for sender in self._senders:
            threading.Thread(
                target=sender.run, args=(self._database, stopping), daemon=True
            ).start()
        try:
            while not stopping.is_set():
                self._turn()
                if self._store_problem:
                    stopping.wait(1.0)
                else:
                    wait([self._link], TURN_S)
        finally:
            self._link.close()

    def _turn(self) -> None:
        link, now_s = self._link, time.time()
        messages = link.read(time.monotonic(), paused=len(self._unstored) > MAX_UNSTORED)
        self._unstored += messages
        self._intake.read(messages, now_s)
        try:
            self._intake.commit(now_s)
            link.acknowledge(self._unstored)
            self._unstored = []
            self._tend(now_s)
            self._store_problem = None
        except sqlite3.Error as error:
            self._store_problem = f"The store can't be written ({error}), so nothing new is shown."
            log.error("%s", self._store_problem, extra={"cause": "store"})
        link.write()
        failing = [
            f"Notices to {s.name} are failing, and wait." for s in self._senders if s.failures
        ]
        self._problems = [*filter(None, [link.problem, self._store_problem]), *failing]

    def _tend(self, now_s: float) -> None:
        steady_s = time.monotonic()
        with self._database.transaction() as db:
            queue_notices(db, self._notices, now_s)
            if steady_s >= self._prune_s and not incidents.prune(db, now_s - self._keep_s):
                self._prune_s = steady_s + HOUR_S
            if self._link.connected and steady_s >= self._ask_s:
                self._ask_s = steady_s + ASK_AGAIN_S
                self._ask_by_name(gateways.missing_topics(db, now_s))

    def _ask_by_name(self, missing: list[str]) -> None:
        """Subscribe once to each retained topic that should have come.

        A broker drops what overflows a client's queue, and some give a wildcard nothing retained.
        """
        self._asked.intersection_update(missing)
        asking = [topic for topic in missing if topic not in self._asked][:ASKED_AT_ONCE]
        self._asked.update(asking)
        self._link.subscribe([*SUBSCRIPTIONS, *asking])
        if asking:
            self._ask_s -= ASK_AGAIN_S - 1


def serve(app: Flask, listener: socket.socket) -> None:
    """Answer requests on threads that end with the process."""
    server = create_server(
        app,
        sockets=[listener],
        threads=6,
        ident="kerbwatch",
        connection_limit=500,
        max_request_body_size=2 * MAX_REQUEST_BYTES,
    )
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    threading.Thread(target=server.run, daemon=True).start()


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"Can't listen on {host}, port {port}: {error.strerror}. Change --host or --port."
        ) from None
