"""Decode messages, store their readings and score the new ones, within the store's transaction."""

import logging
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from math import inf
from typing import Any

from msgspec import structs

from kerbwatch.config.loading import Setup
from kerbwatch.core import topics
from kerbwatch.core.readings import Fix, Reading
from kerbwatch.daemon.journalled_pipeline import JournalledPipeline
from kerbwatch.formats.router import Rejection, Router
from kerbwatch.mqtt.wire import Message
from kerbwatch.store.retention import Retention
from kerbwatch.store.store import Store

_DECODERS_NOTE = "decoders"

log = logging.getLogger(__name__)


class Transaction:
    """All that is committed together. It carries on after a commit, and after a restart or a
    failed write it is rebuilt from the last one."""

    def __init__(self, store: Store, setup: Setup) -> None:
        config = setup.config
        self.store = store
        self.journalled = JournalledPipeline(store, setup, config.destinations)
        self.retention = Retention(store, config.store)
        self._destinations: tuple[str, ...] | None = config.destinations
        self._router = Router(config.sources, setup.bundle.zone)
        if saved := store.note(_DECODERS_NOTE):
            self._router.restore(saved)

    def take(self, messages: Iterable[Message], received_s: float) -> set[str]:
        """Take messages that came at a wall-clock time. Return the sources that showed life."""
        self.store.begin()
        decode = self._router.decode
        alive: set[str] = set()
        run: list[Reading] = []
        source, retained = "", False
        for message in messages:
            if message.is_copy:
                continue
            decoded = decode(
                message.topic, message.payload, None if message.retained else received_s
            )
            if decoded is None:
                self.store.counters.messages_unmatched += 1
                continue
            if decoded.rejection and not topics.is_own(message.topic):
                self._reject(decoded.rejection, received_s, len(message.payload))
            if decoded.source != source or message.retained != retained:
                if self.add(source, run) and not retained:
                    alive.add(source)
                run, source, retained = [], decoded.source, message.retained
            run += decoded.readings
        if self.add(source, run) and not retained:
            alive.add(source)
        return alive

    def add(self, source: str, readings: list[Reading]) -> bool:
        """Store a source's readings and score those that are new. Return whether any were."""
        if not readings:
            return False
        store = self.store
        new, repeated = store.readings.add(source, readings, self.journalled.source_s(source))
        store.counters.readings_repeated += len(repeated)
        conflicting = list(filter(store.readings.differs, repeated))
        store.counters.readings_conflicting += len(conflicting)
        scored = new
        if moved := [reading for reading in conflicting if isinstance(reading, Fix)]:
            # Not stored, but the only sign of a GPS unit whose clock has stopped.
            passed = set(map(id, new + moved))
            scored = [reading for reading in readings if id(reading) in passed]
        self.journalled.feed(source, scored)
        return bool(new)

    def commit(self, checkpoint: bool = False) -> None:
        store = self.store
        store.begin()
        if self._destinations:  # Nothing will ever collect what a former config queued.
            store.counters.alerts_dropped += store.outbox.drop_oldest(-1, keep=self._destinations)
            self._destinations = None
        self.journalled.save(checkpoint)
        if (state := self._router.changed_state()) is not None:
            store.set_note(_DECODERS_NOTE, state)
        self.retention.prune(self.journalled.settled_s())
        self.retention.enforce_cap(self._latest_s())
        store.commit()

    def make_room(self) -> None:
        """Give up some old readings, in a transaction of their own, since the disk is full."""
        self.store.begin()
        self.retention.make_room(self._latest_s())
        self.store.commit()

    def figures(self) -> dict[str, Any]:
        """Return the status's members that come from the store, as of its last commit."""
        store, pipeline = self.store, self.journalled.pipeline
        findings = pipeline.episodes.findings()
        figures = structs.asdict(store.committed_counters) | {
            "readings_stored": store.committed_readings,
            "outbox_pending": store.committed_pending,
            "open_alerts": len(findings),
            "silent_sensors": sum(f.details.get("fault") == "silent" for f in findings),
            "subjects": sum(sequencer.subjects for sequencer in pipeline.sequencers),
            "readings_unscored": pipeline.unscored(),
        }
        with suppress(sqlite3.Error):  # The next write will meet the same error, and deal with it.
            figures["store_bytes"] = self.retention.used_bytes()
            figures["store_full"] = self.retention.is_full()
        return figures

    def _latest_s(self) -> float:
        return max(map(self.journalled.source_s, self.store.readings.source_ids), default=-inf)

    def _reject(self, rejection: Rejection, received_s: float, size_bytes: int) -> None:
        self.store.add_rejection(rejection, received_s, size_bytes)
        log.warning(
            "Rejected a message on %s: %s",
            rejection.topic,
            rejection.reason,
            extra={"cause": rejection.cause},
        )
