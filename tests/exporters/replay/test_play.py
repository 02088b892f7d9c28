import json
import time

import pytest

from kerbwatch_exporters.demo.simulate import simulate_buses, simulate_loops
from kerbwatch_exporters.history.tables import combine
from kerbwatch_exporters.history.writer import write_history
from tests.support.brokers import Client
from tests.support.ports import free_port
from tests.support.programs import kerbwatch
from tests.support.waiting import wait_until

COUNTS = "sensor,time,count\na/b #1,2026-01-05T08:00:00Z,4\na/b #1,2026-01-05T09:00:00Z,5\n"


@pytest.fixture
def counts(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text(COUNTS)
    return path


def test_what_is_played_is_what_the_daemon_stores(site, tmp_path):
    loops = simulate_loops(days=1, with_occupancy_and_speed=True)
    history = combine([loops, simulate_buses(days=1, trips_per_day=2)])
    counts, fixes, _ = write_history(history, tmp_path / "files")
    (tmp_path / "files/rain.csv").write_text("time,rain_mm_per_h\n2026-01-05T08:00:00Z,1.5\n")
    daemon = site.daemon()
    daemon.start()
    kerbwatch("play", tmp_path / "files", "--broker", site.local.url)
    daemon.wait_for(readings_stored=len(history) + 1, messages_rejected=0)
    for path in (counts, fixes):
        stored = kerbwatch("export", "--config", daemon.config, path.stem).stdout
        assert sorted(stored.splitlines()) == sorted(path.read_text().splitlines())


def test_readings_keep_their_pace_and_their_names_stay_one_topic_level(new_broker, stack, counts):
    broker = new_broker()
    listener = stack.enter_context(Client(broker.port, ["city/loops/+"]))
    began_s = time.monotonic()
    kerbwatch(
        "play", counts, "--broker", broker.url, "--speed", 900, "--counts-topic", "city/loops"
    )
    assert time.monotonic() - began_s > 3.9
    wait_until(lambda: len(listener.messages) == 2)
    assert json.loads(listener.messages[0].payload) == {
        "sensor": "a/b #1",
        "time": "2026-01-05T08:00:00Z",
        "count": 4,
        "interval_s": 3600,
    }


def test_a_broker_that_is_not_there_is_an_error(counts):
    port = free_port()
    done = kerbwatch("play", counts, "--broker", f"mqtt://127.0.0.1:{port}", status=1)
    assert f"127.0.0.1:{port}" in done.stderr
