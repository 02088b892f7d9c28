"""Brokers that are absent, forgetful, silent or fussy."""

import signal
import time

import pytest

from tests.support.brokers import ROOMY, Client, PoorLink
from tests.support.scenario import plain_counts
from tests.support.staging import make_alerts, patched, queue_alerts
from tests.support.waiting import wait_until


def test_readings_are_stored_while_upstream_is_absent_from_boot(site, scenario):
    link = site.stack.enter_context(PoorLink(site.upstream.port))
    link.cut()
    daemon = site.daemon(upstream={"url": link.url}, **scenario.settings)
    daemon.start(connected=False)
    daemon.wait_for(local_connected=True)
    site.sensors.publish(scenario.messages)
    status = daemon.wait_for(readings_stored=len(scenario.readings))
    assert (status["state"], status["outbox_pending"]) == ("degraded", len(scenario.ids))
    link.mend()
    scenario.check_nothing_lost(site, daemon)
    daemon.wait_for(state="online")


def test_it_starts_with_both_ports_closed_and_connects_unaided(site):
    site.local.stop(), site.upstream.stop()
    daemon = site.daemon()
    daemon.start(connected=False)
    daemon.wait_for(lambda s: all("refused" in problem for problem in s["problems"]))
    site.local.start(), site.upstream.start()
    daemon.wait_for(state="online")


@pytest.mark.parametrize(
    "fault", ["raise socket.gaierror(-3, 'no name server')", "time.sleep(999)"]
)
def test_a_resolver_that_fails_or_hangs_holds_up_nothing_else(site, tmp_path, fault):
    mended = tmp_path / "mended"
    command = patched(f"""
        import os, socket, time
        from kerbwatch.mqtt import connection
        connection.DIAL_TIMEOUT_S = 1
        resolve = socket.getaddrinfo
        def stub(host, *rest, **options):
            if host == "upstream.test" and not os.path.exists({str(mended)!r}):
                {fault}
            return resolve("127.0.0.1", *rest, **options)
        socket.getaddrinfo = stub
    """)
    url = f"mqtt://upstream.test:{site.upstream.port}"
    daemon = site.daemon(upstream={"url": url}, command=command)
    daemon.start(connected=False)
    daemon.wait_for(local_connected=True)
    site.sensors.publish(plain_counts(50))
    daemon.wait_for(lambda s: "name" in s["problems"][0], readings_stored=50)
    mended.touch()
    daemon.wait_for(state="online")


def test_it_subscribes_again_when_the_broker_has_forgotten_its_session(site):
    daemon = site.daemon()
    daemon.start()
    site.local.stop()
    daemon.wait_for(local_connected=False, state="degraded")
    site.local.start()
    daemon.wait_for(local_connected=True)
    with Client(site.local.port) as sensors:
        sensors.publish(plain_counts(50))
    daemon.wait_for(readings_stored=50)


def test_local_connected_waits_for_the_subscription_to_be_granted(site):
    class NoSuback(PoorLink):
        withheld = 0

        def carry(self, chunk, to_broker):
            self.withheld += chunk[0] == 0x90
            return b"" if chunk[0] == 0x90 else chunk

    link = site.stack.enter_context(NoSuback(site.local.port))
    daemon = site.daemon(local={"url": link.url})
    daemon.start(connected=False)
    wait_until(lambda: link.withheld)
    assert not daemon.wait_for(upstream_connected=True)["local_connected"]


@pytest.mark.parametrize("fault", ["stalled", "drops_pubacks"])
def test_a_silently_dead_uplink_is_noticed_and_loses_nothing(site, scenario, fault):
    link = site.stack.enter_context(PoorLink(site.upstream.port))
    daemon = site.daemon(upstream={"url": link.url, "keepalive_s": 1}, **scenario.settings)
    daemon.start()
    setattr(link, fault, True)
    site.sensors.publish(scenario.messages)
    daemon.wait_for(lambda s: s["outbox_pending"] > 0)
    wait_until(lambda: link.connections > 1)
    setattr(link, fault, False)
    scenario.check_nothing_lost(site, daemon)


def test_a_silently_dead_local_link_is_not_taken_for_silent_sensors(site):
    link = site.stack.enter_context(PoorLink(site.local.port))
    source = {"topic": "sensors/#", "format": "count", "silent_after_s": 3}
    daemon = site.daemon(local={"url": link.url, "keepalive_s": 3}, sources=[source], grace_s=0.5)
    daemon.start()
    site.sensors.publish(plain_counts(5))
    daemon.wait_for(lambda s: s["subjects"] == 5)
    link.stalled = True
    assert daemon.wait_for(local_connected=False)["alerts_raised"] == 0
    link.stalled = False
    link.cut(), link.mend()
    wait_until(lambda: [e["data"]["kind"] for e in site.room.alerts()] == ["feed_silent"])


