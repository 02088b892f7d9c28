"""Answer HTTP GETs on threads of their own, of which there are never many."""

import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple

MAX_CLIENTS = 16
CLIENT_TIMEOUT_S = 10.0

log = logging.getLogger(__name__)


class Page(NamedTuple):
    status: HTTPStatus
    content: bytes
    content_type: str = "text/plain; charset=utf-8"


class PageServer(ThreadingTCPServer):
    """Serves from the moment it is made. `http.server`'s own would first look up its host name."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 4 * MAX_CLIENTS

    def __init__(self, address: str, port: int, page: Callable[[str], Page]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address else socket.AF_INET
        super().__init__((address, port), _Handler)
        self.page = page
        self._clients: list[socket.socket] = []
        threading.Thread(target=self.serve_forever, name="metrics", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def process_request(self, request: Any, client_address: Any) -> None:
        # The oldest makes way, so that clients that say nothing can't lock out one that does.
        self._clients = [client for client in self._clients if client.fileno() >= 0]
        if len(self._clients) >= MAX_CLIENTS:
            with suppress(OSError):
                self._clients.pop(0).shutdown(socket.SHUT_RDWR)
        self._clients.append(request)
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.exception("A request for metrics failed, which is a bug.")


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = CLIENT_TIMEOUT_S
    server_version, sys_version = "kerbwatch", ""

    def handle(self) -> None:
        with suppress(OSError):  # The client went away.
            super().handle()

    def do_GET(self) -> None:
        page = self.server.page(self.path.partition("?")[0])
        self.send_response(page.status)
        self.send_header("Content-Type", page.content_type)
        self.send_header("Content-Length", str(len(page.content)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(page.content)

    do_HEAD = do_GET

    def log_message(self, *_: Any) -> None:
        """A line for each request would wear the card."""
