"""Run the pipeline so that its state is committed with the readings and alerts that made it."""

import logging
from collections.abc import Iterable
from math import inf

from kerbwatch.alerts.episodes import Alert
from kerbwatch.config.loading import Setup
from kerbwatch.core.readings import Reading
from kerbwatch.core.state import State, pack
from kerbwatch.daemon.score_log import ScoreLog
from kerbwatch.pipeline.pipeline import Pipeline
from kerbwatch.store.checkpoint import (
    Entry,
    Fed,
    Gap,
    GaveUp,
    Raised,
    Settled,
    Shared,
    Signal,
    Stalled,
)
from kerbwatch.store.store import Store

# These bound the work of a restart, which feeds the journal to the last checkpoint.
MAX_JOURNAL_READINGS = 30_000
MAX_JOURNAL_ENTRIES = 10_000
_ROOMY_STORE_MB = 50  # In a smaller store, a full journal would crowd out the readings.
MAX_UNSAVED_TICKS = 1000
ERRORS_BEFORE_RESET = 100
KEPT_BUNDLES = 4  # Whose learnt state a rollback finds again, the running one included.
_KEPT_SHARE = 1 / 8  # Of the store, at most, for that state.
_BUNDLES_NOTE = "bundles"

log = logging.getLogger(__name__)


