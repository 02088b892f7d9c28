"""The real daemon as a process, and a site: a daemon between two brokers, with a control room."""

import csv
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import yaml

from kerbwatch.daemon.status import ask_status
from tests.support.brokers import Client
from tests.support.forked import MAIN, Forked
from tests.support.programs import KERBWATCH, kerbwatch
from tests.support.waiting import wait_until

SOURCES = [
    {"topic": "sensors/#", "format": "count"},
    {"topic": "buses/#", "format": "position"},
    {"topic": "rain/#", "format": "rain"},
]
FRESH = ("env",)  # Before a command, for a new interpreter in place of a fork.


class Daemon:
    """`settings` are config keys, over those of the smallest config."""

    def __init__(self, folder, local_url, upstream_url, command=KERBWATCH, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.config, self.state_dir = folder / "kerbwatch.yaml", folder / "state"
        self.command, self.process, self.environment = command, None, {}
        self._log = folder / "kerbwatch.log"
        self.settings = {
            "gateway": "north",
            "state_dir": str(self.state_dir),
            "local": {"url": local_url},
            "upstream": {"url": upstream_url},
            "sources": SOURCES,
        }
        self.configure(**settings)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        print(self.log())  # pytest shows it if the test failed.

    def configure(self, **settings):
        self.settings |= json.loads(json.dumps(settings, default=str))
        self.config.write_text(yaml.safe_dump(self.settings))

    def launch(self, **options):
        """Start the process, without waiting for it."""
        if not options and (self.command == KERBWATCH or self.command[1:2] == ("-c",)):
            code = MAIN if self.command == KERBWATCH else self.command[2]
            arguments = "run", "--config", self.config
            self.process = Forked(code, arguments, self._log, self._log, self.environment)
            return
        with self._log.open("a") as log:
            arguments = [*self.command, "run", "--config", self.config]
            environment = os.environ | self.environment
            self.process = subprocess.Popen(arguments, stderr=log, env=environment, **options)

    def start(self, connected=True, **options):
        self.launch(**options)
        links = {"local_connected": True, "upstream_connected": True}
        return self.wait_for(**(links if connected else {}))

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def reload(self):
        answers = self.log().lower().count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.log().lower().count("reloaded") > answers, explain=self.log)

    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def memory_mb(self, measure="VmRSS"):
        """Return the resident memory now, or with `VmHWM` its peak."""
        figures = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(figures.split(f"{measure}:")[1].split()[0]) * 1024 / 1e6

    def status(self):
        return ask_status(self.state_dir)

    def wait_for(self, condition=None, timeout_s=60, **wanted):
        """Return the first status that has the wanted values and meets the condition."""

        def matching():
            assert self.process.poll() is None, self.log()
            status = self.status()
            matches = status and wanted.items() <= status.items()
            return status if matches and (condition is None or condition(status)) else None

        return wait_until(matching, timeout_s, lambda: f"wanted {wanted}, got {self.status()}")

    def export(self, content):
        """Return what `kerbwatch export` prints, as dicts."""
        command = KERBWATCH if self.command[0] == sys.executable else self.command
        text = kerbwatch("export", "--config", self.config, content, command=command).stdout
        if content in ("alerts", "rejected"):
            return [json.loads(line) for line in text.splitlines()]
        return list(csv.DictReader(io.StringIO(text)))


class Site:
    """`sensors` publishes to the local broker; `room` hears all that reaches the upstream one."""

    def __init__(self, stack, folder, local, upstream):
        self.stack, self.folder, self.local, self.upstream = stack, folder, local, upstream
        self.sensors = stack.enter_context(Client(local.port))
        self.room = stack.enter_context(Client(upstream.port, ["kerbwatch/#"]))

    def daemon(self, **settings):
        """Return a daemon that is yet to be started, and is killed when the test ends."""
        folder = self.folder / settings.get("gateway", "north")
        daemon = Daemon(folder, self.local.url, self.upstream.url, **settings)
        return self.stack.enter_context(daemon)

    def wait_for_alerts(self, ids):
        """Wait until the control room has these alerts, and check that it has no others."""

        def heard():
            return {event["id"] for event in self.room.alerts()}

        wait_until(lambda: heard() >= set(ids), explain=lambda: f"{set(ids) - heard()} missing")
        assert heard() == set(ids)
