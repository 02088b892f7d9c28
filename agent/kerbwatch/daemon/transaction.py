"""Decode messages, store their readings and score the new ones, within the store's transaction."""

import logging
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from math import inf
from typing import Any

from msgspec import Struct, structs

from kerbwatch.config.loading import Setup
from kerbwatch.core import topics
from kerbwatch.core.readings import Fix, Presence, Reading
from kerbwatch.daemon.journalled_pipeline import JournalledPipeline
from kerbwatch.formats.router import Decoded, Rejection, Router
from kerbwatch.mqtt.wire import Message
from kerbwatch.pipeline.coverage import Coverage
from kerbwatch.store.retention import Retention
from kerbwatch.store.store import Store

_DECODERS_NOTE = "decoders"
_TICK_S = 0.001
_SILENT = ("silent", "offline", "never_heard")

log = logging.getLogger(__name__)


class MessageCounts(Struct):
    """What one source has brought since the daemon started."""

    heard: int = 0
    skipped: int = 0
    rejected: int = 0
    readings: int = 0
    fruitless: int = 0  # Messages since the last that gave a reading.
    was_rejected: bool = False  # The latest of those,
    reason: str = ""  # and why.


class Transaction:
    """All that is committed together. It carries on after a commit, and after a restart or a
    failed write it is rebuilt from the last one."""

    def __init__(self, store: Store, setup: Setup, counts: Mapping[str, MessageCounts]) -> None:
        config = setup.config
        self.store = store
        self.journalled = JournalledPipeline(store, setup, config.destinations)
        self.retention = Retention(store, config.store)
        self._destinations: tuple[str, ...] | None = config.destinations
        self._counts = {
            source.name: structs.replace(counts.get(source.name, MessageCounts()))
            for source in config.sources
        }
        self._coverage: list[Coverage] | None = None
        self._mark_committed()
        self._read_s = -inf
        self._arrivals_s: dict[str, float] = {}  # By topic, of the messages read at that time.
        self._router = Router(config.sources, setup.bundle.zone)
        if saved := store.note(_DECODERS_NOTE):
            self._router.restore(saved)

    def take(self, messages: list[Message], read_s: float, is_queued: bool) -> set[str]:
        """Take messages that came at a wall-clock time. Return the sources that showed life."""
        self.store.begin()
        payloads = [m.payload for m in messages if not (m.retained or m.is_copy)]
        are_live = len(payloads) == len(messages)
        usual = are_live and self._router.decode_usual({m.topic for m in messages}, payloads)
        if not usual:
            return self._take_each(messages, read_s, is_queued)
        counts = self._counts[usual.source]
        counts.heard, counts.fruitless = counts.heard + len(messages), 0
        return {usual.source} if self._add(usual.source, usual.readings) else set()

    def _take_each(self, messages: list[Message], read_s: float, is_queued: bool) -> set[str]:
        if read_s != self._read_s:
            self._read_s, self._arrivals_s = read_s, {}
        decode, arrivals_s = self._router.decode, self._arrivals_s
        alive: set[str] = set()
        gaps: set[str] = set()
        run: list[Reading] = []
        source, retained, counts = "", False, MessageCounts()
        for message in messages:
            if message.is_copy:
                continue
            topic = message.topic
            # Two messages that are dated by their arrival must not look like one repeated.
            arrival_s = arrivals_s[topic] = arrivals_s.get(topic, read_s - _TICK_S) + _TICK_S
            decoded = decode(
                topic, message.payload, None if message.retained else arrival_s, is_queued
            )
            if decoded is None:
                self.store.counters.messages_unmatched += 1
                continue
            if decoded.source != source or message.retained != retained:
                if self._add(source, run) and not retained:
                    alive.add(source)
                run, source, retained = [], decoded.source, message.retained
                counts = self._counts[source]
            if decoded.readings and not decoded.rejection:
                counts.heard += 1
                counts.fruitless = 0
            elif not topics.is_own(topic) and self._note_lack(message, decoded, counts, read_s):
                gaps.add(source)
            run += decoded.readings
        if self._add(source, run) and not retained:
            alive.add(source)
        for source in gaps:
            self.journalled.note_gap(source, read_s)
        return alive

    def _note_lack(
        self, message: Message, decoded: Decoded, counts: MessageCounts, read_s: float
    ) -> bool:
        """Count a message that was not read whole. Return whether waiting has cost it its time."""
        rejection = decoded.rejection
        counts.heard += 1
        if rejection:
            counts.rejected += 1
            self._reject(rejection, read_s, len(message.payload))
        else:
            counts.skipped += 1
        if rejection and rejection.cause == "no_time":  # This says nothing of the live messages.
            return not message.retained
        counts.fruitless = 0 if decoded.readings else counts.fruitless + 1
        counts.was_rejected = rejection is not None
        counts.reason = rejection.reason if rejection else decoded.skipped or "It holds no reading."
        return False

    def _add(self, source: str, readings: list[Reading]) -> bool:
        """Store a source's readings and score those that are new. Return whether any were."""
        if not readings:
            return False
        new, repeated = self.store.readings.add(source, readings, self.journalled.source_s(source))
        notices = list(map(type, new)).count(Presence)
        self._counts[source].readings += len(readings) - notices
        if not repeated:
            self.journalled.feed(source, new)
            return len(new) > notices
        is_new, is_alive, scored = set(map(id, new)), len(new) > notices, []
        for reading in readings:
            if id(reading) in is_new:
                scored.append(reading)
                continue
            self.journalled.feed(source, scored)
            scored = []
            is_alive |= self._add_repeat(source, reading)
        self.journalled.feed(source, scored)
        return is_alive

    def _add_repeat(self, source: str, reading: Reading) -> bool:
        """Deal with a reading whose subject and time are stored. Return whether it was news."""
        store = self.store
        if self.journalled.pipeline.is_next(reading):  # A wrong clock had taken its place.
            store.readings.replace(source, reading)
            self.journalled.feed(source, [reading])
            return True
        store.counters.readings_repeated += 1
        if store.readings.differs(reading):
            store.counters.readings_conflicting += 1
            if isinstance(reading, Fix):  # The only sign of a GPS unit whose clock has stopped.
                self.journalled.feed(source, [reading])
        return False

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
        self._mark_committed()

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
            "silent_sensors": sum(
                f.kind == "sensor_fault" and f.details.get("fault") in _SILENT for f in findings
            ),
            "subjects": sum(sequencer.subjects for sequencer in pipeline.sequencers),
            "readings_unscored": pipeline.unscored(),
        }
        with suppress(sqlite3.Error):  # The next write will meet the same error, and deal with it.
            figures["store_bytes"] = self.retention.used_bytes()
            figures["store_full"] = self.retention.is_full()
        return figures

    def coverage(self) -> list[Coverage]:
        """Return the pipeline's, worked out at most once a commit."""
        if self._coverage is None:
            self._coverage = self.journalled.pipeline.coverage()
        return self._coverage

    def _mark_committed(self) -> None:
        self.committed_counts = {name: structs.replace(own) for name, own in self._counts.items()}
        self._coverage = None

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
