"""Debian's Alertmanager on loopback, and a web server that answers as a test tells it to."""

import json
import subprocess
import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from kerbwatch_exporters.demo.broker import is_listening
from tests.support.ports import free_port
from tests.support.programs import need_program
from tests.support.waiting import wait_until


def get(port, path, host="127.0.0.1"):
    """Return the status and text of a page."""
    connection = HTTPConnection(host, port, timeout=30)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


class Alertmanager:
    def __init__(self, folder, resolve_timeout="5m"):
        self._program = need_program("prometheus-alertmanager")
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._folder = folder / f"alertmanager-{self.port}"
        self._folder.mkdir()
        (self._folder / "config.yml").write_text(
            f"global: {{resolve_timeout: {resolve_timeout}}}\n"
            "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"
        )
        self._process = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        options = ["--config.file=config.yml", "--storage.path=.", "--cluster.listen-address="]
        self._process = subprocess.Popen(
            [self._program, *options, f"--web.listen-address=127.0.0.1:{self.port}"],
            cwd=self._folder,
        )
        wait_until(lambda: is_listening(self.port) and get(self.port, "/-/ready")[0] == 200)
        return self

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def alerts(self):
        """Return the alerts that are firing."""
        return json.loads(get(self.port, "/api/v2/alerts")[1])

    def firing(self):
        names = ("subject", "alertname", "severity")
        return sorted(tuple(alert["labels"][name] for name in names) for alert in self.alerts())


class WebServer(ThreadingHTTPServer):
    """`answer(request, alerts)` returns a status, or None if it has dealt with the request."""

    def __init__(self, answer=lambda request, alerts: 200, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer, self.requests, self.accepted = answer, [], []
        self.location = None
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        alerts = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append(self)
        if status := self.server.answer(self, alerts):
            self.server.accepted += alerts if status == 200 else []
            self.send_response(status)
            if self.server.location:
                self.send_header("Location", self.server.location)
            self.end_headers()

    def log_message(self, *_):
        pass
