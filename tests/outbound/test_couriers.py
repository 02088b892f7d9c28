"""The real daemon with several destinations."""

import socket
from pathlib import Path

import pytest

from kerbwatch.config.keys import load_config
from tests.support.alertmanager import Alertmanager, WebServer
from tests.support.brokers import Client, PoorLink
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

QUICK = {"grace_s": 0.2, "sources": [{"topic": "s/#", "format": "count", "silent_after_s": 2}]}
SILENT_FEED = [("north", "feed_silent", "major")]


def send(site, *seconds):
    reading = {"sensor": "loop-7", "count": 1, "interval_s": 1}
    site.sensors.publish(("s/7", reading | {"time": f"2026-03-02T08:00:{s:02}Z"}) for s in seconds)


def test_an_open_alert_is_kept_and_then_ended_across_a_kill(mosquitto_site, stack, tmp_path):
    site, server = mosquitto_site, stack.enter_context(Alertmanager(tmp_path))
    mapper = stack.enter_context(Client(site.local.port, ["te/#"]))
    daemon = site.daemon(thin_edge={}, alertmanager={"url": server.url}, **QUICK)
    daemon.start()
    send(site, 0, 1, 2)
    daemon.wait_for(open_alerts=1, outbox_pending=1, state="degraded")
    server.start()
    (problem,) = daemon.wait_for(outbox_pending=0)["problems"]
    assert "s/#" in problem  # The silent source, and no longer the server.
    assert server.firing() == SILENT_FEED

    daemon.kill()
    server.stop()
    server.start()
    daemon.configure(sources=[QUICK["sources"][0] | {"silent_after_s": 3600}])
    daemon.start()
    wait_until(lambda: server.firing() == SILENT_FEED)
    send(site, 3, 4, 5)
    wait_until(lambda: not server.firing() and len(mapper.messages) == 2)
    raised, cleared = mapper.messages
    assert (cleared.topic, cleared.payload) == (raised.topic, b"")


def test_dead_destinations_hold_up_no_other(mosquitto_site, stack):
    site, live = mosquitto_site, stack.enter_context(WebServer())
    mute = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    uplink = stack.enter_context(PoorLink(site.upstream.port))
    uplink.drops_pubacks = True  # Connected, but the first status is never answered.
    mapper = stack.enter_context(Client(site.local.port, ["te/#"]))
    hooks = [
        {"name": "mute", "url": f"http://127.0.0.1:{mute.getsockname()[1]}", "timeout_s": 600},
        {"name": "live", "url": live.url},
    ]
    upstream = {"url": f"mqtt://127.0.0.1:{uplink.port}", "keepalive_s": 600}
    daemon = site.daemon(thin_edge={}, alertmanager=hooks, upstream=upstream, **QUICK)
    daemon.start()
    send(site, 0, 1, 2)
    wait_until(lambda: live.accepted and mapper.messages)
    daemon.wait_for(outbox_pending=2, readings_stored=3)
    daemon.stop()


def test_the_example_config_names_every_kind_of_destination():
    config = load_config(Path(__file__).parents[2] / "configs" / "outbound.yaml")
    assert config.destinations == ("upstream", "thin-edge", "alertmanager/control-room")
    assert config.metrics.address == "127.0.0.1"