def test_twenty_cuts_in_mid_window_lose_no_alert(site):
    class Breaking(PoorLink):
        cuts = 0

        def carry(self, chunk, to_broker):
            if self.cuts < 20 and self.bytes_up > 15_000 and not to_broker:
                self.cuts, self.bytes_up = self.cuts + 1, 0
                raise ConnectionResetError
            return super().carry(chunk, to_broker)

    link = site.stack.enter_context(Breaking(site.upstream.port))
    daemon = site.daemon(upstream={"url": link.url})
    ids = queue_alerts(daemon, make_alerts(600))
    daemon.start(connected=False)
    daemon.wait_for(lambda _: link.cuts == 20, 120, outbox_pending=0, alerts_set_aside=0)
    site.wait_for_alerts(ids)
    assert len(site.room.payloads("/alerts/")) > len(ids), "repeats are expected, with their ids"


def test_a_flood_after_an_outage_keeps_its_window_and_its_order(site):
    class Counting(PoorLink):
        unacknowledged = most = 0

        def carry(self, chunk, to_broker):
            if to_broker:
                self.unacknowledged += chunk.count(b"/alerts/")
                self.most = max(self.most, self.unacknowledged)
            rest = b"" if to_broker else chunk
            while rest[:1] == b"\x40":
                self.unacknowledged = max(0, self.unacknowledged - 1)
                rest = rest[2 + rest[1] :]
            return super().carry(chunk, to_broker)

    link = site.stack.enter_context(Counting(site.upstream.port))
    link.delay_s = 0.02
    daemon = site.daemon(upstream={"url": link.url})
    ids = queue_alerts(daemon, make_alerts(5000, [f"loop-{n}" for n in range(50)]))
    daemon.start()
    site.sensors.publish(plain_counts(100))
    assert daemon.wait_for(readings_stored=100)["outbox_pending"] > 0
    link.delay_s = 0
    daemon.wait_for(outbox_pending=0, timeout_s=120)
    site.wait_for_alerts(ids)
    assert [event["id"] for event in site.room.alerts()] == ids
    assert 1 < link.most <= 20


def test_a_duplicate_client_id_slows_the_retries_and_is_named(site):
    link = site.stack.enter_context(PoorLink(site.local.port))
    daemon = site.daemon(local={"url": link.url})
    daemon.start()
    times = []
    with Client(site.local.port, client_id="kerbwatch-north-local"):
        for connections in range(2, 8):
            wait_until(lambda: link.connections >= connections)  # noqa: B023
            times.append(time.monotonic())
    assert times[-1] - times[-2] > times[1] - times[0]
    assert "duplicate client id, kerbwatch-north-local" in daemon.log()
    assert "kerbwatch-north-upstream" in site.upstream.log.read_text()


def test_refused_alerts_stay_queued_and_follow_the_fix_in_order(site, tmp_path):
    acl = tmp_path / "acl"
    allowed = "topic read kerbwatch/#\ntopic kerbwatch/+/status\ntopic kerbwatch/+/alerts/b\n"
    acl.write_text(allowed)
    site.upstream.stop()
    site.upstream.configure(f"{ROOMY}acl_file {acl}")
    site.upstream.start()
    site.room = site.stack.enter_context(Client(site.upstream.port, ["kerbwatch/#"]))
    daemon = site.daemon()
    alerts = make_alerts(10, subjects=("a", "b"))
    ids = queue_alerts(daemon, alerts)
    daemon.start()
    status = daemon.wait_for(state="degraded", outbox_pending=10)
    assert "not authorized" in status["problems"][0]
    site.wait_for_alerts([alert.id for alert in alerts if alert.finding.subject == "b"])
    acl.write_text("topic kerbwatch/#\n")
    site.upstream.signal(signal.SIGHUP)
    daemon.wait_for(state="online", outbox_pending=0)
    site.wait_for_alerts(ids)
    heard = [event["id"] for event in site.room.payloads("/alerts/a")]
    assert heard[-10:] == [alert.id for alert in alerts if alert.finding.subject == "a"]


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_an_alert_that_the_broker_hangs_up_on_blocks_no_other(site, protocol):
    site.upstream.stop()
    site.upstream.configure(f"{ROOMY}max_packet_size 2000")
    site.upstream.start()
    site.room = site.stack.enter_context(Client(site.upstream.port, ["kerbwatch/#"]))
    daemon = site.daemon(upstream={"url": site.upstream.url, "protocol": protocol})
    wordy = make_alerts(1, ["wordy"], "Very long. " * 300)[:1]
    hopeless = make_alerts(1, ["\N{BUS}" * 200])[:1]
    odd = make_alerts(3, ["a\tb", "a/+", "#"])
    queue_alerts(daemon, wordy + hopeless + odd)
    daemon.start(connected=False)
    daemon.wait_for(outbox_pending=0, alerts_shortened=1, alerts_set_aside=1)
    site.wait_for_alerts([alert.id for alert in wordy + odd])
    levels = {m.topic.split("/", 3)[3] for m in site.room.messages if "/alerts/" in m.topic}
    assert levels == {"wordy", "a%09b", "a%2F%2B", "%23"}
    assert len(daemon.export("alerts")) == 8
