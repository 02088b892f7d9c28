"""A kerbwatch command, as a process of its own that never outlives the demo."""

import ctypes
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Self

from kerbwatch.core.errors import KerbwatchError

_STOP_TIMEOUT_S = 15
_PR_SET_PDEATHSIG = 1


class Child:
    def __init__(self, arguments: Sequence[object], log: Path) -> None:
        self._arguments, self._log = list(map(str, arguments)), log

    def __enter__(self) -> Self:
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "kerbwatch", *self._arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=_end_with_parent(),
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        try:
            self._process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()

    def check_running(self) -> None:
        if self._process.poll() is not None:
            name = self._arguments[0]
            raise KerbwatchError(f"`kerbwatch {name}` stopped. See {self._log} for why.")


def _end_with_parent() -> Callable[[], object] | None:
    """Have Linux stop the child even if this process is killed outright."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGTERM))