class JournalledPipeline:
    """A bug in a detector costs some readings their score, and never stops the gateway."""

    def __init__(self, store: Store, setup: Setup, destinations: tuple[str, ...]) -> None:
        self._store = store
        self._setup = setup
        self._destinations = destinations
        self._unsaved: list[Entry] = []
        self._journal_readings = self._journal_entries = self._errors = 0
        self._score_log = ScoreLog(setup.config.state_dir) if setup.config.log_scores else None
        self.saves = 0
        # The bundles that have run here, that of the checkpoint last.
        self._bundles = store.unpack_note(_BUNDLES_NOTE, list[str]) or []
        self.pipeline = self._restored(store.checkpoint.load())
        self._alerts = self._replay()
        # These were committed with the journal.
        self.pipeline.drain_counts()
        if self._score_log:
            self._score_log.drain()
        self._release_outgoing()
        self.pipeline.keep_sources([source.name for source in setup.config.sources])
        self._must_checkpoint = True  # The journal may have been written under another bundle.

    @property
    def has_output(self) -> bool:
        """Whether there is something that shouldn't wait to be committed."""
        has_alerts = self.pipeline.episodes.has_news or bool(self._alerts)
        return has_alerts or len(self._unsaved) > MAX_UNSAVED_TICKS

    def feed(self, source: str, readings: list[Reading]) -> None:
        if readings:
            self._take(Fed(source, readings))

    def settle(self, source: str, quiet_s: float, clock_s: float) -> None:
        """Pass on a source's quiet. Unless something comes of it, this needs no commit."""
        self._take(Settled(source, quiet_s, clock_s))

    def note_stall(self, source: str) -> None:
        self._take(Stalled(source))

    def note_gap(self, source: str, until_s: float) -> None:
        self._take(Gap(source, until_s))

    def give_up(self, peer: str) -> None:
        """Stop waiting for another gateway's counts."""
        self._take(GaveUp(peer))

    def mark_shared(self, beyond: int) -> None:
        """Note that outgoing counts have left. This needs no commit, as a repeat is harmless."""
        self._take(Shared(beyond))

    def source_s(self, source: str) -> float:
        """Return the time that a source has reached."""
        marks = (sequencer.watermarks().get(source) for sequencer in self.pipeline.sequencers)
        return max((mark.now_s for mark in marks if mark), default=-inf)

    def settled_s(self) -> dict[str, float]:
        """Return the time of each source that has one, as far as it is safe to prune by."""
        times: dict[str, float] = {}
        for sequencer in self.pipeline.sequencers:
            for source, mark in sequencer.watermarks().items():
                if mark.settled_s > -inf:
                    times[source] = min(mark.settled_s, times.get(source, inf))
        return times

    def save(self, checkpoint: bool = False) -> None:
        """Add the alerts and the state to the store's open transaction."""
        store = self._store
        if self._errors >= ERRORS_BEFORE_RESET:
            self._reset()
        alerts, self._alerts = self._alerts + self.pipeline.drain_alerts(), []
        for alert in alerts:
            store.add_alert(alert, self._setup.config.gateway, self._destinations)
        share = min(1.0, self._setup.config.store.max_mb / _ROOMY_STORE_MB)
        if alerts:
            self._unsaved.append(Raised(alerts))
            self._journal_entries += len(alerts)
        if (
            checkpoint
            or self._must_checkpoint
            or self._journal_readings > MAX_JOURNAL_READINGS * share
            or self._journal_entries > MAX_JOURNAL_ENTRIES * share
        ):
            self._note_bundle()
            store.checkpoint.save(self.pipeline.snapshot())
            self._journal_readings = self._journal_entries = self._errors = 0
            self._must_checkpoint = False
        elif self._unsaved:
            store.checkpoint.append(self._unsaved)
        self._unsaved = []
        self.saves += 1
        self._release_outgoing()
        if self._score_log:
            self._score_log.save()

    def _replay(self) -> list[Alert]:
        """Feed the journal to the checkpoint. Return the alerts that weren't raised the first time.

        There are none unless the models, the settings or kerbwatch have changed since.
        """
        raised: dict[str, Alert] = {}
        try:
            for entry in self._store.checkpoint.journal():
                if isinstance(entry, Raised):
                    raised |= {alert.id: alert for alert in entry.alerts}
                else:
                    self._apply(entry)
        except ValueError:
            log.exception("The journal can't be read, so the latest readings go unscored.")
        episodes = self.pipeline.episodes
        new = [alert for alert in episodes.drain() if alert.id not in raised]
        still_open = {alert.episode for alert in episodes.open_alerts()}
        for last in {alert.episode: alert for alert in (*raised.values(), *new)}.values():
            if last.change != "resolved" and last.episode not in still_open:
                episodes.resolve_lost(last, "No longer followed: the gateway's settings changed.")
        return new

    def _note_bundle(self) -> None:
        """Keep what the last bundle's models have learnt, before another's state replaces it."""
        store, running = self._store, self._setup.bundle_id
        if self._bundles[-1:] == [running]:
            return
        if self._bundles:
            store.checkpoint.copy(self._bundles[-1], "counts/")
        former = [bundle for bundle in self._bundles if bundle != running][1 - KEPT_BUNDLES :]
        store.checkpoint.keep_copies(former, _KEPT_SHARE * self._setup.config.store.max_mb * 1e6)
        self._bundles = [*former, running]
        store.set_note(_BUNDLES_NOTE, pack(self._bundles))

    def _release_outgoing(self) -> None:
        # If the commit that follows a save fails, this object is dropped before any is sent.
        if peers := self.pipeline.peers:
            peers.outgoing.committed = peers.outgoing.queued

    def _take(self, entry: Fed | Signal) -> None:
        self._unsaved.append(entry)
        self._apply(entry)
        for source, count in self.pipeline.drain_counts():
            self._store.begin()
            self._store.readings.add(source, [count], -inf)

    def _apply(self, entry: Fed | Signal) -> None:
        self._journal_entries += 1
        if not isinstance(entry, Fed):
            try:
                self._signal(entry)
            except Exception:
                self._note_error()
            return
        self._journal_readings += len(entry.readings)
        rest: Iterable[Reading] = iter(entry.readings)
        for _ in entry.readings:
            try:
                self.pipeline.feed(entry.source, rest)
                return
            except Exception:
                self._note_error()

    def _signal(self, entry: Signal) -> None:
        peers = self.pipeline.peers
        if isinstance(entry, Settled):
            self.pipeline.settle(entry.source, entry.quiet_s, clock_s=entry.clock_s)
        elif isinstance(entry, Stalled):
            self.pipeline.note_stall(entry.source)
        elif isinstance(entry, Gap):
            self.pipeline.note_gap(entry.source, entry.until_s)
        elif peers and isinstance(entry, GaveUp):
            peers.give_up(entry.peer)
        elif peers and isinstance(entry, Shared):
            peers.outgoing.drop_below(entry.beyond)

    def _new_pipeline(self) -> Pipeline:
        on_scores = self._score_log.write if self._score_log else None
        return Pipeline(self._setup.bundle, self._setup.config, on_scores)

    def _note_error(self) -> None:
        self._errors += 1
        self._store.counters.detector_errors += 1
        log.exception("A detector failed, which is a bug. Readings are stored, but not all scored.")

    def _restored(self, state: State) -> Pipeline:
        pipeline = self._new_pipeline()
        try:
            if self._setup.bundle_id in self._bundles[:-1]:
                pipeline.restore_learnt(self._store.checkpoint.load_copy(self._setup.bundle_id))
            pipeline.restore(state)
        except Exception:
            self._note_error()
            return self._afresh(pipeline)
        return pipeline

    def _reset(self) -> None:
        self.pipeline, self._must_checkpoint = self._afresh(self.pipeline), True

    def _afresh(self, broken: Pipeline) -> Pipeline:
        log.error("The detectors' state is unusable, so they start afresh.")
        pipeline = self._new_pipeline()
        pipeline.episodes.take_over(broken.episodes)
        for finding in pipeline.episodes.findings():
            summary = "No longer followed: the gateway's detectors had to start afresh."
            pipeline.episodes.resolve(
                finding.subject, finding.concern, finding.started_s, summary, ending="unwatched"
            )
        return pipeline
