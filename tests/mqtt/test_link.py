import time

import pytest

from kerbwatch.core.errors import KerbwatchError
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.connection import Role
from kerbwatch.mqtt.link import Link
from kerbwatch.mqtt.session import Session
from kerbwatch_exporters.demo.broker import EmbeddedBroker
from tests.support.brokers import Client, Mosquitto, PoorLink
from tests.support.ports import free_port
from tests.support.strict_relay import StrictRelay
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


def test_mqtt_5_is_used_where_the_broker_speaks_it(tmp_path):
    with Mosquitto(tmp_path) as broker, Session(Broker(url=broker.url)) as session:
        assert session.link.is_v5


def test_it_falls_back_to_3_1_1_where_the_broker_does_not():
    with EmbeddedBroker() as broker, Session(Broker(url=broker.url), ["a/#"]) as session:
        session.publish("a/b", b"hello")
        assert [m.payload for m in session.receive(30)] == [b"hello"] and not session.link.is_v5


def test_a_session_rides_out_a_cut_and_loses_nothing(tmp_path):
    with Mosquitto(tmp_path) as broker, PoorLink(broker.port) as link:
        with Client(broker.port, ["n"]) as room, Session(Broker(url=link.url)) as session:
            for number in range(300):
                session.publish("n", b"%d" % number)
                if number == 150:
                    link.cut(), link.mend()
            session.flush()
            wait_until(lambda: 299 in room.payloads())
        assert set(room.payloads()) == set(range(300)) and link.connections == 2


def test_a_session_on_a_closed_port_fails_at_once_with_the_cause():
    broker = Broker(url=f"mqtt://127.0.0.1:{free_port()}")
    with pytest.raises(KerbwatchError, match="refused"), Session(broker, patience_s=999):
        pass


def test_one_missing_acknowledgement_is_noticed_although_later_ones_come(tmp_path):
    with Mosquitto(tmp_path) as broker, PoorLink(broker.port) as relay:
        link = Link("test", Broker(url=relay.url, keepalive_s=2), Role(client_id="one"))
        wait_until(lambda: turn(link).connected)
        relay.drops_pubacks, before = True, relay.bytes_down
        first = link.publish("n", b"first")
        wait_until(lambda: turn(link) and relay.bytes_down > before)
        time.sleep(0.2)  # For the relay to drop what it has just counted.
        relay.drops_pubacks = False
        wait_until(lambda: turn(link).publish("n", b"later") and first.outcome == "lost", 20)
        link.close()


def test_a_new_link_does_not_acknowledge_for_the_one_that_it_replaced(tmp_path):
    numbers = set()
    with Mosquitto(tmp_path) as broker:
        for _ in range(2):
            with Session(Broker(url=broker.url), ["n"]) as session:
                session.publish("n", b"1")
                numbers.add(session.receive(30)[0].connection)
    assert len(numbers) == 2


def turn(link):
    link.read(time.monotonic())
    link.write()
    return link


def test_a_broker_s_shorter_keepalive_is_kept_to(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        StrictRelay(broker.port, announces={"ServerKeepAlive": 1}) as relay,
        Session(Broker(url=relay.url, keepalive_s=3600)) as session,
    ):
        wait_until(lambda: turn(session.link)._connection.wire.pings_answered, 20)


def test_a_kind_of_subscription_that_the_broker_lacks_is_named_and_not_asked_for(tmp_path):
    lacks = {"SharedSubscriptionAvailable": 0}
    with Mosquitto(tmp_path) as broker, StrictRelay(broker.port, announces=lacks) as relay:
        session = Session(Broker(url=relay.url), ["a/#", "$share/g/b/#"])
        with pytest.raises(KerbwatchError, match=r"g/b/#. It has no shared subscriptions"), session:
            pass


def test_a_session_that_the_broker_forgot_is_named(tmp_path):
    with Mosquitto(tmp_path) as broker:
        link = Link("local", Broker(url=broker.url), Role(client_id="one", keeps_session=True))
        wait_until(lambda: turn(link).connected)
        assert link.weakened == []
        broker.stop(), broker.start()
        wait_until(lambda: turn(link).connections == 2)
        assert "did not keep the session" in link.weakened[0]
        link.close()
