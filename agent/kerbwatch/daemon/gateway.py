"""The gateway's work, a turn at a time, on one thread: read, store, score, commit, send.

As nothing works in the background but dialling, a gateway that answers is a gateway that works.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from kerbwatch.alerts.episodes import Alert
from kerbwatch.config.loading import Setup
from kerbwatch.daemon import links
from kerbwatch.daemon.beacon import Beacon
from kerbwatch.daemon.health import describe
from kerbwatch.daemon.intake import Intake
from kerbwatch.daemon.ledger import STORE_ERRORS, Ledger
from kerbwatch.daemon.quiet import QuietTimer
from kerbwatch.daemon.service import Service
from kerbwatch.daemon.services import make_services
from kerbwatch.daemon.status import Status
from kerbwatch.mqtt.link import Link, wait
from kerbwatch.mqtt.wire import Message
from kerbwatch.outbound.courier import Courier
from kerbwatch.outbound.couriers import make_couriers
from kerbwatch.store.outbox import UPSTREAM

TURN_S = 0.25
LULL_S = 0.05
SMALL_WINDOW = 10  # A broker may stop sending with as few as this many unacknowledged.
FAREWELL_S = 2.0


class Gateway:
    def __init__(self, setup: Setup, lasting_services: Sequence[Service] = ()) -> None:
        self.ledger = Ledger(setup)
        self._started_s = self._received_s = time.monotonic()
        self._lasting_services = lasting_services
        self._intake: Intake | None = None
        self._generation = 0
        self._equip(setup, None, None)
        with self._store_may_fail(self._started_s):
            self.ledger.work(self._started_s)  # Opens the store, whose figures go in the will.

    def turn(self) -> None:
        """Do all that is due, without blocking on anything but the disk."""
        now_s = time.monotonic()
        self._beacon.work(self.status, now_s)  # First, so that a connect has its will.
        if messages := self.local.read(now_s, paused=self.ledger.is_backed_up):
            self._received_s = now_s
            self.ledger.receive(messages, time.time())
        from_upstream = self.upstream.read(now_s)
        self._owed_upstream += from_upstream
        with self._store_may_fail(now_s):
            self._take_in(now_s)
        for service in self._services:  # Each gets its messages, whatever befell the store.
            with self._store_may_fail(now_s):
                service.work(self, from_upstream, now_s)
        with self._store_may_fail(now_s):
            self._send_out(now_s)
        self._answer_upstream(from_upstream)
        self._beacon.work(self.status, now_s)
        self.local.write()
        self.upstream.write()

    def wait(self, readers: Sequence[Any]) -> None:
        """Sleep until there is work, or one of `readers` is readable."""
        now_s, ledger = time.monotonic(), self.ledger
        timeout_s = LULL_S if ledger.uncommitted >= SMALL_WINDOW else TURN_S
        if ledger.has_waiting and ledger.can_write(now_s):
            timeout_s = 0
        readers = [
            *readers,
            *(reader for service in self._services for reader in service.readers()),
        ]
        awake = [self.upstream] if ledger.is_backed_up else [self.local, self.upstream]
        wait(awake, timeout_s, readers)

    def status(self) -> Status:
        now_s = time.monotonic()
        parts: list[Link | Courier | Service] = [self.local, self.upstream, *self._couriers]
        problems = [part.problem for part in (*parts, *self._services) if part.problem]
        status = describe(
            self.setup,
            self.ledger.figures(),
            problems=[*self.ledger.problems(now_s), *problems],
            uptime_s=now_s - self._started_s,
            connected=(self.local.connected, self.upstream.connected),
        )
        for service in self._services:
            service.annotate(status)
        return status

    def switch(self, setup: Setup) -> None:
        self._try_checkpoint()
        if setup.config.upstream != self.upstream.broker:
            self._beacon.tell(self.status().offline())
        self.ledger.change(setup)
        for service in self._services:
            if service not in self._lasting_services:
                service.close()
        self._equip(setup, self.local, self.upstream)

    def stop(self) -> None:
        """Commit, give the last alerts and the status a moment to leave, and disconnect."""
        self._try_checkpoint()
        self.local.close()
        self._beacon.tell(self.status().offline())
        deadline_s = time.monotonic() + FAREWELL_S
        receipt = self._beacon.receipt
        while receipt and receipt.outcome == "waiting" and time.monotonic() < deadline_s:
            self.upstream.write()
            wait([self.upstream], TURN_S)
            self.upstream.read(time.monotonic())
        self.upstream.close()
        with suppress(*STORE_ERRORS):  # What was not booked is sent again, with the same ids.
            self._send_out(time.monotonic())
        for service in self._services:
            service.close()
        self.ledger.close()

    def _equip(self, setup: Setup, local: Link | None, upstream: Link | None) -> None:
        config = setup.config
        self.setup = setup
        self._services = [*make_services(setup), *self._lasting_services]
        self.local = links.local_link(config, local)
        self.upstream = links.upstream_link(setup, upstream)
        if self.upstream is not upstream:
            self._owed_upstream: list[Message] = []
        self._couriers = self._make_couriers()
        self._beacon = Beacon(self.upstream, config.status_every_s)
        self._quiet = QuietTimer([source.name for source in config.sources], config.grace_s)
        self._quiet.restart(time.monotonic())

    def _make_couriers(self) -> list[Courier]:
        def open_alerts() -> list[Alert]:
            intake = self.ledger.intake
            return intake.scorer.pipeline.episodes.open_alerts() if intake else []

        config = self.setup.config
        return make_couriers(
            config.gateway,
            config.thin_edge,
            config.alertmanager,
            self.local,
            self.upstream,
            open_alerts,
        )

    def _take_in(self, now_s: float) -> None:
        ledger = self.ledger
        self._quiet.hear(ledger.work(now_s), now_s)
        intake = ledger.intake
        if ledger.generation != self._generation:  # The new store numbers its outbox anew.
            self._generation = ledger.generation
            self._couriers = self._make_couriers()
        if intake is None or not ledger.can_write(now_s):
            self._quiet.restart(now_s)
            return
        if intake is not self._intake:
            self._intake = intake
            links.follow_sources(self.local, self.setup.config, intake.store)
        if not ledger.has_waiting:
            for source, quiet_s in self._quiet.due(self.local, now_s):
                intake.scorer.settle(source, quiet_s)

    def _send_out(self, now_s: float) -> None:
        ledger = self.ledger
        if ledger.intake is None:
            return
        store = ledger.intake.store
        if ledger.must_commit(now_s) or self._is_broker_waiting(now_s):
            self._commit()
        status_goes_first = self.upstream.connected and not self._beacon.is_first_answered
        is_held = status_goes_first or any(service.doubts_upstream for service in self._services)
        for courier in self._couriers:
            if not (is_held and courier.destination == UPSTREAM):
                courier.work(store.outbox, now_s)
        if ledger.can_write(now_s) and any(courier.book(store) for courier in self._couriers):
            self._commit()

    def _answer_upstream(self, messages: list[Message]) -> None:
        """Acknowledge, and follow the services' subscriptions. A session's messages are debts."""
        link, intake = self.upstream, self.ledger.intake
        if not (link.role.keeps_session and intake and intake.store.db.in_transaction):
            link.acknowledge(self._owed_upstream)
            self._owed_upstream = []
        wanted = [topic for service in self._services for topic in service.subscriptions()]
        heard = {message.topic for message in messages if link.role.keeps_session}
        link.subscribe(wanted, stale=sorted(heard.difference(wanted)))

    def _is_broker_waiting(self, now_s: float) -> bool:
        """Whether the local broker may be holding messages back until some are acknowledged."""
        uncommitted, local = self.ledger.uncommitted, self.local
        if not local.is_v5:  # There is no asking a 3.1.1 broker for a wider window.
            return uncommitted > 0
        is_lull = now_s - self._received_s >= LULL_S
        return is_lull and uncommitted >= max(1, min(SMALL_WINDOW, local.window))

    def _commit(self, checkpoint: bool = False) -> None:
        if self.ledger.intake is None:
            return
        for courier in self._couriers:
            courier.book(self.ledger.intake.store)
        paid = self.ledger.commit(checkpoint)
        for courier in self._couriers:
            courier.booked()
        self.local.acknowledge(paid)
        if paid and not paid[-1].retained:
            self.local.note_progress()

    def _try_checkpoint(self) -> None:
        with self._store_may_fail(time.monotonic()):
            self._commit(checkpoint=True)

    @contextmanager
    def _store_may_fail(self, now_s: float) -> Iterator[None]:
        try:
            yield
        except STORE_ERRORS as error:
            self.ledger.fail(error, now_s)
