"""Bring one kind of reading to its monitor in the order that `kerbwatch.core.monitor` promises.

A reading that is kept from the monitor is still stored. It is counted here, by cause.
"""

from collections.abc import Callable, Collection, Mapping
from math import inf
from typing import Any

from msgspec import Struct, field

from kerbwatch.alerts.episodes import Episodes
from kerbwatch.core.monitor import Monitor
from kerbwatch.core.readings import Reading
from kerbwatch.core.state import State, pack, unpack
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.core.watermark import AHEAD_S, BEHIND_S, Held, Watermark
from kerbwatch.pipeline.timing import TimingAlerts

FORGET_AFTER_S = 30 * DAY_S
FORGET_WHEN_CROWDED_S = 2 * HOUR_S
STRIKES_FOR_FAULT = 3


class Unscored(Struct):
    """Readings that were kept from the detectors."""

    out_of_order: int = 0
    wrong_clock: int = 0
    over_subject_cap: int = 0


class _Sender(Struct, array_like=True, gc=False):
    source: str
    heard_s: float  # By its source's watermark.
    last_s: float = -inf
    strikes: int = 0  # How often in a row the others have gone on without following its jump.
    claimed_s: float = -inf  # Its own time at the last of those.


class _Source(Struct):
    number: int  # Stands for the source in alert ids, as files and topics have different names.
    watermark: Watermark = field(default_factory=Watermark)
    silence_limit_s: float | None = None
    swept_s: float = -inf
    resumed_s: float = -inf  # Of the last move. A lone sender's is beyond where that move went.


class _Memory(Struct):
    sources: dict[str, _Source] = {}
    senders: dict[str, _Sender] = {}
    newcomers: dict[str, None] = {}  # Unfitted senders heard just once: the first to make room.
    unscored: Unscored = field(default_factory=Unscored)


