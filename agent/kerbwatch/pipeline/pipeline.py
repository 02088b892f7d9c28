"""Readings in, alerts out, with no I/O and no clock. `run` and `replay` both feed this.

The same readings in the same order give the same alerts, however they are split into calls, and
with or without a `snapshot` and `restore` in between.
"""

from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import groupby
from math import inf
from typing import Annotated, cast

from msgspec import Meta, Struct, field, structs

from kerbwatch.alerts.episodes import Alert, Episodes
from kerbwatch.alerts.silences import Silence, Silences
from kerbwatch.buses.monitor import BusMonitor
from kerbwatch.buses.settings import BusSettings
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.monitor import ScoreSink
from kerbwatch.core.readings import Count, Fix, Presence, Rain, Reading
from kerbwatch.core.state import State
from kerbwatch.counts.monitor import CountMonitor
from kerbwatch.counts.peers.monitor import PeerMonitor
from kerbwatch.counts.peers.plan import read_plan
from kerbwatch.counts.settings import CountSettings
from kerbwatch.formats.source import Source
from kerbwatch.pipeline.coverage import Coverage, HeardRoutes
from kerbwatch.pipeline.ordering import Sequencer, Unscored
from kerbwatch.pipeline.sources import Content, content_of, first_reading_limit_s
from kerbwatch.pipeline.timing import UnheardAlerts, is_whole_source_silent
from kerbwatch.pipeline.uploads import UploadHabits
from kerbwatch.tallies.monitor import TallyMonitor

LEAST_GRACE_S = 30.0
_OF_THE_GATEWAY = ("feed_silent", "citywide_change")  # Kinds whose subject is its name.


class Settings(Struct, frozen=True, kw_only=True):
    """The part of a config that decides which alerts are raised."""

    gateway: str = "replay"
    sources: tuple[Source, ...] = ()
    grace_s: Annotated[float, Meta(ge=0.1, le=3600)] | None = None  # None: learnt for each source.
    max_subjects: Annotated[int, Meta(ge=1)] = 2000
    counts: CountSettings = field(default_factory=CountSettings)
    buses: BusSettings = field(default_factory=BusSettings)
    silences: tuple[Silence, ...] = ()

    @property
    def least_grace_s(self) -> float:
        return self.grace_s or LEAST_GRACE_S


