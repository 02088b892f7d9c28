"""Bring one kind of reading to its monitor in the order that `kerbwatch.core.monitor` promises.

A reading that is kept from the monitor is still stored. It is counted here, by cause.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from math import inf
from typing import Any

from msgspec import Struct, field

from kerbwatch.alerts.episodes import Episodes
from kerbwatch.core.monitor import Monitor
from kerbwatch.core.readings import Count, Reading
from kerbwatch.core.state import State, pack, unpack
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.core.watermark import AHEAD_S, BEHIND_S, Held, Watermark, patience_s
from kerbwatch.pipeline.jumps import is_disputed, is_shared
from kerbwatch.pipeline.timing import TimingAlerts
from kerbwatch.pipeline.uploads import UploadHabits

FORGET_AFTER_S = 30 * DAY_S
FORGET_WHEN_CROWDED_S = 2 * HOUR_S
STRIKES_FOR_FAULT = 3

ObserveAlike = Callable[[list[Count], str], None]  # Stands for `Monitor.observe` on each.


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
    scored: int = 0  # Readings passed on in order,
    unscored: int = 0  # and the others.
    is_stalled: bool = False  # Whether it has brought only the others for a long time.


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
        monitor: Monitor[Any],
        episodes: Episodes,
        *,
        max_subjects: int,
        silent_after_s: Mapping[str, float],
        configured: Sequence[str] = (),
        any_order: bool = False,
        on_same_time: Callable[[Any], None] | None = None,
        on_hour: Callable[[float], None] | None = None,
        uploads: UploadHabits | None = None,
    ) -> None:
        self.name = name
        self.monitor = monitor
        self._alerts = TimingAlerts(name, episodes)
        self._max_subjects = max_subjects
        self._silent_after_s = silent_after_s
        self._configured = configured
        self._any_order = any_order
        self._on_same_time = on_same_time
        self._on_hour = on_hour
        self._uploads = uploads
        self._memory = _Memory()

    @property
    def unscored(self) -> Unscored:
        return self._memory.unscored

    @property
    def subjects(self) -> int:
        return len(self._memory.senders)

    def watermarks(self) -> dict[str, Watermark]:
        return {name: source.watermark for name, source in self._memory.sources.items()}

    def progress(self, name: str) -> tuple[int, int]:
        """Return how many of a source's readings were passed on in order, and how many weren't."""
        source = self._memory.sources.get(name)
        return (source.scored, source.unscored) if source else (0, 0)

    def has_wrong_clocks(self, name: str) -> bool:
        """Whether every sender that a source goes by has an alert for its clock."""
        source = self._memory.sources.get(name)
        voters = map(self._memory.senders.get, source.watermark.voters if source else ())
        return min((s.strikes if s else 0 for s in voters), default=0) >= STRIKES_FOR_FAULT

    def heard_lately(self) -> dict[str, str]:
        """Return the source of each subject that was heard within a day."""
        since_s = {name: mark.now_s - DAY_S for name, mark in self.watermarks().items()}
        return {
            subject: sender.source
            for subject, sender in self._memory.senders.items()
            if sender.heard_s >= since_s.get(sender.source, inf)
        }

    def take(self, name: str, subject: str, reading: Reading) -> bool:
        """Pass on a reading from the named source, unless it is out of order or has jumped.

        Return whether it was passed on at once, and left the source's time as it was.
        """
        memory = self._memory
        source = memory.sources.get(name) or self._add_source(name)
        mark = source.watermark
        sender = memory.senders.get(subject)
        if sender is None:
            sender = self._enrol(name, subject, mark.now_s)
            if sender is None:
                return False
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
            if reading.time_s < sender.last_s:
                self._follow_clock_back(name, source, subject, reading.time_s, span_s)
            return self._admit(name, source, subject, sender, reading, span_s)
        source.unscored += 1
        mark.hold(subject, end_s, span_s, reading)
        marks = self.watermarks().values()
        if is_disputed(mark, marks):
            return False
        if mark.is_confirmed(subject) or (mark.is_agreed(end_s) and is_shared(mark, end_s, marks)):
            if not mark.is_credible():
                source.silence_limit_s = None  # The gap is a wrong clock's, and no silence.
            self._believe(name, source, end_s, span_s)
        elif sender.strikes and self._outnumber_voters(name, mark, end_s, span_s):
            source.silence_limit_s = None
            self._believe(name, source, end_s, span_s)
        return False

    def take_counts(self, name: str, counts: Iterator[Count], observe_alike: ObserveAlike) -> None:
        """Do as `take` does for each, but pass on the rest of an interval's counts together."""
        count = next(counts, None)
        while count is not None:
            if self.take(name, count.sensor, count) and count.interval_s:
                count = self._take_alike(name, count, counts, observe_alike)
            else:
                count = next(counts, None)

    def is_next(self, subject: str, time_s: float) -> bool:
        """Whether a reading is its sender's newest, at a time that its source has reached."""
        sender = self._memory.senders.get(subject)
        source = self._memory.sources.get(sender.source) if sender else None
        if sender is None or source is None:
            return False
        return sender.last_s < time_s and abs(time_s - source.watermark.now_s) <= AHEAD_S

    def settle(self, name: str, quiet_s: float, is_end: bool = False) -> None:
        """Close what is overdue on a quiet source, and raise `feed_silent` once that is due."""
        source = self._memory.sources.get(name)
        if source is None:
            return
        mark = source.watermark
        mark.quiet_s = max(mark.quiet_s, quiet_s)
        limit_s = None if is_end else source.silence_limit_s  # A file's end is no silence.
        is_silent = limit_s is not None and quiet_s >= limit_s
        if self._uploads:
            self._uploads.note_quiet(name, quiet_s)
        if is_end or is_silent or not self._uploads or quiet_s >= self._uploads.wait_s(name):
            self.monitor.settle(name, mark.now_s, quiet_s)
        if limit_s is not None and is_silent:
            self._alerts.feed_stopped(source.number, name, mark.now_s, limit_s)

    def note_stall(self, name: str) -> None:
        """Note that readings keep coming out of order for longer than a backlog would take."""
        if source := self._memory.sources.get(name):
            source.is_stalled = True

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
            if self._uploads:
                self._uploads.forget(name)
            for sender in self._memory.senders.values():
                if sender.source == name:
                    sender.heard_s = max(sender.heard_s, source.watermark.now_s)

    def end_abandoned(self, now_s: float | None = None) -> None:
        """End the episodes of senders whose source was removed: a day ago, or at all if no time."""
        memory, until_s = self._memory, inf if now_s is None else now_s - DAY_S
        last_s = max((sender.heard_s for sender in memory.senders.values()), default=-inf)
        for finding in self._alerts.findings():
            sender = memory.senders.get(finding.subject)
            # An episode of the city or of a route goes on as long as any source does.
            is_abandoned = sender.source not in memory.sources if sender else not memory.sources
            heard_s = max(sender.heard_s if sender else last_s, finding.started_s)
            if is_abandoned and heard_s < until_s:
                self._alerts.source_removed(finding, heard_s if now_s is None else now_s)
                if sender:
                    self.monitor.forget(finding.subject, heard_s)

    def snapshot(self) -> State:
        pieces = {f"{self.name}/{key}": piece for key, piece in self.monitor.snapshot().items()}
        return pieces | {self.name: pack(self._memory)}

    def restore(self, state: State) -> None:
        if self.name in state:
            self._memory = unpack(state[self.name], _Memory)
            self.restore_monitor(state)

    def restore_monitor(self, state: State) -> None:
        prefix = f"{self.name}/"
        self.monitor.restore(
            {k.removeprefix(prefix): piece for k, piece in state.items() if k.startswith(prefix)}
        )

    def _add_source(self, name: str) -> _Source:
        sources = self._memory.sources
        # By its place in the config if it can be, as which source speaks first is luck.
        taken = {source.number for source in sources.values()}
        number = self._configured.index(name) + 1 if name in self._configured else 0
        sources[name] = _Source(number if number not in {0, *taken} else max({0, *taken}) + 1)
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
    ) -> bool:
        mark = source.watermark
        before_s, time_s = sender.last_s, reading.time_s
        if time_s <= before_s:
            source.unscored += 1
            if self._any_order:
                self.monitor.observe(reading, name)
            else:
                self._memory.unscored.out_of_order += 1
                if time_s == before_s and self._on_same_time:
                    self._on_same_time(reading)
            return False
        if sender.strikes:
            sender.strikes = 0
            self._alerts.clock_right(subject, time_s + span_s)
        sender.source, sender.last_s, sender.heard_s = name, time_s, time_s + span_s
        source.scored += 1
        if self._uploads and span_s:
            self._uploads.hear(name, time_s + span_s, span_s)
        self.monitor.observe(reading, name)
        was_s = mark.now_s
        if before_s > -inf:  # One reading earns no vote, or a flood of new names would outvote all.
            now_s = mark.vote(subject, time_s + span_s, patience_s(span_s))
            if now_s is not None:
                self._advance(name, source, now_s, min(mark.ahead.values()))
        elif mark.now_s == -inf:
            self._advance(name, source, time_s + span_s, -inf)
        return mark.now_s == was_s

    def _take_alike(
        self, name: str, first: Count, rest: Iterator[Count], observe_alike: ObserveAlike
    ) -> Count | None:
        """Admit those like the one just taken, until time moves. Return the count after them."""
        memory, time_s, span_s = self._memory, first.time_s, first.interval_s or 0.0
        source, end_s, wait_s = memory.sources[name], time_s + span_s, patience_s(span_s)
        senders, newcomers, mark = memory.senders, memory.newcomers, source.watermark
        alike, unlike, now_s = [], None, None
        for count in rest:
            sender = senders.get(count.sensor)
            if (
                count.time_s != time_s
                or count.interval_s != span_s
                or sender is None
                or sender.strikes
                or not -inf < sender.last_s < time_s
                or count.sensor in newcomers
            ):
                unlike = count
                break
            sender.source, sender.last_s, sender.heard_s = name, time_s, end_s
            alike.append(count)
            if (now_s := mark.vote(count.sensor, end_s, wait_s)) is not None:
                break
        if alike:
            source.scored += len(alike)
            observe_alike(alike, name)
        if now_s is not None:
            self._advance(name, source, now_s, min(mark.ahead.values()))
        return unlike or next(rest, None)

    def _advance(self, name: str, source: _Source, now_s: float, resumed_s: float) -> None:
        mark = source.watermark
        if mark.held:
            self._strike(mark.release(), now_s)
        limit_s = source.silence_limit_s
        if limit_s is not None and resumed_s - max(mark.now_s, source.resumed_s) > limit_s:
            self._alerts.feed_stopped(source.number, name, mark.now_s, limit_s)
        self._alerts.feed_resumed(source.number, name, resumed_s)
        source.resumed_s, source.is_stalled = resumed_s, False
        mark.move_to(now_s)
        for other in self._memory.sources.values():
            if other.watermark.held and is_disputed(other.watermark, self.watermarks().values()):
                self._strike(other.watermark.release(), now_s)
                other.resumed_s = now_s  # It is sending, so this time is no silence.
        self.monitor.advance(name, now_s)
        source.silence_limit_s = self._silent_after_s.get(name) or self.monitor.silence_limit_s(
            name
        )
        if now_s - source.swept_s >= HOUR_S:
            self._sweep(name, source)

    def _follow_clock_back(
        self, name: str, source: _Source, subject: str, time_s: float, span_s: float
    ) -> None:
        """Go back to a reading's time if its clock has been set right, and it is no late upload."""
        mark, end_s, margin_s = source.watermark, time_s + span_s, patience_s(span_s)
        last_s = self._memory.senders[subject].last_s
        if last_s - time_s <= margin_s or not mark.step_back(subject, end_s):
            return
        was_wrong = source.is_stalled or mark.gap_s[0] <= end_s < mark.gap_s[1]
        if end_s < mark.now_s - AHEAD_S:  # Without voters, the time came from a single interval.
            was_wrong |= not mark.voters or is_shared(mark, end_s, self.watermarks().values())
        if last_s > mark.now_s + margin_s and end_s >= mark.now_s - AHEAD_S:  # It alone was ahead.
            if not self._any_order:
                self._start_afresh([subject], mark, end_s)
        elif was_wrong and end_s < mark.now_s - margin_s and mark.most_are_behind():
            self._rewind(name, source, end_s)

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
            mark.gap_s = from_s, jump_s
        else:
            near = (c.first_s for c in mark.claims.values() if abs(c.last_s - jump_s) <= reach_s)
            from_s = min(near)
            self._rewind(name, source, from_s)
        for held in mark.release():
            sender = self._memory.senders.get(held.subject)
            if sender is None or not from_s <= held.end_s <= jump_s + reach_s:
                self._memory.unscored.wrong_clock += 1
                continue
            span_s = held.end_s - held.reading.time_s
            self._admit(name, source, held.subject, sender, held.reading, span_s)
        if jump_s - mark.now_s > AHEAD_S:
            self._advance(name, source, jump_s, min(mark.ahead.values(), default=jump_s))

    def _rewind(self, name: str, source: _Source, to_s: float) -> None:
        """Take one source back to an earlier time. The other sources' senders are left alone."""
        mark, senders = source.watermark, self._memory.senders
        ahead = [
            s for s, sender in senders.items() if sender.source == name and sender.last_s >= to_s
        ]
        self._alerts.feed_went_back(name, to_s)
        self._start_afresh(ahead, mark, to_s)
        mark.voters, mark.behind, mark.gap_s = {}, {}, (inf, inf)
        mark.move_to(to_s)
        source.swept_s, source.resumed_s, source.silence_limit_s = -inf, -inf, None
        source.is_stalled = False
        if self._uploads:
            self._uploads.forget(name)
        self.monitor.advance(name, to_s)

    def _start_afresh(self, subjects: list[str], mark: Watermark, now_s: float) -> None:
        self._alerts.clocks_went_back(set(subjects), now_s)
        for subject in subjects:
            self.monitor.forget(subject, now_s)
            mark.drop(subject)
            sender = self._memory.senders[subject]
            sender.last_s, sender.heard_s, sender.strikes = -inf, now_s, 0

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
