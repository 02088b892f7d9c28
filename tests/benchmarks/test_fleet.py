"""What `kerbwatch fleet` costs for a large fleet, against a bare subscriber."""

import time

import msgspec

from kerbwatch.commands.gateway_states import survey
from kerbwatch.core import topics
from kerbwatch.daemon.status import Heartbeat, Status
from kerbwatch.mqtt.broker import Broker
from tests.support.brokers import Client, Mosquitto
from tests.support.waiting import wait_until

GATEWAYS = 10_000
NOW = "2026-03-02T08:00:00Z"


def reports():
    for name in (f"gateway-{number}" for number in range(GATEWAYS)):
        yield topics.heartbeat(name), msgspec.json.encode(Heartbeat(NOW, "local", 0, 0))
        status = Status(gateway=name, state="offline", time=NOW, release="local")
        yield topics.status(name), msgspec.json.encode(status)


def test_fleet_of_ten_thousand(stack, tmp_path, figure):
    broker = stack.enter_context(Mosquitto(tmp_path))
    with Client(broker.port) as gateways:
        gateways.publish(reports(), retain=True)
    started_s = time.process_time()
    with Client(broker.port, ["kerbwatch/#"]) as bare:
        wait_until(lambda: len(bare.messages) == 2 * GATEWAYS)
    bare_s, started_s = time.process_time() - started_s, time.process_time()
    fleet = survey(Broker(url=broker.url), 0.5)
    fleet_s = time.process_time() - started_s
    assert len(fleet.members) == GATEWAYS
    figure("fleet: CPU seconds for 10,000 gateways", fleet_s)
    figure("fleet: CPU against a bare paho subscriber's", fleet_s / bare_s, at_most=1)
