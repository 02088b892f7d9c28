"""The local broker's queue, while the daemon is down, with default and with shipped settings."""

import json
from pathlib import Path

import pytest

from kerbwatch.core.bundle import write_bundle
from kerbwatch_exporters.demo.simulate import simulate_loops
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from tests.support.brokers import Mosquitto
from tests.support.gateway import Site
from tests.support.scenario import LIVE_S, message, plain_counts
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

SHIPPED = Path(__file__).parents[3] / "deploy" / "mosquitto" / "gateway.conf"
DEFAULT_QUEUE = 1000


def stopped_daemon(stack, folder, broker_settings, **settings):
    """Return a site, and a daemon that has subscribed there and then been stopped."""
    local = stack.enter_context(Mosquitto(folder, broker_settings))
    site = Site(stack, folder, local, stack.enter_context(Mosquitto(folder)))
    daemon = site.daemon(grace_s=3600, **settings)
    daemon.start()
    daemon.stop()
    return site, daemon


def stored(daemon):
    return sorted((r["sensor"], r["time"], float(r["count"])) for r in daemon.export("counts"))


def sent(messages):
    return sorted((m["sensor"], m["time"], m["count"]) for _, m in messages)


def test_the_shipped_settings_lose_nothing_even_at_qos_0_or_in_a_broker_restart(stack, tmp_path):
    settings = f"{SHIPPED.read_text()}\npersistence_location {tmp_path}/"
    site, daemon = stopped_daemon(stack, tmp_path, settings)
    messages = plain_counts(1600)
    site.sensors.publish(messages[:1500])
    site.local.stop(politely=True)
    wait_until(lambda: not site.sensors.paho.is_connected())
    site.local.start()
    wait_until(site.sensors.paho.is_connected)
    for topic, payload in messages[1500:-1]:
        site.sensors.paho.publish(topic, json.dumps(payload), qos=0)
    site.sensors.publish(messages[-1:])
    daemon.start()
    daemon.wait_for(readings_stored=len(messages))
    assert stored(daemon) == sent(messages)


def test_what_the_default_queue_drops_is_missing_and_not_an_empty_road(stack, tmp_path):
    history = simulate_loops(days=32)
    bundle = fit_models(history.between(until_s=LIVE_S), FitOptions(timezone="UTC")).bundle
    write_bundle(bundle, tmp_path / "models")
    site, daemon = stopped_daemon(stack, tmp_path, "", models=tmp_path / "models")
    messages = [message(reading) for reading in history.between(LIVE_S).readings()]
    site.sensors.publish(messages[:1500])
    daemon.start()
    daemon.wait_for(readings_stored=DEFAULT_QUEUE)
    site.sensors.publish(messages[1500:])
    kept = messages[:DEFAULT_QUEUE] + messages[1500:]
    daemon.wait_for(readings_stored=len(kept), open_alerts=0)
    assert stored(daemon) == sent(kept)
    assert {event["data"]["kind"] for event in daemon.export("alerts")} == {"feed_silent"}
