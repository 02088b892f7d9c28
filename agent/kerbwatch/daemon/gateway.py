"""The gateway's work, a turn at a time, on one thread: read, store, score, commit, send.

As nothing works in the background but dialling, a gateway that answers is a gateway that works.
"""

import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from kerbwatch import __version__
from kerbwatch.alerts.episodes import Alert
from kerbwatch.config.loading import Setup
from kerbwatch.core.times import format_utc
from kerbwatch.daemon import links
from kerbwatch.daemon.backlog import SMALL_WINDOW, Backlog
from kerbwatch.daemon.ingest import STORE_ERRORS, Ingest
from kerbwatch.daemon.memory import release_memory
from kerbwatch.daemon.quiet import QuietTimer
from kerbwatch.daemon.service import Service
from kerbwatch.daemon.services import make_services
from kerbwatch.daemon.status import Status
from kerbwatch.daemon.status_publisher import StatusPublisher
from kerbwatch.daemon.transaction import Transaction
from kerbwatch.mqtt.link import Link, wait
from kerbwatch.mqtt.wire import Message
from kerbwatch.outbound.courier import Courier
from kerbwatch.outbound.couriers import make_couriers
from kerbwatch.store.outbox import UPSTREAM

TURN_S = 0.25
LULL_S = 0.05
STOP_WAIT_S = 2.0


