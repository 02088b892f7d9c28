"""The desk as a process, and as its parts in this one, on a clock that the test sets."""

import json
import subprocess
from urllib.request import ProxyHandler, Request, build_opener

from kerbwatch.core import topics
from kerbwatch.mqtt.wire import Message
from kerbwatch_exporters.desk.access import Access
from kerbwatch_exporters.desk.database import Database
from kerbwatch_exporters.desk.intake import Intake
from kerbwatch_exporters.desk.notices import NoticeSettings, queue_notices
from kerbwatch_exporters.desk.web import make_app
from tests.support.events import NOON_S
from tests.support.programs import KERBWATCH


def published(event):
    """Return the topic and the payload that carry an event."""
    return topics.alerts(event["source"].partition("/")[2], event["subject"]), event


class DeskProcess:
    def __init__(self, broker_url, state_dir, *flags):
        self.port = 0
        self._command = [
            *KERBWATCH,
            "desk",
            "--broker",
            broker_url,
            "--state-dir",
            state_dir,
            *flags,
        ]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        """Start it, on the port that it had before."""
        command = [*map(str, self._command), f"--port={self.port}"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.url = self.process.stdout.readline().split()[-1]
        self.port = int(self.url.rstrip("/").rpartition(":")[2])

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def get(self, path):
        with build_opener(ProxyHandler({})).open(Request(self.url + path), timeout=60) as response:
            return json.load(response)

    def incidents(self):
        return self.get("api/incidents")


class Bench:
    """The desk without its broker, sockets and threads."""

    def __init__(self, state_dir, access=None):
        self.now_s = NOON_S + 60
        self.settings = NoticeSettings(targets=["target"])
        self._state_dir, self._access = state_dir, access or Access()
        self._start()

    def _start(self):
        self.database = Database(self._state_dir)
        self.intake = Intake(self.database)
        self.client = make_app(self.database, self._access, clock=lambda: self.now_s).test_client()

    def restart(self):
        self.close()
        self._start()

    def close(self):
        self.database.close()

    def receive(self, *messages, retained=False):
        """Take (topic, payload) pairs, as JSON unless bytes, in one batch."""
        contents = [(t, p if isinstance(p, bytes) else json.dumps(p).encode()) for t, p in messages]
        self.intake.read([Message(*content, retained) for content in contents], self.now_s)
        self.intake.commit(self.now_s)

    def hear(self, *events):
        """Take events, each in a batch of its own, a moment apart."""
        for event in events:
            self.now_s += 0.01
            self.receive(published(event))

    def get(self, path, **query):
        response = self.client.get(path, query_string=query)
        assert response.status_code == 200, response.text
        return response.json if response.is_json else response.data

    def incidents(self):
        return self.get("/api/incidents")

    def act(self, incident, action, status=200, **members):
        path = f"/api/incidents/{incident['id']}"
        response = self.client.post(path, json={"action": action, **members})
        assert response.status_code == status, response.text
        return response.json

    def notices(self, after_s=10):
        """Let time pass, and return the type, title and body of each notice that is new."""
        self.now_s += after_s
        with self.database.transaction() as db:
            queue_notices(db, self.settings, self.now_s)
            return [
                tuple(row) for row in db.execute("DELETE FROM notices RETURNING type, title, body")
            ]
