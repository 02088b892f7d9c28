"""Tell messages that waited in the local broker's queue from live ones.

A queued message's time of arrival says nothing of when it was sent. A broker starts on its queue
before it answers the subscriptions, and then sends a window of it for each that is acknowledged. So
the queue is empty once a round trip, begun with nothing unacknowledged, brings less than a window.
"""

from math import inf

from kerbwatch.mqtt.link import Link

SMALL_WINDOW = 10  # A broker may stop sending with as few as this many unacknowledged.


class Backlog:
    def __init__(self) -> None:
        self.is_draining = True  # Whether the messages read next may have been queued.
        self._asked_s: float | None = -inf  # When the round trip began. A connect is the first.
        self._arrived = self._window = 0

    def note_read(self, link: Link, arrived: int, is_paused: bool) -> None:
        if is_paused:
            self.is_draining, self._asked_s = True, None
        elif not link.connected and (not self.is_draining or self._asked_s != -inf):
            self.is_draining, self._asked_s, self._arrived, self._window = True, -inf, 0, 0
        self._arrived += arrived
        if self._asked_s is not None and link.connected and link.drained_s >= self._asked_s:
            self.is_draining = self._arrived >= max(SMALL_WINDOW, self._window // 2)
            self._asked_s, self._window = None, max(self._window, self._arrived)

    def ask(self, link: Link, is_all_acknowledged: bool, now_s: float) -> None:
        """Begin a round trip, if one is needed and can be."""
        if self.is_draining and self._asked_s is None and is_all_acknowledged:
            self._asked_s, self._arrived = now_s, 0
        if self._asked_s is not None:
            link.probe()
