"""The daemon's store and pipeline in this process, fed without a broker and by a given clock."""

import json
import sqlite3
from contextlib import closing

from kerbwatch.config.keys import Config
from kerbwatch.config.loading import prepare
from kerbwatch.daemon.ingest import Ingest
from kerbwatch.formats.source import Source
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.wire import Message
from kerbwatch.store.files import FILE_NAME
from tests.support.gateway import SOURCES
from tests.support.scenario import LIVE_S


class Offline:
    """`settings` are config keys. `now_s` is the time since the start, and only a test moves it."""

    def __init__(self, state_dir, **settings):
        state_dir.mkdir(exist_ok=True)
        broker = Broker(url="mqtt://127.0.0.1")
        self._keys = {"gateway": "north", "state_dir": state_dir, "sources": SOURCES} | settings
        self._keys |= {"local": broker, "upstream": broker}
        self.path, self.now_s = state_dir / FILE_NAME, 0.0
        self.ingest = Ingest(self._setup())
        self.send([])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.ingest.close()

    def reload(self, **settings):
        self._keys |= settings
        self.ingest.commit(checkpoint=True)
        self.ingest.change(self._setup())
        self.send([])

    def send(self, messages, is_queued=False):
        """Take and commit (topic, payload) pairs, each JSON unless it is bytes."""
        payloads = ((t, p if isinstance(p, bytes) else json.dumps(p).encode()) for t, p in messages)
        self.ingest.receive([Message(*pair) for pair in payloads], LIVE_S + self.now_s, is_queued)
        while True:
            self.ingest.work(self.now_s)
            self.ingest.commit()
            if not self.ingest.has_waiting:
                return

    def wait(self, source, quiet_s):
        """Let a source be quiet, telling the pipeline as often as the daemon does."""
        for so_far_s in range(30, int(quiet_s) + 1, 30):
            self.now_s += 30
            self.ingest.transaction.journalled.settle(source, so_far_s, LIVE_S + self.now_s)
        self.ingest.commit()

    def sight(self):
        return self.ingest.sight(self.now_s)

    def blind(self):
        return {source.topic: source.blind for source in self.sight().sources if source.blind}

    def rows(self, query):
        with closing(sqlite3.connect(self.path)) as db:
            return db.execute(query).fetchall()

    def events(self):
        return [
            json.loads(event) for (event,) in self.rows("SELECT event FROM alerts ORDER BY seq")
        ]

    def changes(self, kind=None):
        """Return each event's subject, and its ending if it has one or else its change."""
        return [
            (event["subject"], event["data"].get("ending") or event["type"].rpartition(".")[2])
            for event in self.events()
            if kind in (None, event["data"]["kind"])
        ]

    def _setup(self):
        sources = tuple(Source(**source) for source in self._keys["sources"])
        return prepare(Config(**self._keys | {"sources": sources}), "the config")
