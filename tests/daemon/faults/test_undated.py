"""Messages with no time of their own, which arrival can date only while they come live."""

from kerbwatch.core.times import MINUTE_S
from tests.support.ingest import Offline
from tests.support.scenario import LIVE_S, plain_counts
from tests.support.waiting import wait_until

BARE = {"topic": "bare/+", "format": "json", "sensor": "{topic.2}", "interval_s": 60}
COUNTS = {"topic": "sensors/#", "format": "count"}


def test_those_that_were_queued_are_rejected_in_plain_sight_and_live_ones_are_not(site):
    daemon = site.daemon(sources=[BARE, COUNTS], local={"url": site.local.url, "protocol": "3.1.1"})
    daemon.start(), daemon.stop()
    queued = [("bare/door", b"%d" % number) for number in range(10)]
    site.sensors.publish([*queued[:5], *plain_counts(200), *queued[5:]])
    daemon.start()
    daemon.wait_for(readings_stored=200, messages_rejected=10, readings_repeated=0, state="online")
    assert all("queued" in row["reason"] for row in daemon.export("rejected"))
    live = [("bare/gate", b"1")]
    wait_until(lambda: site.sensors.publish(live) or daemon.status()["readings_stored"] > 200)


def test_live_ones_that_are_read_together_are_all_kept(tmp_path):
    with Offline(tmp_path, sources=[BARE]) as gateway:
        gateway.send([("bare/door", b"%d" % number) for number in range(300)])
        assert gateway.rows("SELECT count(*) FROM counts") == [(300,)]


def test_queued_passages_make_neither_a_surge_nor_an_empty_road(tmp_path):
    with Offline(tmp_path, sources=[BARE | {"kind": "passage"}]) as gateway:

        def pass_by(minutes):
            for _ in range(6 * minutes):
                gateway.send([("bare/loop", b"1")])
                gateway.now_s += 10

        pass_by(3)
        gateway.now_s += 4 * MINUTE_S
        gateway.send([("bare/loop", b"1")] * 24, is_queued=True)
        pass_by(4)
        counts = dict(gateway.rows(f"SELECT (time_s - {LIVE_S}) / 60, count FROM counts"))
        assert set(counts.values()) == {6} and {0, 1, 7, 8} <= counts.keys()
