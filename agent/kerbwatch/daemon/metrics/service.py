"""Serve metrics and a health check from the status that the daemon's loop last left.

The loop only leaves the status, so no client can hold it up, and one that is stuck shows as such.
"""

import logging
import time
from http import HTTPStatus
from math import inf

from kerbwatch.config.metrics import MetricsSettings
from kerbwatch.daemon.metrics.exposition import CONTENT_TYPE, expose
from kerbwatch.daemon.metrics.server import Page, PageServer
from kerbwatch.daemon.service import Host, Service
from kerbwatch.daemon.status import Status
from kerbwatch.mqtt.wire import Message

LOOK_EVERY_S = 0.5
PATHS = ("/metrics", "/health", "/ready")

log = logging.getLogger(__name__)


class MetricsService(Service):
    def __init__(self, settings: MetricsSettings) -> None:
        self._settings = settings
        self._server: PageServer | None = None
        self._status = Status(gateway="", state="offline")  # Replaced before anyone can ask.
        self._looked_s = -inf

    def work(self, host: Host, messages: list[Message], now_s: float) -> None:
        if now_s - self._looked_s >= LOOK_EVERY_S:
            self._status, self._looked_s = host.status(), now_s
            if self._server is None:
                self._listen()

    def close(self) -> None:
        if self._server:
            self._server.close()

    def _listen(self) -> None:
        address, port = self._settings.address, self._settings.port
        try:
            self._server, self.problem = PageServer(address, port, self._page), None
        except OSError as error:
            self.problem = (
                f"Metrics can't be served on {address}, port {port}: "
                f"{(error.strerror or str(error)).lower()}. Free it, or change `metrics`."
            )
            log.warning("%s", self.problem, extra={"cause": "metrics"})

    def _page(self, path: str) -> Page:
        status, age_s = self._status, time.monotonic() - self._looked_s
        if path not in PATHS:
            return Page(HTTPStatus.NOT_FOUND, f"Try {', '.join(PATHS)}.\n".encode())
        if path == "/metrics":
            return Page(HTTPStatus.OK, expose(status, age_s), CONTENT_TYPE)
        if age_s > self._settings.stuck_after_s:
            words = f"stuck\nThe daemon has done no work for {age_s:.0f} s.\n"
            return Page(HTTPStatus.SERVICE_UNAVAILABLE, words.encode())
        is_well = path == "/health" or status.state == "online"
        words = "".join(f"{line}\n" for line in (status.state, *status.problems))
        code = HTTPStatus.OK if is_well else HTTPStatus.SERVICE_UNAVAILABLE
        return Page(code, words.encode(errors="replace"))