class Sequencer:
    """The senders of one kind of reading, their sources' watermarks, and their monitor."""

    def __init__(
        self,
        name: str,
        make_monitor: Callable[[], Monitor[Any]],
        episodes: Episodes,
        *,
        max_subjects: int,
        silent_after_s: Mapping[str, float],
        any_order: bool = False,
        on_same_time: Callable[[Any], None] | None = None,
        on_hour: Callable[[float], None] | None = None,
    ) -> None:
        self.name = name
        self.monitor = make_monitor()
        self._make_monitor = make_monitor
        self._alerts = TimingAlerts(name, episodes)
        self._max_subjects = max_subjects
        self._silent_after_s = silent_after_s
        self._any_order = any_order
        self._on_same_time = on_same_time
        self._on_hour = on_hour
        self._episodes = episodes
        self._memory = _Memory()

    @property
    def unscored(self) -> Unscored:
        return self._memory.unscored

    @property
    def subjects(self) -> int:
        return len(self._memory.senders)

    def watermarks(self) -> dict[str, Watermark]:
        return {name: source.watermark for name, source in self._memory.sources.items()}

    def take(self, name: str, subject: str, reading: Reading) -> None:
        """Pass on a reading from the named source, unless it is out of order or has jumped."""
        memory = self._memory
        source = memory.sources.get(name) or self._add_source(name)
        mark = source.watermark
        sender = memory.senders.get(subject)
        if sender is None:
            sender = self._enrol(name, subject, mark.now_s)
            if sender is None:
                return
        elif memory.newcomers:
            memory.newcomers.pop(subject, None)
        span_s = self.monitor.span_s(reading)
        end_s = reading.time_s + span_s
        lead_s = end_s - mark.now_s
        if (
            -BEHIND_S <= lead_s <= AHEAD_S + 2 * span_s + mark.quiet_s
            or lead_s == inf  # The source's first reading.
            or (lead_s < 0 and -inf < sender.last_s < reading.time_s)  # A long backlog, in order.
        ):
            self._admit(name, source, subject, sender, reading, span_s)
        elif mark.hold(subject, end_s, span_s, reading) and not self._is_outvoted(mark):
            if not mark.is_credible():
                source.silence_limit_s = None  # The gap is a wrong clock's, and no silence.
            self._believe(name, source, end_s, span_s)
        elif sender.strikes and self._outnumber_voters(name, mark, end_s, span_s):
            source.silence_limit_s = None
            self._believe(name, source, end_s, span_s)

    def settle(self, name: str, quiet_s: float, is_end: bool = False) -> None:
        """Close what is overdue on a quiet source, and raise `feed_silent` once that is due."""
        source = self._memory.sources.get(name)
        if source is None:
            return
        mark = source.watermark
        mark.quiet_s = max(mark.quiet_s, quiet_s)
        self.monitor.settle(name, mark.now_s, quiet_s)
        limit_s = None if is_end else source.silence_limit_s  # A file's end is no silence.
        if limit_s is not None and quiet_s >= limit_s:
            self._alerts.feed_stopped(source.number, name, mark.now_s, limit_s)

    def believe_held(self) -> None:
        """Pass on what jumped forward, as nothing more will come to confirm it."""
        for name, source in self._memory.sources.items():
            last_s = max((held.end_s for held in source.watermark.held), default=-inf)
            if last_s > source.watermark.now_s:
                self._believe(name, source, last_s, 0.0)

    def keep_sources(self, names: Collection[str]) -> None:
        """Drop the watermarks of sources that are no longer configured."""
        for name in [name for name in self._memory.sources if name not in names]:
            source = self._memory.sources.pop(name)
            self._alerts.feed_removed(name, source.watermark.now_s)
            for sender in self._memory.senders.values():
                if sender.source == name:
                    sender.heard_s = max(sender.heard_s, source.watermark.now_s)

    def end_abandoned(self, now_s: float) -> None:
        """End the episodes of senders that a day has not brought back since their source went."""
        memory = self._memory
        for finding in self._episodes.findings():
            sender = memory.senders.get(finding.subject)
            if sender and sender.source not in memory.sources and now_s - sender.heard_s > DAY_S:
                self._alerts.sender_removed(finding, sender.source, now_s)

    def snapshot(self) -> State:
        pieces = {f"{self.name}/{key}": piece for key, piece in self.monitor.snapshot().items()}
        return pieces | {self.name: pack(self._memory)}

    def restore(self, state: State) -> None:
        if self.name in state:
            self._memory = unpack(state[self.name], _Memory)
            prefix = f"{self.name}/"
            self.monitor.restore(
                {
                    k.removeprefix(prefix): piece
                    for k, piece in state.items()
                    if k.startswith(prefix)
                }
            )

    def _add_source(self, name: str) -> _Source:
        sources = self._memory.sources
        sources[name] = _Source(max((s.number for s in sources.values()), default=0) + 1)
        return sources[name]

    def _enrol(self, name: str, subject: str, now_s: float) -> _Sender | None:
        memory = self._memory
        if not self.monitor.knows(subject):
            if len(memory.senders) >= self._max_subjects:
                memory.unscored.over_subject_cap += 1
                if not memory.newcomers:
                    return None
                self._forget(next(iter(memory.newcomers)), now_s)
            memory.newcomers[subject] = None
        sender = memory.senders[subject] = _Sender(name, now_s)
        return sender

    def _admit(
        self,
        name: str,
        source: _Source,
        subject: str,
        sender: _Sender,
        reading: Reading,
        span_s: float,
    ) -> None:
        mark = source.watermark
        before_s, time_s = sender.last_s, reading.time_s
        if time_s <= before_s:
            if self._any_order:
                self.monitor.observe(reading, name)
            else:
                self._memory.unscored.out_of_order += 1
                if time_s == before_s and self._on_same_time:
                    self._on_same_time(reading)
            return
        if sender.strikes:
            sender.strikes = 0
            self._alerts.clock_right(subject, time_s + span_s)
        sender.source, sender.last_s, sender.heard_s = name, time_s, time_s + span_s
        self.monitor.observe(reading, name)
        if before_s > -inf:  # One reading earns no vote, or a flood of new names would outvote all.
            now_s = mark.vote(subject, time_s + span_s, span_s)
            if now_s is not None:
                self._advance(name, source, now_s, min(mark.ahead.values()))
        elif mark.now_s == -inf:
            self._advance(name, source, time_s + span_s, -inf)

    def _advance(self, name: str, source: _Source, now_s: float, resumed_s: float) -> None:
        mark = source.watermark
        if mark.held:
            self._strike(mark.release(), now_s)
        for other in self._memory.sources.values():
            if self._is_outvoted(other.watermark):
                self._strike(other.watermark.release(), now_s)
        limit_s = source.silence_limit_s
        if limit_s is not None and resumed_s - max(mark.now_s, source.resumed_s) > limit_s:
            self._alerts.feed_stopped(source.number, name, mark.now_s, limit_s)
        self._alerts.feed_resumed(source.number, name, resumed_s)
        source.resumed_s = resumed_s
        mark.move_to(now_s)
        self.monitor.advance(name, now_s)
        source.silence_limit_s = self._silent_after_s.get(name) or self.monitor.silence_limit_s(
            name
        )
        if now_s - source.swept_s >= HOUR_S:
            self._sweep(name, source)

    def _is_outvoted(self, mark: Watermark) -> bool:
        """Whether one sender's leap is at odds with the other sources, as it may have no peers."""
        if (leap_s := mark.lone_leap_s()) is None:
            return False
        others = [source.watermark for source in self._memory.sources.values()]
        gaps_s = [abs(leap_s - other.now_s) for other in others if not other.held]
        return BEHIND_S < min(gaps_s, default=0) < inf

    def _outnumber_voters(self, name: str, mark: Watermark, end_s: float, span_s: float) -> bool:
        """Whether more senders keep to this time than to the source's, which a wrong clock set."""
        memory = self._memory
        agreeing = sum(
            abs(sender.claimed_s - end_s) <= HOUR_S + 2 * span_s
            for subject, sender in memory.senders.items()
            if sender.strikes and sender.source == name and subject not in memory.newcomers
        )
        return agreeing > max(1, len(mark.voters))

    def _believe(self, name: str, source: _Source, jump_s: float, span_s: float) -> None:
        mark = source.watermark
        reach_s = DAY_S + 2 * span_s
        if jump_s > mark.now_s:
            from_s = mark.now_s
        else:
            near = (c.first_s for c in mark.claims.values() if abs(c.last_s - jump_s) <= reach_s)
            from_s = min(near)
            self._rewind(source, from_s)
        for held in mark.release():
            sender = self._memory.senders.get(held.subject)
            if sender is None or not from_s <= held.end_s <= jump_s + reach_s:
                self._memory.unscored.wrong_clock += 1
                continue
            span_s = held.end_s - held.reading.time_s
            self._admit(name, source, held.subject, sender, held.reading, span_s)
        if jump_s - mark.now_s > AHEAD_S:
            self._advance(name, source, jump_s, min(mark.ahead.values(), default=jump_s))

    def _rewind(self, source: _Source, to_s: float) -> None:
        """Start afresh at an earlier time: what was learnt since came from a wrong clock."""
        self._alerts.clocks_went_back(source.watermark.now_s)
        self.monitor = self._make_monitor()
        for sender in self._memory.senders.values():
            sender.last_s, sender.strikes = -inf, 0
        source.watermark.voters = {}
        source.watermark.move_to(to_s)
        source.swept_s, source.resumed_s, source.silence_limit_s = -inf, -inf, None

    def _strike(self, released: list[Held], now_s: float) -> None:
        self._memory.unscored.wrong_clock += len(released)
        for subject, claimed_s in {held.subject: held.end_s for held in released}.items():
            sender = self._memory.senders.get(subject)
            if sender is not None:
                sender.heard_s, sender.claimed_s = now_s, claimed_s
                sender.strikes += 1
                if sender.strikes == STRIKES_FOR_FAULT:
                    self._alerts.clock_wrong(subject, claimed_s, now_s)

    def _sweep(self, name: str, source: _Source) -> None:
        memory = self._memory
        now_s = source.swept_s = source.watermark.now_s
        crowded = len(memory.senders) > 0.8 * self._max_subjects
        since_s = now_s - (FORGET_WHEN_CROWDED_S if crowded else FORGET_AFTER_S)
        for subject in [
            subject
            for subject, sender in memory.senders.items()
            if sender.heard_s < since_s
            and (sender.source == name or sender.source not in memory.sources)
            and not self.monitor.knows(subject)
        ]:
            self._forget(subject, now_s)
        if self._on_hour:
            self._on_hour(now_s)

    def _forget(self, subject: str, now_s: float) -> None:
        memory = self._memory
        sender = memory.senders.pop(subject)
        memory.newcomers.pop(subject, None)
        for source in memory.sources.values():
            source.watermark.drop(subject)
        now_s = max(now_s, sender.heard_s)
        self._alerts.clock_unheard(subject, now_s)
        self.monitor.forget(subject, now_s)
