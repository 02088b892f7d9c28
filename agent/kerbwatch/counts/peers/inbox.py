"""Keep other gateways' counts until this gateway's own time reaches them.

Nothing here is trusted. A peer's clock moves no watermark, each sensor has its own share of a fixed
room, and a sensor's counts are handed out once each, in rising time.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from math import inf
from operator import attrgetter

from msgspec import Struct

from kerbwatch.core.readings import Count
from kerbwatch.core.state import pack, unpack
from kerbwatch.core.watermark import BEHIND_S

MAX_KEPT = 60_000
_JITTER_S = 15.0  # Intervals that end within this of each other are the same.
_AWAITED_STEPS = 3  # After missing this many intervals, a sensor is no longer waited for.
_TIME = attrgetter("time_s")


def span_of(count: Count, before_s: float, step_s: float) -> float:
    """Return a count's interval, given its sensor's fitted one and the time of the count before."""
    gap_s = count.time_s - before_s
    return count.interval_s or (gap_s if 0 < gap_s < 0.7 * step_s else step_s)


class _Sensor(Struct, array_like=True, gc=False):
    kept: list[Count] = []  # In rising time.
    heard_s: float = -inf  # The time of the count that came last,
    span_s: float = 0.0  # and its interval.
    taken_s: float = -inf


class _Peer(Struct, array_like=True, gc=False):
    absent: bool = False
    end_s: float = -inf  # Of the count that came last,
    former_end_s: float = -inf  # and of the interval before that one.


class _Memory(Struct):
    sensors: dict[str, _Sensor]
    peers: dict[str, _Peer]
    reached_s: float = -inf


class Inbox:
    def __init__(self, needs: Mapping[str, Sequence[str]], step_of: Callable[[str], float]) -> None:
        self._needs = needs
        self.owners = {sensor: peer for peer, sensors in needs.items() for sensor in sensors}
        self._steps_s = {sensor: step_of(sensor) for sensor in self.owners}
        self._room = max(MAX_KEPT // max(len(self.owners), 1), 2)
        self._memory = _Memory({s: _Sensor() for s in self.owners}, {p: _Peer() for p in needs})

    @property
    def absent(self) -> list[str]:
        """The peers that are not waited for, until they have caught up."""
        return [name for name, peer in self._memory.peers.items() if peer.absent]

    def give_up(self, peer: str) -> None:
        self._memory.peers[peer].absent = True

    def add(self, count: Count) -> None:
        memory = self._memory
        sensor, peer = memory.sensors[count.sensor], memory.peers[self.owners[count.sensor]]
        kept = sensor.kept
        place = bisect_left(kept, count.time_s, key=_TIME)
        if count.time_s <= sensor.taken_s or (
            place < len(kept) and kept[place].time_s == count.time_s
        ):
            return
        kept.insert(place, count)
        if len(kept) > self._room:  # Keep those nearest to the present.
            del kept[0 if kept[0].time_s < memory.reached_s else -1]
        sensor.span_s = span_of(count, sensor.heard_s, self._steps_s[count.sensor])
        sensor.heard_s = count.time_s
        end_s = count.time_s + sensor.span_s
        if abs(end_s - peer.end_s) > _JITTER_S:
            peer.former_end_s, peer.end_s = peer.end_s, end_s
        if end_s + sensor.span_s > memory.reached_s + _JITTER_S:
            peer.absent = False

    def owing(self, end_s: float) -> list[str]:
        """Return the peers that are still expected to send a count that ends by then."""
        return [
            name
            for name, peer in self._memory.peers.items()
            if not peer.absent and any(self._is_due(s, peer, end_s) for s in self._needs[name])
        ]

    def take_until(self, end_s: float) -> list[Count]:
        """Hand over the counts that end by then, in the order of their ends."""
        memory, taken = self._memory, []
        memory.reached_s = end_s
        for name, sensor in memory.sensors.items():
            kept = sensor.kept
            del kept[: bisect_right(kept, end_s - BEHIND_S, key=_TIME)]
            number = 0
            for count in kept:
                own_end_s = count.time_s + span_of(count, sensor.taken_s, self._steps_s[name])
                if own_end_s > end_s + _JITTER_S:
                    break
                taken.append((own_end_s, name, count))
                sensor.taken_s, number = count.time_s, number + 1
            del kept[:number]
        return [count for _, _, count in sorted(taken, key=lambda entry: entry[:2])]

    def snapshot(self) -> bytes:
        return pack(self._memory)

    def restore(self, content: bytes) -> None:
        before, memory = unpack(content, _Memory), self._memory
        memory.sensors = {s: before.sensors.get(s, new) for s, new in memory.sensors.items()}
        memory.peers = {p: before.peers.get(p, new) for p, new in memory.peers.items()}
        memory.reached_s = before.reached_s

    def _is_due(self, name: str, peer: _Peer, end_s: float) -> bool:
        sensor, step_s = self._memory.sensors[name], self._steps_s[name]
        last_end_s = sensor.heard_s + sensor.span_s
        next_end_s = last_end_s + sensor.span_s
        has_missed = peer.end_s > end_s + step_s / 4  # Its gateway has gone on without it.
        is_dead = last_end_s < peer.former_end_s - (_AWAITED_STEPS - 1) * step_s - _JITTER_S
        return next_end_s <= end_s + _JITTER_S and not has_missed and not is_dead
