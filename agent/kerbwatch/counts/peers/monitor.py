"""Score a gateway's counts together with its peers', as one gateway that had them all would.

Invariants:
- The gateway's own counts, and the passing of its time, reach the count monitor in the order that
  they came. Each count is held until its peers' counts up to its end have gone in first.
- It is held no longer once the missing peers are given up, or `MAX_HELD` are waiting.
- Like any monitor it has no clock: the daemon says when to give up, and journals that.
"""

from collections import deque
from itertools import islice
from math import inf

from msgspec import Struct

from kerbwatch.core.bundle import BundleError
from kerbwatch.core.errors import printable
from kerbwatch.core.readings import Count
from kerbwatch.core.state import State, pack, unpack
from kerbwatch.counts.monitor import CountMonitor
from kerbwatch.counts.peers.inbox import Inbox, span_of
from kerbwatch.counts.peers.message import can_travel
from kerbwatch.counts.peers.plan import Plan

MAX_HELD = 30_000
MAX_UNSENT = 10_000  # Beyond this, the oldest are never shared.
SOURCE = "other gateways"


class _Call(Struct, array_like=True, tag=True, gc=False):
    source: str


class _Observe(_Call):
    count: Count
    end_s: float | None  # None for a sensor with no model, which needs no peers.


class _Advance(_Call):
    now_s: float


class _Settle(_Call):
    now_s: float
    quiet_s: float


_Held = _Observe | _Advance | _Settle


class Outgoing:
    """The counts that others need, numbered from 0, until the upstream broker has them."""

    def __init__(self, queued: int = 0, unsent: list[Count] | None = None) -> None:
        self.queued = queued
        self.committed = 0  # Those below this number are on disk, and may be sent.
        self._unsent = deque(unsent or (), MAX_UNSENT)

    @property
    def first(self) -> int:
        """The number of the oldest that is unsent."""
        return self.queued - len(self._unsent)

    def add(self, count: Count) -> None:
        self._unsent.append(count)
        self.queued += 1

    def sendable(self, limit: int) -> list[Count]:
        return list(islice(self._unsent, max(0, min(limit, self.committed - self.first))))

    def drop_below(self, number: int) -> None:
        while self._unsent and self.first < number:
            self._unsent.popleft()

    def snapshot(self) -> bytes:
        return pack((self.queued, list(self._unsent)))


class PeerMonitor:
    def __init__(self, counts: CountMonitor, plan: Plan) -> None:
        def step_of(sensor: str) -> float:
            if step_s := counts.fitted_step_s(sensor):
                return step_s
            raise BundleError(f"it needs the counts of {printable(sensor)!r}, but has no model")

        self.inbox = Inbox(plan.needs, step_of)
        self.outgoing = Outgoing()
        self.awaited: list[str] = []  # The peers that the oldest held count is waiting for.
        self.released = 0  # How many calls have been passed on by this object.
        self._counts = counts
        self._shares = frozenset(plan.shares)
        self._held: deque[_Held] = deque()
        self._last_s: dict[str, float] = {}
        self.knows, self.span_s = counts.knows, counts.span_s
        self.fitted_step_s, self.silence_limit_s = counts.fitted_step_s, counts.silence_limit_s
        self.observe_presence = counts.observe_presence

    @property
    def held(self) -> int:
        return len(self._held)

    def hear(self, count: Count) -> None:
        """Take a count of one of the sensors in `inbox.owners`."""
        self.inbox.add(count)
        if self.inbox.owners[count.sensor] in self.awaited:
            self._release()

    def give_up(self, peer: str) -> None:
        """Go on without a peer, until it has caught up."""
        if peer in self.inbox.owners.values():
            self.inbox.give_up(peer)
        self._release()

    def observe(self, reading: Count, source: str) -> None:
        sensor, end_s = reading.sensor, None
        if sensor in self._shares and can_travel(reading):
            self.outgoing.add(reading)
        if step_s := self._counts.fitted_step_s(sensor):
            end_s = reading.time_s + span_of(reading, self._last_s.get(sensor, -inf), step_s)
            self._last_s[sensor] = reading.time_s
        self._hold(_Observe(source, reading, end_s))

    def advance(self, source: str, now_s: float) -> None:
        self._hold(_Advance(source, now_s))

    def settle(self, source: str, now_s: float, quiet_s: float) -> None:
        self._hold(_Settle(source, now_s, quiet_s))

    def forget(self, subject: str, now_s: float) -> None:
        self._held = deque(
            call
            for call in self._held
            if not (isinstance(call, _Observe) and call.count.sensor == subject)
        )
        self._last_s.pop(subject, None)
        self._counts.forget(subject, now_s)
        self._release()

    def snapshot(self) -> State:
        return self._counts.snapshot() | {
            "peers/held": pack((list(self._held), self._last_s)),
            "peers/inbox": self.inbox.snapshot(),
            "peers/outgoing": self.outgoing.snapshot(),
        }

    def restore(self, state: State) -> None:
        self._counts.restore(state)
        if "peers/held" not in state:
            return
        held, last_s = unpack(state["peers/held"], tuple[list[_Held], dict[str, float]])
        self._held = deque(held)
        self._last_s = {sensor: time_s for sensor, time_s in last_s.items() if self.knows(sensor)}
        self.inbox.restore(state["peers/inbox"])
        self.outgoing = Outgoing(*unpack(state["peers/outgoing"], tuple[int, list[Count]]))
        self.awaited = self._owing(held[0]) if held else []

    def _hold(self, call: _Held) -> None:
        self._held.append(call)
        if len(self._held) > MAX_HELD:
            for peer in self.awaited:
                self.inbox.give_up(peer)
        elif self.awaited:
            return
        self._release()

    def _release(self) -> None:
        self.awaited = []
        while self._held:
            self.awaited = self._owing(self._held[0])
            if self.awaited:
                return
            self.released += 1
            self._pass_on(self._held.popleft())

    def _owing(self, call: _Held) -> list[str]:
        if isinstance(call, _Observe) and call.end_s is not None:
            return self.inbox.owing(call.end_s)
        return []

    def _pass_on(self, call: _Held) -> None:
        counts = self._counts
        if isinstance(call, _Advance):
            counts.advance(call.source, call.now_s)
        elif isinstance(call, _Settle):
            counts.settle(call.source, call.now_s, call.quiet_s)
        elif call.end_s is None:
            counts.observe(call.count, call.source)
        else:
            for count in self.inbox.take_until(call.end_s):
                counts.observe(count, SOURCE)
            counts.observe(call.count, call.source)
            counts.excuse(self.inbox.owners)
