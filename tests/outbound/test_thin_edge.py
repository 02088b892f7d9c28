"""Alarms as a thin-edge.io mapper finds them on the broker."""

import json
import re

import pytest

from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.connection import Role
from kerbwatch.mqtt.link import Link
from kerbwatch.outbound.courier import MqttCourier
from kerbwatch.outbound.thin_edge import THIN_EDGE, ThinEdge
from tests.support.brokers import Client, Mosquitto
from tests.support.depot import Depot
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def broker(stack, tmp_path):
    return stack.enter_context(Mosquitto(tmp_path))


@pytest.fixture
def depot(stack, tmp_path, broker):
    depot = stack.enter_context(Depot(tmp_path))
    depot.link = Link("local", Broker(url=broker.url), Role(client_id="north"))
    stack.callback(depot.link.close)
    depot.courier = MqttCourier(THIN_EDGE, depot.link, ThinEdge().alarm)
    return depot


def active_alarms(depot, broker):
    """Return what a mapper that starts now is given."""
    depot.deliver()
    with Client(broker.port, ["te/device/main///a/+", "end"]) as mapper:
        mapper.publish([("end", b"")])
        wait_until(lambda: mapper.messages and mapper.messages[-1].topic == "end")
    return {message.topic: json.loads(message.payload) for message in mapper.messages[:-1]}


def test_an_episode_is_one_retained_alarm_that_changes_and_is_cleared(depot, broker):
    depot.report("loop-7", severity="minor")
    ((topic, alarm),) = active_alarms(depot, broker).items()
    assert re.fullmatch("te/device/main///a/kerbwatch_loop-7_[0-9a-f]{16}", topic)
    assert alarm["text"] == "loop-7: 38 vehicles where 410 were expected."
    assert (alarm["severity"], alarm["time"]) == ("minor", "2015-04-01T08:15:00Z")
    depot.report("loop-7", "flow_surge", "critical")
    changed = active_alarms(depot, broker)
    assert list(changed) == [topic]
    assert changed[topic]["severity"] == "critical"
    assert changed[topic]["kerbwatch"]["kind"] == "flow_surge"
    depot.resolve("loop-7")
    assert active_alarms(depot, broker) == {}


def test_two_episodes_of_one_subject_and_kind_do_not_clear_each_other(depot, broker):
    depot.report("loop-7", "sensor_fault", "minor", concern="clock")
    depot.report("loop-7", "sensor_fault", "major", concern="health")
    depot.resolve("loop-7", "clock")
    assert [alarm["severity"] for alarm in active_alarms(depot, broker).values()] == ["major"]


def test_any_subject_makes_one_topic_level_and_keeps_its_name_in_the_alarm(depot, broker):
    subjects = ["a/b", "a+b", "a#b", "a\tb", "站前", "x" * 200]
    for subject in subjects:
        depot.report(subject)
    alarms = active_alarms(depot, broker).values()
    assert sorted(alarm["kerbwatch"]["subject"] for alarm in alarms) == sorted(subjects)


@pytest.mark.parametrize("device", ["", "a/b", "+", "#", "a\n"])
def test_a_device_that_is_no_topic_level_is_refused(device):
    with pytest.raises(BadKey, match="one topic level"):
        ThinEdge(device=device)


def test_the_recorded_cases_have_the_form_of_our_alarms(data, depot):
    folder = data / "payloads" / "thin-edge"
    depot.report("loop-7")
    depot.resolve("loop-7")
    depot.turn()
    raising, clearing = depot.store.outbox.after(THIN_EDGE, 0, 2)
    for case in json.loads((folder / "cases.json").read_text()):
        settings = ThinEdge(device=case["topic"].split("/")[2])
        ours = settings.alarm(raising if case["action"] == "raise" else clearing)
        theirs = (folder / case["payload_file"]).read_bytes()
        assert ours.topic.rpartition("/")[0] == case["topic"].rpartition("/")[0]
        assert (ours.retain, bool(ours.payload)) == (case["retain"], bool(theirs))
        assert json.loads(ours.payload or "{}").keys() >= json.loads(theirs or "{}").keys()
