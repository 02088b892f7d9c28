"""Alerts over MQTT, to brokers that refuse some of them or hang up."""

import json
from itertools import count

import pytest

from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.connection import Role
from kerbwatch.mqtt.link import Link
from kerbwatch.outbound.couriers import make_couriers
from tests.support.brokers import ROOMY, Client, Mosquitto
from tests.support.depot import Depot
from tests.support.other_brokers import Nats
from tests.support.strict_relay import HANG_UP, StrictRelay
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def broker(stack, tmp_path):
    return stack.enter_context(Mosquitto(tmp_path, f"{ROOMY}message_size_limit 1500"))


@pytest.fixture
def room(stack, broker):
    return stack.enter_context(Client(broker.port, ["kerbwatch/#"]))


@pytest.fixture
def depot_on(stack, tmp_path):
    def make(url, protocol="5", **settings):
        depot = stack.enter_context(Depot(tmp_path))
        broker = Broker(url=url, protocol=protocol, **settings)
        depot.link, depot.speed = Link("upstream", broker, Role(client_id="north")), 20
        stack.callback(depot.link.close)
        (depot.courier,) = make_couriers("north", None, (), depot.link, depot.link, list)
        return depot

    return make


def raise_and_end(depot, *subjects):
    for subject in subjects:
        depot.report(subject)
        depot.resolve(subject)


def check_heard(room, *subjects):
    wanted = [(subject, change) for subject in subjects for change in ("opened", "resolved")]
    wait_until(lambda: len(room.alerts()) >= len(wanted))
    assert [(e["subject"], e["type"].split(".")[-1]) for e in room.alerts()] == wanted


@pytest.mark.parametrize(
    ("verdict", "subjects"),
    [(HANG_UP, ("a", "b", "bad")), (0x90, ("a", "bad", "b")), (0x95, ("bad", "a", "b"))],
)
def test_an_alert_that_is_never_taken_is_set_aside_and_the_rest_arrive(
    stack, broker, room, depot_on, caplog, verdict, subjects
):
    relay = StrictRelay(broker.port, lambda topic, _: verdict if topic.endswith("bad") else None)
    depot = depot_on(stack.enter_context(relay).url)
    raise_and_end(depot, *subjects)
    depot.deliver()
    check_heard(room, "a", "b")
    assert depot.store.counters.alerts_set_aside == 2
    assert "set aside" in caplog.text and "duplicate" not in caplog.text
    depot.work_until(lambda: depot.courier.problem is None)


@pytest.mark.parametrize("verdict", [HANG_UP, 0x90, 0xEE])
def test_a_broker_that_stops_taking_any_alert_costs_none(stack, broker, room, depot_on, verdict):
    relay, tries = stack.enter_context(StrictRelay(broker.port)), []
    depot = depot_on(relay.url)
    raise_and_end(depot, "earlier")
    depot.deliver()
    relay.judge = lambda topic, _: tries.append(topic) or verdict
    raise_and_end(depot, "a")
    depot.work_until(lambda: tries.count("kerbwatch/north/alerts/a") > 6)
    assert depot.pending == 2 and "stay queued" in depot.courier.problem
    relay.judge = lambda *_: None
    depot.deliver()
    check_heard(room, "earlier", "a")
    assert depot.store.counters.alerts_set_aside == depot.store.counters.alerts_shortened == 0


def test_an_alert_over_mosquitto_s_message_size_limit_arrives_in_short_form(broker, room, depot_on):
    depot = depot_on(broker.url)
    depot.report("wordy")
    depot.episodes.resolve("wordy", "flow", depot.at_s + 60, "Very long. " * 300, ending="normal")
    raise_and_end(depot, "a")
    depot.deliver()
    wait_until(lambda: len(room.alerts()) == 4)
    assert [e["subject"] for e in room.alerts() if "shortened" in e["data"]] == ["wordy"]
    assert depot.store.counters.alerts_shortened == 1 and depot.link.connections == 1


def test_under_a_rate_limit_a_subject_s_events_never_overtake(stack, broker, room, depot_on):
    numbers, refused = count(1), []

    def every_fifth(_, payload):
        return (
            (refused.append(json.loads(payload)["type"]) or 0x97)
            if next(numbers) % 5 == 0
            else None
        )

    depot = depot_on(stack.enter_context(StrictRelay(broker.port, every_fifth)).url)
    subjects = [f"loop-{number}" for number in range(20)]
    raise_and_end(depot, *subjects)
    depot.deliver()
    wait_until(lambda: len(room.alerts()) == 40)
    for subject in subjects:
        heard = [e["type"] for e in room.payloads() if e["subject"] == subject]
        assert heard == ["kerbwatch.alert.opened", "kerbwatch.alert.resolved"]
    assert "kerbwatch.alert.opened" in refused


def test_on_nats_a_dot_blocks_no_other_alert_and_the_log_gives_the_remedy(
    stack, tmp_path, depot_on, caplog
):
    nats = stack.enter_context(Nats(tmp_path))
    room = stack.enter_context(Client(nats.port, ["kerbwatch/+/alerts/+"]))
    depot = depot_on(nats.url, "3.1.1")
    raise_and_end(depot, "loop.7", "loop-8")
    depot.deliver()
    check_heard(room, "loop-8")
    assert depot.store.counters.alerts_set_aside == 2 and "`escape_dots`" in caplog.text
