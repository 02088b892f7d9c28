"""The real daemon, with the demo's config."""

from pathlib import Path
from typing import Any

from kerbwatch.daemon.status import ask_status
from kerbwatch_exporters.demo.child import Child

NAME = "demo"
CONFIG_FILE, LOG_FILE, STATE_FOLDER, MODELS_FOLDER = (
    "kerbwatch.yaml",
    "kerbwatch.log",
    "state",
    "models",
)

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


class Gateway(Child):
    def __init__(self, folder: Path, local_url: str, upstream_url: str) -> None:
        super().__init__(["run", "--config", folder / CONFIG_FILE], folder / LOG_FILE)
        self._folder = folder
        config = _CONFIG.replace("LOCAL", local_url).replace("UPSTREAM", upstream_url)
        (folder / CONFIG_FILE).write_text(config, encoding="utf-8")

    def status(self) -> dict[str, Any]:
        """Return the daemon's status, which is empty while it starts."""
        self.check_running()
        return ask_status(self._folder / STATE_FOLDER) or {}
