"""The real daemon, as a process of its own that never outlives the demo."""

import ctypes
import signal
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Self

from kerbwatch.core.errors import KerbwatchError
from kerbwatch.daemon.status import ask_status

NAME = "demo"
CONFIG_FILE, LOG_FILE, STATE_FOLDER, MODELS_FOLDER = (
    "kerbwatch.yaml",
    "kerbwatch.log",
    "state",
    "models",
)

_STOP_TIMEOUT_S = 15
_PR_SET_PDEATHSIG = 1
_CONFIG = f"""\
# The demo's gateway. Its brokers ran only as long as the demo did.
gateway: {NAME}
state_dir: {STATE_FOLDER}
models: {MODELS_FOLDER}
local: {{url: "LOCAL", protocol: "3.1.1"}}
upstream: {{url: "UPSTREAM", protocol: "3.1.1"}}
sources:
  - {{topic: "sensors/#", format: count}}
  - {{topic: "buses/#", format: position}}
"""


class Gateway:
    def __init__(self, folder: Path, local_url: str, upstream_url: str) -> None:
        self._folder = folder
        config = _CONFIG.replace("LOCAL", local_url).replace("UPSTREAM", upstream_url)
        (folder / CONFIG_FILE).write_text(config, encoding="utf-8")

    def __enter__(self) -> Self:
        command = [sys.executable, "-m", "kerbwatch", "run", "--config", self._folder / CONFIG_FILE]
        with (self._folder / LOG_FILE).open("wb") as log:
            self._process = subprocess.Popen(
                [str(part) for part in command],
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

    def status(self) -> dict[str, Any]:
        """Return the daemon's status, which is empty while it starts."""
        if self._process.poll() is not None:
            raise KerbwatchError(f"The daemon stopped. See {self._folder / LOG_FILE} for why.")
        return ask_status(self._folder / STATE_FOLDER) or {}


def _end_with_parent() -> Callable[[], object] | None:
    """Have Linux stop the child even if this process is killed outright."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGTERM))
