"""Kills, restarts, a full disk and a damaged database."""

import json
import os
import random
import resource
import sqlite3
import subprocess
from contextlib import closing

import pytest

from kerbwatch.config.keys import read_config_file
from kerbwatch.daemon.ingest import Ingest
from kerbwatch.mqtt.wire import Message
from kerbwatch.releases.folder import running_setup
from kerbwatch.store.files import FILE_NAME, MAX_WAL_BYTES, PAGE_BYTES, open_database
from tests.support.brokers import PoorLink
from tests.support.gateway import Daemon
from tests.support.programs import KERBWATCH
from tests.support.scenario import in_lists, plain_counts
from tests.support.staging import make_alerts, patched, queue_alerts


def test_twenty_kills_under_load_lose_nothing(site, scenario):
    daemon = site.daemon(store={"commit_every_s": 0.02}, **scenario.settings)
    chance = random.Random(10)
    cuts = sorted(chance.sample(range(len(scenario.messages)), 20))
    for start, end in zip([0, *cuts], cuts, strict=False):
        daemon.start()
        site.sensors.publish(scenario.messages[start:end])
        goal = chance.randint(start, end) * chance.randint(0, 1)
        daemon.wait_for(lambda s, goal=goal: s["readings_stored"] >= goal)
        daemon.kill()
    site.sensors.publish(scenario.messages[cuts[-1] :])
    daemon.start()
    scenario.check_nothing_lost(site, daemon)


def test_no_message_is_acknowledged_before_its_commit(site):
    class Auditing(PoorLink):
        acknowledged = early = 0

        def carry(self, chunk, to_broker):
            if to_broker and chunk[0] == 0x40:
                self.acknowledged += len(chunk) // 4
                with closing(sqlite3.connect(daemon.state_dir / FILE_NAME)) as db:
                    (stored,) = db.execute("SELECT count(*) FROM counts").fetchone()
                self.early += self.acknowledged > stored
            return chunk

    link = site.stack.enter_context(Auditing(site.local.port))
    daemon = site.daemon(local={"url": link.url})
    daemon.start()
    for first in (0, 5, 10):
        site.sensors.publish(plain_counts(5, first=first))
        daemon.wait_for(lambda _, sent=first + 5: link.acknowledged == sent)
    assert link.early == 0


def test_every_commit_is_synced(tmp_path):
    with closing(open_database(tmp_path / FILE_NAME)) as db:
        assert db.execute("PRAGMA synchronous").fetchone() == (2,)
        assert db.execute("PRAGMA journal_mode").fetchone() == ("wal",)


@pytest.mark.parametrize("ending", ["stop", "kill"])
@pytest.mark.parametrize("kind", ["flow_drop", "bus_delay"])
def test_a_restart_in_an_open_episode_neither_splits_nor_resends_it(site, scenario, kind, ending):
    daemon = site.daemon(**scenario.settings)
    daemon.start()
    sent = scenario.until_open(kind) + 3
    site.sensors.publish(scenario.messages[:sent])
    daemon.wait_for(lambda s: s["open_alerts"], readings_stored=sent, outbox_pending=0)
    getattr(daemon, ending)()
    assert daemon.start()["open_alerts"]
    site.sensors.publish(scenario.messages[sent:])
    scenario.check_nothing_lost(site, daemon)
    assert [event["id"] for event in site.room.payloads("/alerts/")] == scenario.ids


def test_a_replayed_backlog_raises_nothing_twice(site, scenario):
    daemon = site.daemon(**scenario.settings)
    daemon.start()
    topic, first = scenario.messages[0]
    site.sensors.publish([*scenario.messages * 2, (topic, first | {"count": 999})])
    daemon.wait_for(readings_repeated=len(scenario.messages) + 1, readings_conflicting=1)
    scenario.check_nothing_lost(site, daemon)
    assert len(site.room.payloads("/alerts/")) == len(scenario.ids)


def test_on_a_full_disk_old_readings_make_way_and_unsent_alerts_stay(site):
    command = patched("""
        from kerbwatch.store import files
        open_database = files.open_database
        def cramped(*arguments, **options):
            db = open_database(*arguments, **options)
            db.execute(f"PRAGMA max_page_count = {600_000 // files.PAGE_BYTES}")
            return db
        files.open_database = cramped
    """)
    link = site.stack.enter_context(PoorLink(site.upstream.port))
    link.cut()
    daemon = site.daemon(upstream={"url": link.url}, command=command)
    ids = queue_alerts(daemon, make_alerts(20))
    daemon.start(connected=False)
    daemon.wait_for(local_connected=True)
    messages = plain_counts(30_000)  # They take over 700 kB.
    site.sensors.publish(in_lists(messages, 5))
    status = daemon.wait_for(lambda s: s["readings_stored"] + s["readings_evicted"] == 30_000)
    assert status["readings_evicted"] and "disk is full" in daemon.log()
    kept = [(row["sensor"], row["time"]) for row in daemon.export("counts")]
    assert kept and kept == [(m["sensor"], m["time"]) for _, m in messages[-len(kept) :]]
    link.mend()
    daemon.wait_for(state="online")
    site.wait_for_alerts(ids)


