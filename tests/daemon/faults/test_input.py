"""Retained and malformed messages, bugs in the daemon, and a change of topics."""

import socket

import pytest

from tests.support.brokers import PoorLink
from tests.support.gateway import SOURCES
from tests.support.scenario import plain_counts
from tests.support.staging import patched
from tests.support.waiting import wait_until

GOOD = b'{"sensor": "x", "time": "2026-02-02T00:00:00Z", "count": %s}'
BAD = [
    b"",
    GOOD[:30],
    b'{"sensor": "\xff\xfe", "time": "2026-02-02T00:00:00Z", "count": 1}',
    GOOD % b"NaN",
    GOOD % b"[1]",
    b"[" * 100_000,
    GOOD % (b"1" + b" " * 5_000_000),
]


def test_a_retained_reading_is_stored_once_and_one_without_a_time_never(site):
    link = site.stack.enter_context(PoorLink(site.local.port))
    timeless = {"topic": "bare/+", "format": "json", "sensor": "{topic.2}", "interval_s": 60}
    source = SOURCES[0] | {"silent_after_s": 1}
    site.sensors.publish([*plain_counts(1), ("bare/door", b"17")], retain=True)
    daemon = site.daemon(local={"url": link.url}, sources=[source, timeless], grace_s=0.5)
    daemon.start()
    site.sensors.publish(plain_counts(1, first=1))
    daemon.wait_for(readings_stored=2, open_alerts=1)
    for repeats in (1, 2, 3):
        link.cut(), link.mend()
        wait_until(lambda n=repeats: link.connections > n)
        daemon.wait_for(lambda s, n=repeats: s["readings_repeated"] >= n, local_connected=True)
    assert [row["sensor"] for row in daemon.export("counts")] == ["s0", "s1"]
    assert [event["type"] for event in daemon.export("alerts")] == ["kerbwatch.alert.opened"]


def test_bad_messages_are_counted_kept_short_and_never_come_back(site):
    daemon = site.daemon()
    daemon.start()
    for good, bad in zip(plain_counts(len(BAD)), BAD, strict=True):
        site.sensors.publish([("sensors/bad", bad), good])
    daemon.wait_for(readings_stored=len(BAD), messages_rejected=len(BAD))
    daemon.stop()
    daemon.start()
    site.sensors.publish(plain_counts(1, first=len(BAD)))
    daemon.wait_for(readings_stored=len(BAD) + 1, messages_rejected=len(BAD), readings_repeated=0)
    rejected = daemon.export("rejected")
    assert len(rejected) == len(BAD)
    assert all(row["reason"] and len(str(row)) < 1500 for row in rejected)


def test_a_bug_in_a_detector_costs_one_reading_its_score(site):
    command = patched("""
        from kerbwatch.counts.monitor import CountMonitor
        observe = CountMonitor.observe
        def buggy(self, reading, source):
            if reading.sensor == "cursed":
                raise ZeroDivisionError
            observe(self, reading, source)
        CountMonitor.observe = buggy
    """)
    daemon = site.daemon(command=command)
    daemon.start()
    cursed = "sensors/x", plain_counts(1)[0][1] | {"sensor": "cursed"}
    site.sensors.publish([cursed, *plain_counts(50)])
    daemon.wait_for(readings_stored=51, detector_errors=1, subjects=6)
    assert "ZeroDivisionError" in daemon.log()


@pytest.mark.parametrize(
    "victim",
    [
        "kerbwatch.mqtt.connection:Connection._on_connect",
        "kerbwatch.mqtt.connection:Connection._on_subscribe",
        "kerbwatch.mqtt.connection:Connection._on_publish",
        "kerbwatch.daemon.transaction:Transaction.commit",
        "kerbwatch.outbound.courier:MqttCourier.work",
    ],
)
def test_any_other_bug_ends_the_process_with_a_failure(site, victim):
    module, method = victim.split(":")
    command = patched(f"""
        import {module}
        def buggy(*_, **__):
            raise RuntimeError("planted")
        {module}.{method} = buggy
    """)
    daemon = site.daemon(command=command)
    daemon.launch()
    assert daemon.process.wait(60) == 1
    assert "planted" in daemon.log() and daemon.status() is None


def test_the_watchdog_is_fed_only_while_the_loop_works(site, tmp_path):
    command = patched("""
        import time
        from kerbwatch.daemon.transaction import Transaction
        Transaction.take = lambda *_: time.sleep(999)
    """)
    daemon = site.daemon(command=command)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path.name}-{site.local.port}")
        address = f"@{systemd.getsockname()[1:].decode()}"
        daemon.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"}
        daemon.start()
        systemd.settimeout(30)
        assert systemd.recv(99) == b"READY=1"
        wait_until(lambda: systemd.recv(999) == b"WATCHDOG=1")
        site.sensors.publish(plain_counts(1))
        systemd.settimeout(2)
        with pytest.raises(TimeoutError):
            wait_until(lambda: not systemd.recv(999))


@pytest.mark.parametrize("change", ["reload", "restart"])
def test_a_swapped_source_is_read_and_the_old_one_is_unsubscribed(site, change):
    daemon = site.daemon()
    daemon.start()
    site.sensors.publish(plain_counts(5))
    daemon.wait_for(readings_stored=5)
    daemon.configure(sources=[{"topic": "loops/#", "format": "count"}])
    if change == "reload":
        daemon.reload()
    else:
        daemon.stop()
        site.sensors.publish(plain_counts(3, first=5))
        daemon.start()
    probe = [("loops/new", plain_counts(1, first=100)[0][1])]
    wait_until(lambda: site.sensors.publish(probe) or daemon.status()["readings_stored"] == 6)
    site.sensors.publish(
        [*plain_counts(5, first=10), ("loops/new", plain_counts(1, first=101)[0][1])]
    )
    daemon.wait_for(readings_stored=7, messages_unmatched=0 if change == "reload" else 3)


def test_on_one_broker_a_source_of_everything_does_not_reject_the_gateway_s_own_words(site):
    daemon = site.daemon(
        local={"url": site.upstream.url}, sources=[{"topic": "#", "format": "count"}]
    )
    daemon.start()
    wait_until(lambda: any(s["local_connected"] for s in site.room.payloads("/status")))
    site.room.publish([*plain_counts(1), ("kerbwatch/sensors/s1", b"{")])
    assert daemon.wait_for(lambda status: status["messages_rejected"], readings_stored=1)
    assert [row["topic"] for row in daemon.export("rejected")] == ["kerbwatch/sensors/s1"]


def test_no_status_shows_an_empty_store_after_a_reload_or_in_the_will(site):
    daemon = site.daemon()
    daemon.start()
    site.sensors.publish(plain_counts(10))
    daemon.wait_for(readings_stored=10)
    daemon.stop()
    wait_until(lambda: site.room.payloads("/status")[-1]["state"] == "offline")
    site.room.messages.clear()
    daemon.start()
    daemon.reload()
    daemon.wait_for(state="online")
    daemon.kill()
    wait_until(lambda: any(s["state"] == "offline" for s in site.room.payloads("/status")))
    assert {status["readings_stored"] for status in site.room.payloads("/status")} == {10}