class Pipeline:
    def __init__(
        self, bundle: Bundle, settings: Settings, on_scores: ScoreSink | None = None
    ) -> None:
        self.settings = settings
        episodes = Episodes(settings.gateway, Silences(settings.silences, bundle.zone).cover)
        self.episodes = episodes
        self._made_counts: list[tuple[str, Count]] = []
        silent_after_s = {s.name: s.silent_after_s for s in settings.sources if s.silent_after_s}
        grace_s, max_subjects = settings.least_grace_s, settings.max_subjects
        self._sources = {source.name: source for source in settings.sources}
        self._unheard = UnheardAlerts(episodes)
        self._uploads = None if settings.grace_s else UploadHabits(grace_s)
        self._routes = HeardRoutes(max_subjects)
        self._count_monitor = CountMonitor(bundle, settings.counts, grace_s, episodes, on_scores)
        self._bus_monitor = BusMonitor(bundle, settings.buses, episodes, on_scores)
        self._tally_monitor = TallyMonitor(
            settings.sources,
            bundle.zone,
            grace_s,
            self._take_made_count,
            self._count_monitor.fitted_step_s,
        )
        plan = read_plan(bundle)
        # What exchanges counts with other gateways, if the bundle is for one of several.
        self.peers = PeerMonitor(self._count_monitor, plan) if plan else None
        self._foreign = frozenset(self.peers.inbox.owners if self.peers else ())

        def carrying(content: Content) -> list[str]:
            return [source.name for source in settings.sources if content_of(source) == content]

        sequencer = partial(
            Sequencer,
            episodes=episodes,
            max_subjects=max_subjects,
            silent_after_s=silent_after_s,
            on_hour=self._end_abandoned,
        )
        self._counts = sequencer(
            "counts",
            self.peers or self._count_monitor,
            configured=carrying("counts"),
            uploads=self._uploads,
        )
        self._fixes = sequencer(
            "fixes",
            self._bus_monitor,
            configured=carrying("fixes"),
            on_same_time=self._bus_monitor.observe_repeat,
        )
        # A silent source of tallies gets one alert, by way of its counts.
        self._tallies = sequencer("tallies", self._tally_monitor, silent_after_s={}, any_order=True)
        # Tallies go first, since closing one of their intervals makes a count.
        self.sequencers = (self._tallies, self._counts, self._fixes)

    @property
    def grace_s(self) -> float:
        """The longest that any source is given to upload an interval."""
        return self._uploads.longest_learnt_s() if self._uploads else self.settings.least_grace_s

    def feed(self, source: str, readings: Iterable[Reading]) -> None:
        """Take a source's readings in their order of arrival."""
        for kind, alike in groupby(readings, type):
            if kind is Count and not self.peers and not self._unheard.is_open(source):
                counts = cast("Iterator[Count]", alike)
                self._counts.take_counts(source, counts, self._count_monitor.observe_alike)
            else:
                self._feed_each(source, alike)

    def is_next(self, reading: Reading) -> bool:
        """Whether this is the very reading that its sender should send now."""
        if isinstance(reading, Fix):
            return self._fixes.is_next(reading.vehicle, reading.time_s)
        return isinstance(reading, Count) and self._counts.is_next(reading.sensor, reading.time_s)

    def settle(
        self, source: str, quiet_s: float, is_end: bool = False, clock_s: float = 0.0
    ) -> None:
        """Note that a source has sent nothing for `quiet_s`, although its link is up.

        The gateway's own clock, `clock_s`, dates an alert only if no source has a time.
        """
        self._tallies.settle(source, quiet_s, is_end)
        self._counts.settle(source, self._tally_monitor.uncounted_s(source, quiet_s), is_end)
        self._fixes.settle(source, quiet_s, is_end)
        if is_end or source not in self._sources:
            return
        if not self.has_heard(source):
            longest_s = self._count_monitor.longest_step_s
            limit_s = first_reading_limit_s(self._sources[source], longest_s)
            if limit_s and quiet_s >= limit_s:
                now_s = self._now_s()
                self._unheard.report(source, now_s if now_s > -inf else clock_s, quiet_s)
        if self.is_silent(source):  # So it won't bring back the senders of a source it replaced.
            for sequencer in self._sequencers_of(self._sources[source]):
                sequencer.end_abandoned()

    def note_stall(self, source: str) -> None:
        """Note that a source's readings have long kept coming, and that none could be scored."""
        for sequencer in self.sequencers:
            sequencer.note_stall(source)

    def note_gap(self, source: str, until_s: float) -> None:
        """Note that some of a source's readings before a time are lost, so zeros would be false."""
        self._tally_monitor.give_up(source, until_s)

    def has_heard(self, source: str) -> bool:
        """Whether a source has ever brought a reading other than rain."""
        return any(source in sequencer.watermarks() for sequencer in self.sequencers)

    def is_silent(self, source: str) -> bool:
        return any(is_whole_source_silent(found, source) for found in self.episodes.findings())

    def coverage(self) -> list[Coverage]:
        """Return the sensors and the routes that were heard lately, with what the bundle knows."""
        sensors = self._tallies.heard_lately() | self._counts.heard_lately()
        routes = self._routes.lately({s: m.now_s for s, m in self._fixes.watermarks().items()})
        counts, buses = self._count_monitor, self._bus_monitor
        return [
            Coverage.of("sensor", sensors, counts.knows, counts.longest_step_s is not None),
            Coverage.of(
                "route", routes, lambda name: buses.knows_route(name or None), buses.has_routes
            ),
        ]

    def finish(self) -> list[Alert]:
        """End a replay. Return the last alerts that a gateway would raise within a grace period."""
        self._wait_out_grace()
        alerts = self.drain_alerts()
        # Readings after a final jump still get their scores, but a gateway would still be waiting.
        for sequencer in self.sequencers:
            sequencer.believe_held()
        self._wait_out_grace()
        self.drain_alerts()
        return alerts

    def drain_alerts(self) -> list[Alert]:
        """Hand over the alerts decided since the last call."""
        return self.episodes.drain()

    def drain_counts(self) -> list[tuple[str, Count]]:
        """Hand over the counts made from tallies since the last call, each with its source."""
        counts, self._made_counts = self._made_counts, []
        return counts

    def unscored(self) -> dict[str, int]:
        """Return how many readings were kept from the detectors, by cause."""
        tallies = [structs.asdict(sequencer.unscored) for sequencer in self.sequencers]
        return {cause: sum(t[cause] for t in tallies) for cause in Unscored.__struct_fields__}

    def keep_sources(self, names: Collection[str]) -> None:
        """End what can't go on under the settings: with just these sources, and by this name."""
        now_s = self._now_s()
        self._unheard.keep_sources(names, now_s)
        fed = {s.name for source in self.settings.sources for s in self._sequencers_of(source)}
        for sequencer in self.sequencers:
            sequencer.keep_sources(names)
            if self.settings.sources and sequencer.name not in fed:
                sequencer.end_abandoned()
        gateway = self.settings.gateway
        for found in self.episodes.findings():
            if found.kind in _OF_THE_GATEWAY and found.subject != gateway:
                summary = f"The gateway is now called {gateway}, and raises this again if it lasts."
                self.episodes.resolve(
                    found.subject, found.concern, now_s, summary, ending="unwatched"
                )

    def snapshot(self) -> State:
        state = {"episodes": self.episodes.snapshot(), "routes": self._routes.snapshot()}
        if self._uploads:
            state["uploads"] = self._uploads.snapshot()
        for sequencer in self.sequencers:
            state |= sequencer.snapshot()
        return state

    def restore_learnt(self, state: State) -> None:
        """Take up what the count models had learnt when they last ran. Call `restore` next."""
        self._counts.restore_monitor(state)

    def restore(self, state: State) -> None:
        """Take up a snapshot, which may come from a pipeline with another bundle or settings."""
        if "episodes" in state:
            self.episodes.restore(state["episodes"])
        if "routes" in state:
            self._routes.restore(state["routes"])
        if self._uploads and "uploads" in state:
            self._uploads.restore(state["uploads"])
        for sequencer in self.sequencers:
            sequencer.restore(state)

    def _wait_out_grace(self) -> None:
        for source in dict.fromkeys(
            name for sequencer in self.sequencers for name in sequencer.watermarks()
        ):
            self.settle(source, self.settings.least_grace_s, is_end=True)
        while (peers := self.peers) and peers.awaited:
            peers.give_up(peers.awaited[0])

    def _end_abandoned(self, now_s: float) -> None:
        for sequencer in self.sequencers:  # One that has lost its only source has no time.
            sequencer.end_abandoned(now_s)

    def _now_s(self) -> float:
        marks = (mark for sequencer in self.sequencers for mark in sequencer.watermarks().values())
        return max((mark.now_s for mark in marks), default=-inf)

    def _sequencers_of(self, source: Source) -> tuple[Sequencer, ...]:
        by_content = {"counts": (self._tallies, self._counts), "fixes": (self._fixes,), "rain": ()}
        return by_content[content_of(source)]

    def _feed_each(self, source: str, readings: Iterable[Reading]) -> None:
        was_unheard = self._unheard.is_open(source)
        for reading in readings:
            if was_unheard and not isinstance(reading, Presence):
                was_unheard = False
                self._unheard.resolve(source, reading.time_s)
            if isinstance(reading, Count):
                self._take_count(source, reading)
            elif isinstance(reading, Fix):
                self._routes.hear(source, reading)
                self._fixes.take(source, reading.vehicle, reading)
            elif isinstance(reading, Rain):
                self._bus_monitor.observe_rain(reading)
            elif isinstance(reading, Presence):
                self._tally_monitor.observe_presence(reading)
                self._count_monitor.observe_presence(reading)
            else:
                self._tallies.take(source, reading.sensor, reading)

    def _take_made_count(self, source: str, count: Count) -> None:
        self._made_counts.append((source, count))
        self._take_count(source, count)

    def _take_count(self, source: str, count: Count) -> None:
        if self.peers and count.sensor in self._foreign:  # Its clock must move no watermark.
            self.peers.hear(count)
        else:
            self._counts.take(source, count.sensor, count)
