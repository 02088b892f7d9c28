"""Readings in, alerts out, with no I/O and no clock. `run` and `replay` both feed this.

The same readings in the same order give the same alerts, however they are split into calls, and
with or without a `snapshot` and `restore` in between.
"""

from collections.abc import Callable, Collection, Iterable
from typing import Annotated, Any, cast

from msgspec import Meta, Struct, field, structs

from kerbwatch.alerts.episodes import Alert, Episodes
from kerbwatch.alerts.silences import Silence, Silences
from kerbwatch.buses.monitor import BusMonitor
from kerbwatch.buses.settings import BusSettings
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.monitor import Monitor, ScoreSink
from kerbwatch.core.readings import Count, Fix, Presence, Rain, Reading
from kerbwatch.core.state import State
from kerbwatch.counts.monitor import CountMonitor
from kerbwatch.counts.peers.monitor import PeerMonitor
from kerbwatch.counts.peers.plan import read_plan
from kerbwatch.counts.settings import CountSettings
from kerbwatch.formats.source import Source
from kerbwatch.pipeline.ordering import Sequencer, Unscored
from kerbwatch.tallies.monitor import TallyMonitor


class Settings(Struct, frozen=True, kw_only=True):
    """The part of a config that decides which alerts are raised."""

    gateway: str = "replay"
    sources: tuple[Source, ...] = ()
    grace_s: Annotated[float, Meta(ge=0.1, le=3600)] = 30.0
    max_subjects: Annotated[int, Meta(ge=1)] = 2000
    counts: CountSettings = field(default_factory=CountSettings)
    buses: BusSettings = field(default_factory=BusSettings)
    silences: tuple[Silence, ...] = ()


class Pipeline:
    def __init__(
        self, bundle: Bundle, settings: Settings, on_scores: ScoreSink | None = None
    ) -> None:
        self.settings = settings
        episodes = Episodes(settings.gateway, Silences(settings.silences, bundle.zone).cover)
        self.episodes = episodes
        self._made_counts: list[tuple[str, Count]] = []
        silent_after_s = {s.name: s.silent_after_s for s in settings.sources if s.silent_after_s}

        def sequencer(
            name: str,
            make: Callable[[], Monitor[Any]],
            any_order: bool = False,
            on_same_time: Callable[[Any], None] | None = None,
        ) -> Sequencer:
            return Sequencer(
                name,
                make,
                episodes,
                max_subjects=settings.max_subjects,
                silent_after_s={} if any_order else silent_after_s,  # One alert, by the counts.
                any_order=any_order,
                on_same_time=on_same_time,
                on_hour=self._end_abandoned,
            )

        grace_s = settings.grace_s
        plan = read_plan(bundle)

        def count_monitor() -> Monitor[Count]:
            monitor = CountMonitor(bundle, settings.counts, grace_s, episodes, on_scores)
            return PeerMonitor(monitor, plan) if plan else monitor

        self._counts = sequencer("counts", count_monitor)
        self._foreign = frozenset(self.peers.inbox.owners if self.peers else ())
        self._fixes = sequencer(
            "fixes",
            lambda: BusMonitor(bundle, settings.buses, episodes, on_scores),
            on_same_time=lambda fix: cast(BusMonitor, self._fixes.monitor).observe_repeat(fix),
        )
        self._tallies = sequencer(
            "tallies",
            lambda: TallyMonitor(
                settings.sources, bundle.zone, grace_s, self._take_made_count, self._fitted_s
            ),
            any_order=True,
        )
        # Tallies go first, since closing one of their intervals makes a count.
        self.sequencers = (self._tallies, self._counts, self._fixes)

    @property
    def peers(self) -> PeerMonitor | None:
        """What exchanges counts with other gateways, if the bundle is for one of several."""
        monitor = self._counts.monitor
        return monitor if isinstance(monitor, PeerMonitor) else None

    def feed(self, source: str, readings: Iterable[Reading]) -> None:
        """Take a source's readings in their order of arrival."""
        for reading in readings:
            if isinstance(reading, Count):
                self._take_count(source, reading)
            elif isinstance(reading, Fix):
                self._fixes.take(source, reading.vehicle, reading)
            elif isinstance(reading, Rain):
                cast(BusMonitor, self._fixes.monitor).observe_rain(reading)
            elif isinstance(reading, Presence):
                cast(TallyMonitor, self._tallies.monitor).observe_presence(reading)
                cast(CountMonitor, self._counts.monitor).observe_presence(reading)
            else:
                self._tallies.take(source, reading.sensor, reading)

    def settle(self, source: str, quiet_s: float, is_end: bool = False) -> None:
        """Note that a source has sent nothing for `quiet_s`, although its link is up."""
        self._tallies.settle(source, quiet_s, is_end)
        tallies = cast(TallyMonitor, self._tallies.monitor)
        self._counts.settle(source, tallies.uncounted_s(source, quiet_s), is_end)
        self._fixes.settle(source, quiet_s, is_end)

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
        for sequencer in self.sequencers:
            sequencer.keep_sources(names)

    def snapshot(self) -> State:
        state = {"episodes": self.episodes.snapshot()}
        for sequencer in self.sequencers:
            state |= sequencer.snapshot()
        return state

    def restore(self, state: State) -> None:
        """Take up a snapshot, which may come from a pipeline with another bundle or settings."""
        if "episodes" in state:
            self.episodes.restore(state["episodes"])
        for sequencer in self.sequencers:
            sequencer.restore(state)

    def _wait_out_grace(self) -> None:
        for source in dict.fromkeys(
            name for sequencer in self.sequencers for name in sequencer.watermarks()
        ):
            self.settle(source, self.settings.grace_s, is_end=True)
        while (peers := self.peers) and peers.awaited:
            peers.give_up(peers.awaited[0])

    def _end_abandoned(self, now_s: float) -> None:
        for sequencer in self.sequencers:  # One that has lost its only source has no time.
            sequencer.end_abandoned(now_s)

    def _fitted_s(self, sensor: str) -> float | None:
        return cast(CountMonitor, self._counts.monitor).fitted_step_s(sensor)

    def _take_made_count(self, source: str, count: Count) -> None:
        self._made_counts.append((source, count))
        self._take_count(source, count)

    def _take_count(self, source: str, count: Count) -> None:
        if count.sensor in self._foreign:  # Not sequenced, so its clock moves no watermark.
            cast(PeerMonitor, self._counts.monitor).hear(count)
        else:
            self._counts.take(source, count.sensor, count)