def test_while_nothing_can_be_written_nothing_is_acknowledged(site, scenario):
    daemon = site.daemon(**scenario.settings)
    daemon.start()
    site.sensors.publish(scenario.messages[:100])
    daemon.wait_for(readings_stored=100)
    limit = resource.RLIMIT_FSIZE
    resource.prlimit(daemon.process.pid, limit, (8192, resource.RLIM_INFINITY))
    site.sensors.publish(scenario.messages[100:600])
    status = daemon.wait_for(state="degraded")
    assert "can't be written" in status["problems"][0] and status["stores_damaged"] == 0
    resource.prlimit(daemon.process.pid, limit, (resource.RLIM_INFINITY,) * 2)
    daemon.wait_for(state="online", readings_stored=600)
    resource.prlimit(daemon.process.pid, limit, (8192, resource.RLIM_INFINITY))
    site.sensors.publish(scenario.messages[600:])
    daemon.wait_for(state="degraded")
    daemon.kill()
    daemon.start()
    scenario.check_nothing_lost(site, daemon)


def test_the_size_cap_takes_old_readings_first_and_says_so(site):
    link = site.stack.enter_context(PoorLink(site.upstream.port))
    link.cut()
    daemon = site.daemon(upstream={"url": link.url}, store={"max_mb": 1})
    queue_alerts(daemon, make_alerts(50))
    daemon.start(connected=False)
    daemon.wait_for(local_connected=True)
    site.sensors.publish(in_lists(plain_counts(30_000, sensors=50)))
    status = daemon.wait_for(lambda s: s["readings_stored"] + s["readings_evicted"] == 30_000)
    assert status["store_full"] and status["readings_stored"] > 1000
    assert (status["outbox_pending"], status["alerts_dropped"]) == (100, 0)
    daemon.stop()
    assert sum(path.stat().st_size for path in daemon.state_dir.iterdir()) <= 1_000_000


def zero_header(path):
    with path.open("r+b") as file:
        file.write(bytes(100))


def overwrite_middle(path):
    with closing(sqlite3.connect(path)) as db:
        pages = db.execute("SELECT pageno FROM dbstat WHERE name = 'counts'").fetchall()
    with path.open("r+b") as file:
        file.seek((pages[len(pages) // 2][0] - 1) * PAGE_BYTES)
        file.write(random.Random(1).randbytes(PAGE_BYTES))


DAMAGE = {
    "zeroed header": zero_header,
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "emptied": lambda path: os.truncate(path, 0),
    "overwritten page": overwrite_middle,
}


def test_a_damaged_store_is_moved_aside_in_bounded_copies(site):
    daemon = site.daemon()
    daemon.start()
    for number, (name, damage) in enumerate(DAMAGE.items()):
        site.sensors.publish(in_lists(plain_counts(2000, first=2000 * number)))
        daemon.wait_for(readings_stored=2000)
        daemon.stop()
        ids = queue_alerts(daemon, make_alerts(1, [name]))
        damage(daemon.state_dir / FILE_NAME)
        status = daemon.start()
        assert (status["readings_stored"], status["state"]) == (0, "degraded"), name
        assert status["stores_damaged"] and "was damaged" in " ".join(status["problems"])
    site.wait_for_alerts(ids)  # Only the last kind of damage leaves the outbox readable.
    assert len(list(daemon.state_dir.glob("damaged-*.db"))) == 2


def test_a_locked_store_is_waited_for_and_not_taken_for_damaged(site):
    daemon = site.daemon()
    daemon.start()
    with closing(sqlite3.connect(daemon.state_dir / FILE_NAME, timeout=30)) as intruder:
        intruder.execute("BEGIN IMMEDIATE")
        site.sensors.publish(plain_counts(50))
        daemon.wait_for(lambda s: "locked" in " ".join(s["problems"]))
        daemon.kill()
        daemon.start(connected=False)
        daemon.wait_for(lambda s: "locked" in " ".join(s["problems"]))
    daemon.wait_for(readings_stored=50, stores_damaged=0)
    assert not list(daemon.state_dir.glob("damaged*"))


def test_an_export_that_nobody_reads_does_not_grow_the_wal(site):
    daemon = site.daemon(store={"commit_every_s": 0})
    daemon.start()
    site.sensors.publish(in_lists(plain_counts(8000, sensors=50)))
    daemon.wait_for(readings_stored=8000)
    command = [*KERBWATCH, "export", "--config", daemon.config, "counts"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as export:
        export.stdout.readline()
        for first in range(8000, 8800):
            site.sensors.publish(plain_counts(1, sensors=50, first=first))
        daemon.wait_for(readings_stored=8800)
        assert export.poll() is None
        assert (daemon.state_dir / f"{FILE_NAME}-wal").stat().st_size <= MAX_WAL_BYTES
        with closing(sqlite3.connect(daemon.state_dir / FILE_NAME, timeout=10)) as db:
            assert db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0
        assert len(export.stdout.readlines()) >= 8000


def test_no_reading_makes_way_once_there_is_room_again(tmp_path):
    config = Daemon(tmp_path, "mqtt://127.0.0.1:1", "mqtt://127.0.0.1:2", state_dir=tmp_path).config
    ingest = Ingest(running_setup(read_config_file(config)))
    ingest.receive([Message(t, json.dumps(p).encode()) for t, p in plain_counts(100)], 0)
    ingest.work(0), ingest.commit()
    full = sqlite3.OperationalError("database or disk is full")
    full.sqlite_errorcode = sqlite3.SQLITE_FULL
    for now_s in (1, 2):
        ingest.fail(full, now_s)
        ingest.work(now_s)
    assert ingest.transaction.store.readings.stored == 100
    ingest.close()
