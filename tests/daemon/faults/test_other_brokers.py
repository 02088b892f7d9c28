"""The daemon and the commands on RabbitMQ and NATS, and under the limits of hosted brokers."""

import json

import pytest

from tests.support.brokers import ROOMY, Client, Mosquitto
from tests.support.gateway import Site
from tests.support.other_brokers import Nats, RabbitMq
from tests.support.programs import kerbwatch
from tests.support.scenario import plain_counts
from tests.support.staging import make_alerts, queue_alerts
from tests.support.strict_relay import StrictRelay
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


def counts_from(*topics):
    return [{"topic": topic, "format": "count"} for topic in topics]


# One test a broker, since RabbitMQ takes seconds to start.
@pytest.mark.parametrize("kind", [Mosquitto, Nats, RabbitMq])
def test_the_main_path_works_with_one_broker_as_both(stack, tmp_path, scenario, kind):
    broker = stack.enter_context(kind(tmp_path))
    site = Site(stack, tmp_path, broker, broker)
    narrow = stack.enter_context(Client(broker.port, ["kerbwatch/+/alerts/+"]))
    kerbwatch("keygen", "--out", tmp_path)
    daemon = site.daemon(
        gateway="cbd.north",
        upstream={"url": broker.url, "escape_dots": True},
        remote={"public_key_file": tmp_path / "release.pub", "groups": ["town"], "trial_s": 60},
        grace_s=3600,
    )
    dotted = queue_alerts(daemon, make_alerts(1, ["loop.7"]))
    daemon.start()
    wait_until(lambda: [event["id"] for event in narrow.alerts()] == dotted)
    assert narrow.messages[0].topic == "kerbwatch/cbd%2Enorth/alerts/loop%2E7"

    login = ("--broker", broker.url, "--escape-dots")
    push = ("push", *login, "--key", tmp_path / "release.key")
    done = kerbwatch(*push, "--gateway", "cbd.north", "--models", scenario.models)
    assert "applied" in done.stdout
    half = len(scenario.messages) // 2
    site.sensors.publish(scenario.messages[:half])
    daemon.wait_for(readings_stored=half, outbox_pending=0)
    daemon.kill()
    wait_until(lambda: site.room.payloads("/status")[-1]["state"] == "offline")
    site.sensors.publish(scenario.messages[half:])  # These wait in the session.
    daemon.start()
    daemon.wait_for(readings_stored=len(scenario.readings), outbox_pending=0)
    wanted = [(a.finding.subject, f"kerbwatch.alert.{a.change}") for a in scenario.alerts]
    wait_until(lambda: len(narrow.alerts()) >= 2 + len(wanted))
    assert sorted((e["subject"], e["type"]) for e in narrow.alerts()[2:]) == sorted(wanted)
    assert daemon.status()["weakened"] == []

    daemon.stop()
    (member,) = json.loads(kerbwatch("fleet", *login, "--json", "--gateway", "cbd.north").stdout)
    assert (member["gateway"], member["state"]) == ("cbd.north", "offline")
    listed = kerbwatch("fleet", *login)
    group = kerbwatch(*push, "--group", "town", "--models", scenario.models, "--wait", 0, status=1)
    if kind is RabbitMq:
        assert "can't know" in listed.stderr and "can't know" in group.stdout
    else:
        assert "cbd.north" in listed.stdout and "It is offline" in group.stdout


@pytest.mark.parametrize(
    ("kind", "topics"),
    [(Mosquitto, ("s/+/count", "s/7/+", "+/7/count", "s/7/count")), (Nats, ("s/7/count", "s/#"))],
)
def test_a_message_that_several_sources_match_is_read_once(stack, tmp_path, kind, topics):
    broker = stack.enter_context(kind(tmp_path))
    site = Site(stack, tmp_path, broker, broker)
    daemon = site.daemon(sources=counts_from(*topics))
    daemon.start()
    # Identical messages, such as passages, are no copies. Bad ones are the simplest to count.
    site.sensors.publish([("s/7/count", b"?")] * 3 + [("s/7/count", plain_counts(2)[1][1])])
    daemon.wait_for(readings_stored=1)
    daemon.stop()
    site.sensors.publish([("s/7/count", b"?")] * 2 + [("s/7/count", plain_counts(1)[0][1])])
    daemon.start()
    daemon.wait_for(readings_stored=2)
    daemon.stop()
    status = daemon.start()
    assert (status["messages_rejected"], status["readings_repeated"]) == (5, 0)


def test_a_shared_subscription_s_readings_are_read(mosquitto_site):
    daemon = mosquitto_site.daemon(sources=counts_from("$share/gateways/sensors/#"))
    daemon.start()
    mosquitto_site.sensors.publish(plain_counts(10))
    daemon.wait_for(readings_stored=10, messages_unmatched=0)


def test_with_no_retained_messages_and_only_qos_0_alerts_flow_and_the_status_says_so(
    stack, tmp_path
):
    broker = stack.enter_context(Mosquitto(tmp_path, f"{ROOMY}retain_available false", "max_qos 0"))
    site = Site(stack, tmp_path, broker, broker)
    daemon = site.daemon(upstream={"url": f"mqtt://127.0.0.1:{broker.other_port}"})
    ids = queue_alerts(daemon, make_alerts(30, "abc"))
    daemon.start()
    site.wait_for_alerts(ids)
    status = daemon.wait_for(outbox_pending=0)
    upstream = " ".join(loss for loss in status["weakened"] if "upstream" in loss)
    assert "retains no messages" in upstream and "only QoS 0" in upstream
    assert "only QoS 0" in kerbwatch("status", "--config", daemon.config).stdout
    assert "Trying again" not in daemon.log()
    daemon.kill()
    wait_until(lambda: site.room.payloads("/status")[-1]["state"] == "offline")
    assert "retains no messages" in kerbwatch("fleet", "--broker", broker.url, status=1).stderr


def test_many_sources_are_read_under_a_hosted_broker_s_limits(mosquitto_site, stack):
    site, announces = mosquitto_site, {"SessionExpiryInterval": 3600}
    relay = StrictRelay(site.local.port, max_filters=8, grants_qos=0, announces=announces)
    topics = [f"sensors/s{number}" for number in range(20)]
    daemon = site.daemon(
        local={"url": stack.enter_context(relay).url}, sources=counts_from(*topics)
    )
    session, qos = daemon.start()["weakened"]
    assert "keeps a session for 1 h" in session
    assert "only QoS 0 for sensors/s0" in qos
    site.sensors.publish(plain_counts(20, sensors=20))
    daemon.wait_for(readings_stored=20)
    assert relay.connections == 1
