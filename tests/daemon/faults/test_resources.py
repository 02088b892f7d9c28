"""Memory, logs and connections that could grow without bound."""

import logging

import psutil
import pytest

from kerbwatch.daemon.logs import RateLimit
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.connection import Role
from kerbwatch.mqtt.link import Link
from tests.support.brokers import PoorLink
from tests.support.gateway import FRESH
from tests.support.ports import free_port
from tests.support.programs import KERBWATCH
from tests.support.scenario import plain_counts
from tests.support.staging import make_alerts, patched, queue_alerts
from tests.support.waiting import wait_until


@pytest.mark.timeout(600)
def test_seventy_thousand_queued_alerts_wait_on_disk_and_all_arrive(site):
    link = site.stack.enter_context(PoorLink(site.upstream.port))
    daemon = site.daemon(upstream={"url": link.url}, command=FRESH + KERBWATCH)
    queue_alerts(daemon, [])
    daemon.start()
    warm_mb = daemon.memory_mb()
    daemon.stop()
    link.cut()
    ids = queue_alerts(daemon, make_alerts(35_000, [f"loop-{n}" for n in range(50)]))
    assert daemon.start(connected=False)["outbox_pending"] == 70_000
    assert daemon.memory_mb() < warm_mb + 10
    link.mend()
    daemon.wait_for(outbox_pending=0, timeout_s=240)
    assert daemon.memory_mb() < warm_mb + 10
    wait_until(lambda: len(site.room.messages) >= len(ids), 240)
    site.wait_for_alerts(ids)


def test_a_huge_message_is_refused_without_being_held(site):
    daemon = site.daemon(command=FRESH + KERBWATCH)
    daemon.start()
    warm_mb = daemon.memory_mb()
    site.sensors.publish([("sensors/huge", bytes(100_000_000)), *plain_counts(1)])
    daemon.wait_for(readings_stored=1, messages_rejected=1)
    assert daemon.memory_mb("VmHWM") < warm_mb + 15


def test_ten_thousand_bad_messages_make_a_few_lines_without_their_payloads(site):
    daemon = site.daemon()
    daemon.start()
    site.sensors.publish((f"sensors/{n}", b"{private %d" % n) for n in range(10_000))
    daemon.wait_for(messages_rejected=10_000)
    assert daemon.log().count("Rejected") <= 2 and "private" not in daemon.log()
    assert len(daemon.export("rejected")) == 1000


def test_an_hour_of_failed_connects_makes_a_few_lines(caplog):
    now_s = 0.0
    caplog.handler.addFilter(limit := RateLimit(lambda: now_s))
    link = Link("upstream", Broker(url=f"mqtt://127.0.0.1:{free_port()}"), Role(client_id="test"))
    with caplog.at_level(logging.INFO):
        while now_s < 3600:
            failures = link.failures
            link.read(now_s)
            wait_until(lambda: link.read(now_s) or link.failures > failures)  # noqa: B023
            now_s += 60
    caplog.handler.removeFilter(limit)
    assert link.failures == 60 and 2 <= len(caplog.messages) <= 10
    assert "more like this" in caplog.messages[-1]


def test_a_flood_of_new_names_is_capped_and_known_sensors_are_still_scored(site, scenario):
    daemon = site.daemon(**scenario.settings)
    daemon.start()
    counts = next(m for _, m in scenario.messages[50:] if "count" in m)
    fix = next(m for _, m in scenario.messages if "lat" in m) | {"time": counts["time"]}
    flood = [
        message
        for start in range(0, 50_000, 500)
        for message in (
            ("sensors/x", [counts | {"sensor": f"x{n}"} for n in range(start, start + 500)]),
            ("buses/x", [fix | {"vehicle": f"x{n}"} for n in range(start, start + 500)]),
        )
    ]
    site.sensors.publish([*scenario.messages[:50], *flood, *scenario.messages[50:]])
    status = daemon.wait_for(readings_stored=100_000 + len(scenario.messages), timeout_s=120)
    assert status["subjects"] <= 4020 and status["readings_unscored"]["over_subject_cap"] > 90_000
    assert {event["id"] for event in daemon.export("alerts")} >= set(scenario.ids)
    assert status["alerts_raised"] < len(scenario.ids) + 10


def test_it_contacts_only_its_brokers_and_leaves_the_home_folder_empty(site, scenario, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    command = patched("""
        import os, sys
        del os.environ["ORT_DISABLE_TELEMETRY"]
        class Guard:
            def find_spec(self, name, *_):
                if name == "onnxruntime":
                    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"
                    print("onnxruntime loads", file=sys.stderr)
        sys.meta_path.insert(0, Guard())
    """)
    daemon = site.daemon(command=FRESH + command, **scenario.settings)
    daemon.environment = {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
    daemon.start()
    site.sensors.publish(scenario.messages)
    daemon.wait_for(readings_stored=len(scenario.messages))
    peers = [c.raddr.port for c in psutil.Process(daemon.process.pid).net_connections("inet")]
    assert sorted(peers) == sorted([site.local.port, site.upstream.port])
    assert "onnxruntime loads" in daemon.log() and not list(home.iterdir())
