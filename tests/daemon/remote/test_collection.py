"""A gateway obeys a request for readings once, if it is signed, and after its alerts."""

from types import SimpleNamespace

import msgspec
import pytest

from kerbwatch.collection import messages as wire
from kerbwatch.core import topics
from kerbwatch.daemon.remote.collection import CollectionService
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.wire import Message
from kerbwatch.releases.release import Header, Refusal, parse_header
from kerbwatch.releases.signing import read_private_key, read_public_keys, seal, sealed_id
from kerbwatch.store.outbox import UPSTREAM
from kerbwatch_exporters.releases.keys import write_key_pair
from tests.support.depot import Depot
from tests.support.waiting import wait_until


def request(challenge, question=None, gateway="north", version=wire.FORMAT_VERSION):
    question = question or wire.AskHours("counts", 0)
    return wire.encode_request(wire.Request(version, gateway, challenge, question, 5000))


def test_a_request_is_obeyed_once_and_only_if_it_is_signed_for_this_gateway(workstation):
    room, daemon = workstation.site.room, workstation.daemon()
    key, other_key = map(read_private_key, (workstation.key, workstation.root_key))
    daemon.start()

    def ask(sealed):
        before = len(room.messages)
        room.publish([(topics.collection_request("north"), sealed)])
        (message,) = wait_until(
            lambda: [m for m in room.messages[before:] if "readings" in m.topic]
        )
        answer = wire.parse_answer(message.payload)
        assert answer.request == sealed_id(sealed)
        return answer

    first = ask(seal(request(""), key))
    assert first.reply == wire.Stale()
    release = msgspec.json.encode(Header(version=1, targets=("north",)))
    for sealed, cause in [
        (request(first.challenge), "not signed"),
        (seal(request(first.challenge), other_key), "not signed"),
        (seal(request(first.challenge, gateway="south"), key), "another gateway"),
        (seal(request(first.challenge, version=2), key), "Upgrade the gateway"),
        (seal(release, key), "no request"),
    ]:
        assert cause in ask(sealed).reply.reason
    good = seal(request(first.challenge), key)
    assert isinstance(ask(good).reply, wire.Hours)
    again = ask(good)
    assert again.reply == wire.Stale()
    outside = request(again.challenge, wire.AskFile("../kerbwatch.yaml", 0))
    assert "no such file" in ask(seal(outside, key)).reply.reason
    daemon.kill()
    daemon.start()
    assert ask(good).reply == wire.Stale()
    with pytest.raises(Refusal):
        parse_header(request(first.challenge))


def test_nothing_is_answered_while_an_alert_waits(tmp_path):
    private, public = write_key_pair(tmp_path, "release")
    service, sent = CollectionService("north", lambda: read_public_keys(public)), []
    link = SimpleNamespace(publish=lambda *message: sent.append(Receipt(*message)) or sent[-1])
    with Depot(tmp_path) as depot:
        transaction = SimpleNamespace(store=depot.store, journalled=SimpleNamespace(pipeline=depot))
        host = SimpleNamespace(upstream=link, ingest=SimpleNamespace(transaction=transaction))
        depot.report("loop-1")
        service.work(
            host, [Message(service.topic, seal(request(""), read_private_key(private)))], 0
        )
        depot.store.add_alert(*depot.episodes.drain(), "north", (UPSTREAM,))
        service.work(host, [], 1)
        assert not sent
        depot.store.outbox.drop_oldest(1)
        service.work(host, [], 2)
        assert len(sent) == 1
