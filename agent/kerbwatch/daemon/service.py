"""What the daemon asks of an optional part, such as remote push, and what it offers one."""

from collections.abc import Sequence
from typing import Any, Protocol

from kerbwatch.config.loading import Setup
from kerbwatch.daemon.ingest import Ingest
from kerbwatch.daemon.status import Status
from kerbwatch.mqtt.link import Link
from kerbwatch.mqtt.wire import Message


class Host(Protocol):
    """The daemon. A change of setup may replace its links, so look them up each time."""

    setup: Setup
    ingest: Ingest
    local: Link
    upstream: Link

    def status(self) -> Status: ...

    def switch(self, setup: Setup) -> None:
        """Go on under another setup, losing no reading and no open episode."""


class Service:
    """A part that the daemon's one thread runs. None of its methods may block for long."""

    problem: str | None = None  # While there is one, the gateway is degraded.
    doubts_upstream = False  # Alerts wait while it does, as a wrong broker would swallow them.

    def subscriptions(self) -> Sequence[str]:
        """Return the topics that it wants from the upstream broker. It is asked each turn."""
        return ()

    def readers(self) -> Sequence[Any]:
        """Return the sockets that should wake the loop when they are readable."""
        return ()

    def work(self, host: Host, messages: list[Message], now_s: float) -> None:
        """Do a turn's work. `messages` are all that came from upstream, for any service."""

    def annotate(self, status: Status) -> None:
        """Fill in its own members of the gateway's status."""

    def close(self) -> None:
        """Release what it holds, as it is being replaced or the daemon is stopping."""
