"""Time how long each source has been quiet, counting only while its link is up and drained."""

from collections.abc import Iterable, Iterator
from math import inf

from kerbwatch.mqtt.link import Link

MIN_REPEAT_S = 1.0


class QuietTimer:
    """Quiet is believed only once the broker has answered a ping sent after it.

    So a link that died silently, or a backlog still unread, is never taken for a silent source.
    """

    def __init__(self, sources: Iterable[str], grace_s: float) -> None:
        self._grace_s = grace_s
        self._heard_s = dict.fromkeys(sources, -inf)
        self._told_s = dict(self._heard_s)

    def hear(self, sources: Iterable[str], now_s: float) -> None:
        for source in sources:
            self._heard_s[source], self._told_s[source] = now_s, -inf

    def restart(self, now_s: float) -> None:
        self.hear(list(self._heard_s), now_s)

    def due(self, link: Link, now_s: float) -> Iterator[tuple[str, float]]:
        """Yield each source that has been quiet for another grace period, and its quiet so far."""
        for source, heard_s in self._heard_s.items():
            since_s = max(heard_s, link.connected_s)
            repeat_s = self._told_s[source] + max(self._grace_s, MIN_REPEAT_S)
            due_s = max(since_s + self._grace_s, repeat_s)
            if link.drained_s >= due_s:
                self._told_s[source] = link.drained_s
                yield source, link.drained_s - since_s
            elif now_s >= due_s:
                link.probe()
