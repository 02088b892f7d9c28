"""The outline of the monitor for counts; it scores nothing yet."""

from kerbwatch.alerts.episodes import Episodes
from kerbwatch.bundle import Bundle
from kerbwatch.counts.settings import CountSettings
from kerbwatch.monitor import ScoreSink
from kerbwatch.readings import Count
from kerbwatch.state import State


class CountMonitor:
    def __init__(
        self,
        bundle: Bundle,
        settings: CountSettings,
        grace_s: float,
        episodes: Episodes,
        on_scores: ScoreSink | None,
    ) -> None: ...

    def knows(self, subject: str) -> bool:
        return False

    def span_s(self, reading: Count) -> float:
        return reading.interval_s or 0.0

    def observe(self, reading: Count, source: str) -> None: ...

    def advance(self, source: str, now_s: float) -> None: ...

    def settle(self, source: str, now_s: float, quiet_s: float) -> None: ...

    def silence_limit_s(self, source: str) -> float | None:
        return None

    def forget(self, subject: str, now_s: float) -> None: ...

    def snapshot(self) -> State:
        return {}

    def restore(self, state: State) -> None: ...
