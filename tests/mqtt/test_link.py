import pytest

from kerbwatch.errors import KerbwatchError
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session
from kerbwatch_exporters.demo.broker import EmbeddedBroker, free_port
from tests.support.brokers import Client, Mosquitto, PoorLink
from tests.support.waiting import wait_until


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
