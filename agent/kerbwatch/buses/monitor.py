"""The outline of the monitor for buses; it scores nothing yet."""

from kerbwatch.alerts.episodes import Episodes
from kerbwatch.bundle import Bundle
from kerbwatch.buses.settings import BusSettings
from kerbwatch.monitor import ScoreSink
from kerbwatch.readings import Fix, Rain
from kerbwatch.state import State


class BusMonitor:
    def __init__(
        self, bundle: Bundle, settings: BusSettings, episodes: Episodes, on_scores: ScoreSink | None
    ) -> None: ...

    def knows(self, subject: str) -> bool:
        return False

    def span_s(self, reading: Fix) -> float:
        return 0.0

    def observe(self, reading: Fix, source: str) -> None: ...

    def advance(self, source: str, now_s: float) -> None: ...

    def settle(self, source: str, now_s: float, quiet_s: float) -> None: ...

    def silence_limit_s(self, source: str) -> float | None:
        return None

    def forget(self, subject: str, now_s: float) -> None: ...

    def snapshot(self) -> State:
        return {}

    def restore(self, state: State) -> None: ...

    def observe_rain(self, rain: Rain) -> None: ...
