"""The outline of the monitor for tallies; it makes no counts yet."""

from collections.abc import Callable, Sequence
from zoneinfo import ZoneInfo

from kerbwatch.formats.source import Source
from kerbwatch.readings import Count, Tally
from kerbwatch.state import State


class TallyMonitor:
    def __init__(
        self,
        sources: Sequence[Source],
        zone: ZoneInfo,
        grace_s: float,
        emit: Callable[[str, Count], None],
    ) -> None: ...

    def knows(self, subject: str) -> bool:
        return False

    def span_s(self, reading: Tally) -> float:
        return 0.0

    def observe(self, reading: Tally, source: str) -> None: ...

    def advance(self, source: str, now_s: float) -> None: ...

    def settle(self, source: str, now_s: float, quiet_s: float) -> None: ...

    def silence_limit_s(self, source: str) -> float | None:
        return None

    def forget(self, subject: str, now_s: float) -> None: ...

    def snapshot(self) -> State:
        return {}

    def restore(self, state: State) -> None: ...