class Gateway:
    def __init__(self, setup: Setup, lasting_services: Sequence[Service] = ()) -> None:
        self.ingest = Ingest(setup)
        self._started_s = self._received_s = time.monotonic()
        self._lasting_services = lasting_services
        self._backlog = Backlog()
        self._followed: weakref.ref[Transaction] | None = None  # Whose sources are subscribed to.
        self._generation = 0
        self._set_up(setup, None, None)
        with self._store_may_fail(self._started_s):
            self.ingest.work(self._started_s)  # Opens the store, whose figures go in the will.

    def turn(self) -> None:
        """Do all that is due, without blocking on anything but the disk."""
        now_s = time.monotonic()
        self._status_publisher.work(self.status, now_s)  # First, so that a connect has its will.
        self._read_local(now_s)
        from_upstream = self.upstream.read(now_s)
        self._unacknowledged_upstream += from_upstream
        with self._store_may_fail(now_s):
            self._take_in(now_s)
        for service in self._services:  # Each gets its messages, whatever befell the store.
            with self._store_may_fail(now_s):
                service.work(self, from_upstream, now_s)
        with self._store_may_fail(now_s):
            self._send_out(now_s)
        self._backlog.ask(
            self.local, not (self.ingest.uncommitted or self.ingest.has_waiting), now_s
        )
        self._answer_upstream(from_upstream)
        self._status_publisher.work(self.status, now_s)
        self.local.write()
        self.upstream.write()

    def wait(self, readers: Sequence[Any]) -> None:
        """Sleep until there is work, or one of `readers` is readable."""
        now_s, ingest = time.monotonic(), self.ingest
        timeout_s = LULL_S if ingest.uncommitted >= SMALL_WINDOW else TURN_S
        if ingest.has_waiting and ingest.can_write(now_s):
            timeout_s = 0
        readers = [
            *readers,
            *(reader for service in self._services for reader in service.readers()),
        ]
        awake = [self.upstream] if ingest.is_backed_up else [self.local, self.upstream]
        wait(awake, timeout_s, readers)

    def status(self) -> Status:
        now_s = time.monotonic()
        parts: list[Link | Courier | Service] = [self.local, self.upstream, *self._couriers]
        problems = self.ingest.problems(now_s)
        problems += [part.problem for part in (*parts, *self._services) if part.problem]
        sight = self.ingest.sight(now_s)
        problems += sight.problems
        status = Status(
            gateway=self.setup.config.gateway,
            state="degraded" if problems else "online",
            problems=problems,
            weakened=[*self.local.weakened, *self.upstream.weakened],
            time=format_utc(round(time.time())),
            uptime_s=int(now_s - self._started_s),
            version=__version__,
            release=self.setup.release,
            local_connected=self.local.connected,
            upstream_connected=self.upstream.connected,
            unmodelled=sight.unmodelled,
            sources=sight.sources,
            **self.ingest.figures(),
        )
        for service in self._services:
            service.annotate(status)
        return status

    def switch(self, setup: Setup) -> None:
        self._try_checkpoint()
        if setup.config.upstream != self.upstream.broker:
            self._status_publisher.tell(self.status().offline())
        self.ingest.change(setup)
        for service in self._services:
            if service not in self._lasting_services:
                service.close()
        self._set_up(setup, self.local, self.upstream)

    def stop(self) -> None:
        """Commit, give the last alerts and the status a moment to leave, and disconnect."""
        self._try_checkpoint()
        self.local.close()
        self._status_publisher.tell(self.status().offline())
        deadline_s = time.monotonic() + STOP_WAIT_S
        receipt = self._status_publisher.receipt
        while receipt and receipt.outcome == "waiting" and time.monotonic() < deadline_s:
            self.upstream.write()
            wait([self.upstream], TURN_S)
            self.upstream.read(time.monotonic())
        self.upstream.close()
        with suppress(*STORE_ERRORS):  # What was not removed is sent again, with the same ids.
            self._send_out(time.monotonic())
        for service in self._services:
            service.close()
        self.ingest.close()

    def _set_up(self, setup: Setup, local: Link | None, upstream: Link | None) -> None:
        config = setup.config
        self.setup = setup
        self._services = [*make_services(setup), *self._lasting_services]
        self.local = links.local_link(config, local)
        self.upstream = links.upstream_link(setup, upstream)
        if self.upstream is not upstream:
            self._unacknowledged_upstream: list[Message] = []
        self._couriers = self._make_couriers()
        self._status_publisher = StatusPublisher(self.upstream, config.status_every_s)
        self._quiet = QuietTimer([source.name for source in config.sources], config.least_grace_s)
        self._quiet.restart(time.monotonic())

    def _make_couriers(self) -> list[Courier]:
        def open_alerts() -> list[Alert]:
            transaction = self.ingest.transaction
            return transaction.journalled.pipeline.episodes.open_alerts() if transaction else []

        config = self.setup.config
        return make_couriers(
            config.gateway,
            config.thin_edge,
            config.alertmanager,
            self.local,
            self.upstream,
            open_alerts,
        )

    def _read_local(self, now_s: float) -> None:
        is_paused = self.ingest.is_backed_up
        is_queued = self._backlog.is_draining or not self.local.connected
        if messages := self.local.read(now_s, paused=is_paused):
            self._received_s = now_s
            self.ingest.receive(messages, time.time(), is_queued)
        self._backlog.note_read(self.local, len(messages), is_paused)

    def _take_in(self, now_s: float) -> None:
        ingest = self.ingest
        if ingest.transaction is None and self._followed:
            self._followed = None
            release_memory()
        self._quiet.hear(ingest.work(now_s), now_s)
        transaction = ingest.transaction
        if ingest.generation != self._generation:  # The new store numbers its outbox anew.
            self._generation = ingest.generation
            self._couriers = self._make_couriers()
        if transaction is None or not ingest.can_write(now_s):
            self._quiet.restart(now_s)
            return
        if not self._followed or transaction is not self._followed():
            self._followed = weakref.ref(transaction)
            links.follow_sources(self.local, self.setup.config, transaction.store)
        if not ingest.has_waiting:
            for source, quiet_s in self._quiet.due(self.local, now_s):
                transaction.journalled.settle(source, quiet_s, time.time())

    def _send_out(self, now_s: float) -> None:
        ingest = self.ingest
        if ingest.transaction is None:
            return
        store = ingest.transaction.store
        if ingest.must_commit(now_s) or self._is_broker_waiting(now_s):
            self._commit()
        status_goes_first = self.upstream.connected and not self._status_publisher.is_first_answered
        is_held = status_goes_first or any(service.doubts_upstream for service in self._services)
        for courier in self._couriers:
            if not (is_held and courier.destination == UPSTREAM):
                courier.work(store.outbox, now_s)
        if ingest.can_write(now_s) and any(
            courier.remove_finished(store) for courier in self._couriers
        ):
            self._commit()

    def _answer_upstream(self, messages: list[Message]) -> None:
        """Follow the services' subscriptions. In a kept session, acknowledge after the commit."""
        link, transaction = self.upstream, self.ingest.transaction
        if not (link.role.keeps_session and transaction and transaction.store.db.in_transaction):
            link.acknowledge(self._unacknowledged_upstream)
            self._unacknowledged_upstream = []
        wanted = [topic for service in self._services for topic in service.subscriptions()]
        heard = {message.topic for message in messages if link.role.keeps_session}
        link.subscribe(wanted, stale=sorted(heard.difference(wanted)))

    def _is_broker_waiting(self, now_s: float) -> bool:
        """Whether the local broker may be holding messages back until some are acknowledged."""
        uncommitted, local = self.ingest.uncommitted, self.local
        if not local.is_v5:  # There is no asking a 3.1.1 broker for a wider window.
            return uncommitted > 0
        is_lull = now_s - self._received_s >= LULL_S
        return is_lull and uncommitted >= max(1, min(SMALL_WINDOW, local.window))

    def _commit(self, checkpoint: bool = False) -> None:
        if self.ingest.transaction is None:
            return
        for courier in self._couriers:
            courier.remove_finished(self.ingest.transaction.store)
        committed = self.ingest.commit(checkpoint)
        for courier in self._couriers:
            courier.committed()
        self.local.acknowledge(committed)
        if committed and not committed[-1].retained:
            self.local.note_progress()

    def _try_checkpoint(self) -> None:
        with self._store_may_fail(time.monotonic()):
            self._commit(checkpoint=True)

    @contextmanager
    def _store_may_fail(self, now_s: float) -> Iterator[None]:
        try:
            yield
        except STORE_ERRORS as error:
            self.ingest.fail(error, now_s)
