"""Hold the state folder for one daemon, and answer `kerbwatch status` from the working loop."""

import fcntl
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from kerbwatch.core.errors import InputError, KerbwatchError
from kerbwatch.daemon.status import SOCKET_NAME, Status, socket_address

_ANSWERS_AT_ONCE = 8


def claim_state_dir(state_dir: Path) -> None:
    """Make the folder if need be, and lock it until the process ends."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        if not os.access(state_dir, os.W_OK | os.X_OK):
            raise PermissionError(0, "Permission denied")
        fcntl.flock(os.open(state_dir, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise KerbwatchError(
            f"{state_dir}: another kerbwatch is already running here. Stop it first."
        ) from None
    except OSError as error:
        raise InputError(
            f"state_dir: {state_dir}: {error.strerror}. Give a folder that this user can write to."
        ) from None


class StatusServer:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / SOCKET_NAME
        self._path.unlink(missing_ok=True)
        self.socket = socket.socket(socket.AF_UNIX)
        with socket_address(state_dir) as address:
            self.socket.bind(address)
        self._path.chmod(0o666)  # The folder's permissions decide who may ask.
        self.socket.listen()
        self.socket.setblocking(False)

    def answer(self, status: Callable[[], Status]) -> None:
        for _ in range(_ANSWERS_AT_ONCE):
            try:
                asker, _ = self.socket.accept()
            except OSError:
                return
            answer = msgspec.json.encode(status())
            with asker, suppress(OSError):
                asker.settimeout(0.1)
                asker.sendall(answer)

    def close(self) -> None:
        self.socket.close()
        self._path.unlink(missing_ok=True)
