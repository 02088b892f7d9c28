"""Gather the counts of one interval, so that its sensors are scored together.

Invariants:
- A batch closes when every sensor that it awaits has reported, or else when it is overdue.
- Batches close in the order of their ends, so no score can depend on a later interval.
- A count that comes after its batch has closed starts another: it is never dropped.

Time is told in beats, a fraction of the interval, so that jitter doesn't part sensors that count in
step, while those with another phase needn't wait for each other.
"""

from collections.abc import Callable, Collection, Mapping, Sequence, Set
from math import ceil

from msgspec import Struct

from kerbwatch.core.readings import Count
from kerbwatch.core.state import pack, unpack

_MAX_BEAT_S = 60
_AWAITED_STEPS = 3  # After missing this many intervals, a sensor is no longer waited for.
_MAX_OPEN = 200


def beats_per_step(step_s: int) -> int:
    return max(2, ceil(step_s / _MAX_BEAT_S))


class Batch(Struct):
    step_s: int
    beat: int  # Of its end.
    end_s: float
    awaited: dict[str, bool]
    sources: dict[str, None] = {}
    counts: dict[str, Count] = {}
    unawaited: list[str] = []  # Whether these come in time is luck, so they are nobody's peers.


class _Memory(Struct):
    open: list[Batch] = []
    last_beats: dict[int, dict[str, int]] = {}  # By interval and sensor.


class Gatherer:
    def __init__(self, groups: Mapping[int, Sequence[str]], score: Callable[[Batch], None]) -> None:
        self._groups = groups
        self._score = score
        self._beat_s = {step_s: step_s / beats_per_step(step_s) for step_s in groups}
        self._last_beats: dict[int, dict[str, int]] = {step_s: {} for step_s in groups}
        self._open: dict[tuple[int, int], Batch] = {}

    def take(self, count: Count, step_s: int, source: str) -> None:
        beat = self._beat_of(count.time_s, step_s)
        batch = self._open.get((step_s, beat))
        if batch is None:
            batch = self._begin(step_s, beat)
        elif count.sensor in batch.counts:  # Its intervals overlap.
            self._close_through(batch)
            batch = self._begin(step_s, beat)
        self._last_beats[step_s][count.sensor] = beat
        batch.counts[count.sensor] = count
        batch.sources[source] = None
        if not batch.awaited.pop(count.sensor, False):
            batch.unawaited.append(count.sensor)
        if not batch.awaited:
            self._close_through(batch)

    def awaiting(self, sensors: Set[str], time_s: float, step_s: int) -> Batch | None:
        """Return the open batch of that interval, if it awaits every one of these sensors."""
        batch = self._open.get((step_s, self._beat_of(time_s, step_s)))
        return batch if batch and batch.awaited.keys() >= sensors else None

    def fill(self, batch: Batch, counts: dict[str, Count], source: str) -> None:
        """Do as `take` does, for counts that a batch is `awaiting`."""
        self._last_beats[batch.step_s].update(dict.fromkeys(counts, batch.beat))
        batch.counts |= counts
        batch.sources[source] = None
        for sensor in counts:
            del batch.awaited[sensor]
        if not batch.awaited:
            self._close_through(batch)

    def advance(self, source: str, now_s: float, source_of: Callable[[str], str | None]) -> None:
        """Close what a source has left behind. Sensors on other sources get two more intervals."""
        for batch in self._in_order(source):
            late = (now_s - batch.end_s) / batch.step_s
            if late > 2.25 or (
                late > 0.25 and all(source_of(name) in (source, None) for name in batch.awaited)
            ):
                self._close_through(batch)

    def settle(self, source: str) -> None:
        for batch in self._in_order(source):
            self._close_through(batch)

    def excuse(self, sensors: Collection[str]) -> None:
        """Let the open batches go on without these sensors."""
        for batch in sorted(self._open.values(), key=_order):
            batch.awaited = {sensor: True for sensor in batch.awaited if sensor not in sensors}
            if not batch.awaited:
                self._close_through(batch)

    def forget(self, sensor: str, step_s: int) -> None:
        self._last_beats[step_s].pop(sensor, None)
        for key, batch in list(self._open.items()):
            if batch.counts.pop(sensor, None):
                batch.unawaited = [name for name in batch.unawaited if name != sensor]
            if not batch.counts:
                del self._open[key]

    def snapshot(self) -> bytes:
        return pack(_Memory(list(self._open.values()), self._last_beats))

    def restore(self, content: bytes) -> None:
        memory = unpack(content, _Memory)
        for step_s, sensors in self._groups.items():
            known = set(sensors)
            before = memory.last_beats.get(step_s, {})
            self._last_beats[step_s] = {s: beat for s, beat in before.items() if s in known}
            for batch in memory.open:
                if batch.step_s == step_s:
                    batch.counts = {s: count for s, count in batch.counts.items() if s in known}
                    batch.awaited = {sensor: True for sensor in batch.awaited if sensor in known}
                    batch.unawaited = [sensor for sensor in batch.unawaited if sensor in known]
        self._open = {
            (batch.step_s, batch.beat): batch
            for batch in memory.open
            if batch.step_s in self._groups and batch.counts
        }

    def _beat_of(self, time_s: float, step_s: int) -> int:
        return round((time_s + step_s) / self._beat_s[step_s])

    def _begin(self, step_s: int, beat: int) -> Batch:
        if len(self._open) >= _MAX_OPEN:
            self._close_through(min(self._open.values(), key=_order))
        beats, last_beats = beats_per_step(step_s), self._last_beats[step_s]
        if last_beats:
            # Counted from the newest reading, so that all are awaited after a gap in the feed.
            since = min(max(last_beats.values()), beat - beats) - (_AWAITED_STEPS - 1) * beats
            awaited = {
                sensor: True
                for sensor, last in last_beats.items()
                if since <= last < beat and (beat - last) % beats == 0
            }
        else:
            awaited = dict.fromkeys(self._groups[step_s], True)
        batch = Batch(step_s, beat, beat * self._beat_s[step_s], awaited)
        self._open[step_s, beat] = batch
        return batch

    def _in_order(self, source: str) -> list[Batch]:
        return sorted((b for b in self._open.values() if source in b.sources), key=_order)

    def _close_through(self, last: Batch) -> None:
        earlier = [batch for batch in self._open.values() if batch.end_s < last.end_s]
        for batch in [*sorted(earlier, key=_order), last]:
            del self._open[batch.step_s, batch.beat]
            self._score(batch)


def _order(batch: Batch) -> tuple[float, int]:
    return batch.end_s, batch.step_s
