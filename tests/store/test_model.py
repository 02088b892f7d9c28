"""Random runs of receive, commit, crash, publish and acknowledge, beside a plain model."""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from kerbwatch.config.keys import Config
from kerbwatch.config.loading import Setup
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.readings import Count
from kerbwatch.daemon.ingest import Ingest
from kerbwatch.formats.source import Source
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.wire import Message
from kerbwatch.pipeline.pipeline import Pipeline
from kerbwatch.store.files import FILE_NAME
from tests.support.scenario import LIVE_S, message

# A gap of over half an hour raises and resolves `feed_silent`, so most runs have alerts.
SOURCE = Source(topic="sensors/#", format="count", silent_after_s=1800)


class Gateway(RuleBasedStateMachine):
    """The model is a list of unacknowledged counts, a dict, and an undisturbed pipeline."""

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        broker = Broker(url="mqtt://127.0.0.1")
        places = {"state_dir": Path(self.folder.name), "local": broker, "upstream": broker}
        self.setup = Setup(Config(gateway="north", sources=(SOURCE,), **places), Bundle())
        self.undisturbed = Pipeline(Bundle(), self.setup.config)
        self.slot = 0
        self.unacknowledged, self.stored, self.raised = [], {}, []
        self.in_flight, self.delivered, self.seqs = [], [], {}
        self.ingest = Ingest(self.setup)
        self.ingest.work(0)

    def teardown(self):
        self.ingest.close()
        self.folder.cleanup()

    def deliver(self, counts):
        pairs = map(message, counts)
        self.ingest.receive([Message(t, json.dumps(p).encode()) for t, p in pairs], 0)
        self.ingest.work(1e9)

    @rule(step=st.integers(-1, 5), sensors=st.lists(st.sampled_from("ab")), value=st.integers(0, 3))
    def receive(self, step, sensors, value):
        self.slot += step
        counts = [Count(name, LIVE_S + 900 * self.slot, value, 900) for name in sensors[:3]]
        self.unacknowledged += counts
        self.deliver(counts)

    @rule(checkpoint=st.booleans(), acknowledgements_arrive=st.booleans())
    def commit(self, checkpoint, acknowledgements_arrive):
        self.ingest.work(1e9)
        assert len(self.ingest.commit(checkpoint)) == len(self.unacknowledged)
        for count in self.unacknowledged:
            if (count.sensor, count.time_s) not in self.stored:
                self.stored[count.sensor, count.time_s] = count.count
                self.undisturbed.feed(SOURCE.topic, [count])
        self.raised += [alert.id for alert in self.undisturbed.drain_alerts()]
        if acknowledgements_arrive:
            self.unacknowledged = []
        self.deliver(self.unacknowledged)

    @rule()
    def crash(self):
        self.ingest.close()
        self.ingest, self.in_flight = Ingest(self.setup), []
        self.deliver(self.unacknowledged)

    @rule()
    def fail_to_write(self):
        self.ingest.fail(sqlite3.OperationalError("database is locked"), 0)
        self.ingest.work(1e9)

    @rule(limit=st.integers(1, 3))
    def publish(self, limit):
        after = self.in_flight[-1].seq if self.in_flight else 0
        for parcel in self.ingest.transaction.store.outbox.after("upstream", after, limit):
            alert_id = json.loads(parcel.event)["id"]
            assert self.seqs.setdefault(parcel.seq, alert_id) == alert_id
            self.in_flight.append(parcel)

    @precondition(lambda self: self.in_flight)
    @rule()
    def acknowledge(self):
        parcel = self.in_flight.pop(0)
        self.ingest.transaction.store.begin()
        self.ingest.transaction.store.outbox.remove("upstream", [parcel.seq])
        self.delivered.append(self.seqs[parcel.seq])
        self.commit(checkpoint=False, acknowledgements_arrive=True)

    @invariant()
    def the_file_holds_just_what_was_committed(self):
        with closing(sqlite3.connect(Path(self.folder.name) / FILE_NAME)) as db:
            rows = db.execute("SELECT sensor, time_s, count FROM counts").fetchall()
            queued = [json.loads(e)["id"] for (e,) in db.execute("SELECT event FROM outbox")]
        assert {(sensor, time_s): count for sensor, time_s, count in rows} == self.stored
        assert self.delivered + queued == self.raised
        store = self.ingest.transaction.store
        assert (store.committed_readings, store.committed_pending) == (len(rows), len(queued))


Gateway.TestCase.settings = settings(max_examples=20, stateful_step_count=40)
test_the_store_agrees_with_its_model = Gateway.TestCase
