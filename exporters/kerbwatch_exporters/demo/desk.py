"""The real desk, on the demo's upstream broker."""

import json
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from kerbwatch.core.errors import KerbwatchError
from kerbwatch_exporters.demo.broker import START_TIMEOUT_S, free_port
from kerbwatch_exporters.demo.child import Child
from kerbwatch_exporters.demo.gateway import MODELS_FOLDER

DESK_FOLDER, DESK_LOG_FILE = "desk", "desk.log"


class Desk(Child):
    def __init__(self, folder: Path, upstream_url: str) -> None:
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}/"
        options = {
            "broker": upstream_url,
            "state-dir": folder / DESK_FOLDER,
            "models": folder / MODELS_FOLDER,
            "port": self._port,
        }
        flags = [f"--{name}={value}" for name, value in options.items()]
        super().__init__(["desk", *flags], folder / DESK_LOG_FILE)

    def wait_for_gateway(self) -> None:
        deadline_s = time.monotonic() + START_TIMEOUT_S
        while time.monotonic() < deadline_s:
            self.check_running()
            with suppress(ConnectionError):
                if self._get("/api/gateways"):
                    return
            time.sleep(0.1)
        raise KerbwatchError("The desk did not hear of the demo's gateway.")

    def incidents(self) -> list[dict[str, Any]]:
        """Return those that it has had, oldest first."""
        return self._get("/api/search")[::-1]

    def _get(self, path: str) -> Any:
        with closing(HTTPConnection("127.0.0.1", self._port, START_TIMEOUT_S)) as connection:
            connection.request("GET", path)
            return json.load(connection.getresponse())
