"""Learn how long a source's devices take to upload one interval, so that it is scored whole.

The measure is the quiet that the daemon sees on a source between its first count of an interval and
the last count of that interval, which may come on another source.
"""

from math import inf

from msgspec import Struct

from kerbwatch.core.state import pack, unpack
from kerbwatch.core.times import MINUTE_S

REMEMBERED_INTERVALS = 24
LEARNING_INTERVALS = 4
LEARNING_WAIT_S = 15 * MINUTE_S
MARGIN = 2.0


class _Habit(Struct, array_like=True):
    end_s: float = -inf  # Of the source's newest interval.
    span_s: float = 0.0
    quiet_s: float = 0.0  # Seen since that interval's first count,
    told_s: float = 0.0  # and the part of it since its latest.
    spreads_s: list[float] = []  # Of the latest intervals, that one last.


class UploadHabits:
    def __init__(self, least_s: float) -> None:
        self._least_s = least_s
        self._habits: dict[str, _Habit] = {}
        self._any_quiet = False  # Spares a backlog the search.

    def hear(self, source: str, end_s: float, span_s: float) -> None:
        """Note a count that is in order."""
        habit = self._habits.get(source) or self._habits.setdefault(source, _Habit())
        if end_s == habit.end_s and not self._any_quiet:
            return
        habit.told_s = 0.0
        if not -2 * span_s < end_s - habit.end_s <= span_s / 2:
            if end_s < habit.end_s:
                return
            habit.end_s, habit.span_s, habit.quiet_s = end_s, span_s, 0.0
            habit.spreads_s = [*habit.spreads_s[1 - REMEMBERED_INTERVALS :], 0.0]
            self._any_quiet = any(other.quiet_s for other in self._habits.values())
        if self._any_quiet:
            for waiting in self._habits.values():
                if abs(end_s - waiting.end_s) <= span_s / 2:
                    waiting.spreads_s[-1] = waiting.quiet_s

    def note_quiet(self, source: str, quiet_s: float) -> None:
        if habit := self._habits.get(source):
            habit.quiet_s += quiet_s - (habit.told_s if quiet_s > habit.told_s else 0.0)
            habit.told_s, self._any_quiet = quiet_s, True

    def wait_s(self, source: str) -> float:
        """Return the quiet after which the rest of a source's interval is not going to come."""
        habit = self._habits.get(source)
        if habit and len(habit.spreads_s) <= LEARNING_INTERVALS:
            return max(self._learnt_s(habit), min(habit.span_s, LEARNING_WAIT_S))
        return self._learnt_s(habit) if habit else self._least_s

    def longest_learnt_s(self) -> float:
        return max(map(self._learnt_s, self._habits.values()), default=self._least_s)

    def forget(self, source: str) -> None:
        self._habits.pop(source, None)

    def snapshot(self) -> bytes:
        return pack(self._habits)

    def restore(self, content: bytes) -> None:
        self._habits = unpack(content, dict[str, _Habit])
        self._any_quiet = True

    def _learnt_s(self, habit: _Habit) -> float:
        return self._least_s + min(MARGIN * max(habit.spreads_s), habit.span_s)
