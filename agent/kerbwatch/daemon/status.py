"""What a gateway says about itself, and how to ask a running one."""

import socket
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec import Struct, field

from kerbwatch.core.errors import KerbwatchError
from kerbwatch.store.store import Counters

SOCKET_NAME = "status.sock"
ANSWER_TIMEOUT_S = 15.0
_MAX_ADDRESS_BYTES = 100


Blindness = Literal["silent", "skipped", "rejected", "unscored", "unmodelled"]


class SourceStatus(Struct, frozen=True):
    """What a source has brought since the daemon started."""

    topic: str
    heard: int = 0  # Messages, as are the next two.
    skipped: int = 0
    rejected: int = 0
    readings: int = 0
    last_reading_age_s: int | None = None
    blind: str | None = None  # A `Blindness`, or one that a later version has added.


class Status(Counters, kw_only=True):
    gateway: str
    state: Literal["online", "degraded", "offline"]
    problems: list[str] = field(default_factory=list)  # Why it is degraded.
    weakened: list[str] = field(default_factory=list)  # Promises that its brokers don't allow.
    time: str | None = None  # By the gateway's own clock.
    uptime_s: int = 0
    version: str | None = None
    release: str | None = None
    release_on_trial: bool = False
    takes_releases: bool = False
    local_connected: bool = False
    upstream_connected: bool = False
    readings_stored: int = 0
    outbox_pending: int = 0
    open_alerts: int = 0
    silent_sensors: int = 0
    subjects: int = 0
    peers_absent: int = 0  # Gateways whose counts it needs, and is going without.
    readings_unscored: dict[str, int] = field(default_factory=dict)  # By cause.
    store_bytes: int = 0
    store_full: bool = False
    unmodelled: int = 0  # Sensors and routes heard that have no model.
    sources: list[SourceStatus] = field(default_factory=list)

    @property
    def is_blind(self) -> bool:
        return any(source.blind for source in self.sources)

    def offline(self) -> "Status":
        return msgspec.structs.replace(
            self,
            state="offline",
            local_connected=False,
            upstream_connected=False,
            problems=[],
            sources=[],
        )


class Heartbeat(Struct):
    """The last word from a gateway, which outlives the will that replaces its status."""

    time: str | None
    release: str | None
    outbox_pending: int
    silent_sensors: int


@contextmanager
def socket_address(state_dir: Path) -> Iterator[str]:
    """Yield a name for the status socket that is short enough for the kernel."""
    path = state_dir / SOCKET_NAME
    if len(bytes(path)) <= _MAX_ADDRESS_BYTES:
        yield str(path)
    else:
        with chdir(state_dir):
            yield SOCKET_NAME


def ask_status(state_dir: Path) -> dict[str, Any] | None:
    """Return the status of the daemon that uses a state folder, or None if none is running."""
    with socket.socket(socket.AF_UNIX) as sock:
        sock.settimeout(ANSWER_TIMEOUT_S)
        try:
            with socket_address(state_dir) as address:
                sock.connect(address)
            with sock.makefile("rb") as stream:
                answer = stream.read()
        except (FileNotFoundError, ConnectionError):
            return None
        except PermissionError:
            raise KerbwatchError(f"{state_dir}: permission denied. Run this with sudo.") from None
        except (TimeoutError, BlockingIOError):
            raise KerbwatchError("The daemon is running, but stuck: it gives no answer.") from None
    return msgspec.json.decode(answer) if answer else None
