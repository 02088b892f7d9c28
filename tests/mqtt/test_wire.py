"""The hand-written packet code, against packets that paho encodes."""

import io
from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from kerbwatch.mqtt.wire import Message, Wire
from tests.support.packets import Encoder, ScriptedSocket

SUBACK = b"\x90\x03\x00\x01\x01"
TEXT = st.text(
    st.characters(codec="utf-8", exclude_characters="+#\0\ufeff"), min_size=1, max_size=9
)
# Either side of each step in the size of a packet's length.
PAYLOADS = st.binary(max_size=9) | st.builds(
    lambda size, less: b"\xc0" * (size - less), st.sampled_from([128, 16_384]), st.integers(0, 20)
)
PROPERTIES = st.fixed_dictionaries(
    {},
    optional={
        "ContentType": TEXT,
        "CorrelationData": st.binary(max_size=200),
        "MessageExpiryInterval": st.integers(0, 2**32 - 1),
        "SubscriptionIdentifier": st.integers(1, 2**28 - 1),
        "UserProperty": st.tuples(TEXT, TEXT),
    },
)
PUBLISHES = st.tuples(TEXT, PAYLOADS, st.integers(0, 1), st.booleans(), PROPERTIES)


def read_in_chunks(stream, chunk_bytes, is_v5=True, marks_copies=False):
    sock = ScriptedSocket(stream, chunk_bytes)
    wire, messages = Wire(sock, 0, is_v5, max_payload_bytes=20_000), []
    while sock.unread and not wire.ended:
        messages += wire.read(marks_copies)
    return wire, messages


@given(st.lists(PUBLISHES, max_size=5), st.integers(1, 400), st.booleans(), st.integers(0, 65_534))
def test_what_paho_encodes_is_read_however_it_is_cut_and_acknowledged_as_paho_would(
    publishes, chunk_bytes, is_v5, last_id
):
    paho, stream, wanted, pubacks = Encoder(is_v5, last_id), b"", [], b""
    for topic, payload, qos, retain, properties in publishes:
        packet, number = paho.publish(topic, payload, qos, retain, **properties)
        stream += packet + SUBACK
        wanted.append(Message(topic, payload, retain, number.to_bytes(2) if qos else b""))
        pubacks += paho.puback(number) if qos else b""
    wire, found = read_in_chunks(stream, chunk_bytes, is_v5)
    assert found == wanted and not wire.ended
    assert wire.pending() == len(SUBACK) * len(publishes)
    wire.acknowledge(found)
    wire.ping()
    wire.flush()
    assert wire._sock.sent == pubacks + paho.pingreq()


@given(st.lists(st.sampled_from([b"on", b"off"]), max_size=6), st.data(), PROPERTIES)
def test_copies_are_marked_and_true_repeats_are_not(payloads, data, properties):
    paho, stream = Encoder(is_v5=True), b""
    properties.pop("SubscriptionIdentifier", None)
    ids = data.draw(st.lists(st.sampled_from([0, 1, 128, 2**28 - 1]), min_size=1, unique=True))
    for payload in payloads:
        for each in data.draw(st.permutations(ids)):
            subscription = {"SubscriptionIdentifier": each} if each else {}
            stream += paho.publish("loop", payload, **properties, **subscription)[0]
    _, found = read_in_chunks(stream, 50, marks_copies=True)
    assert [message.payload for message in found if not message.is_copy] == payloads
    assert len(found) == len(payloads) * len(ids)


@given(st.integers(1, 65_535), st.integers(0, 255), st.sampled_from([b"", b"\x00"]))
def test_a_puback_s_code_is_kept_and_paho_gets_a_plain_one(number, code, properties):
    body = number.to_bytes(2) + bytes([code]) + properties
    wire, _ = read_in_chunks(bytes([0x40, len(body)]) + body, 3)
    assert wire.puback_codes == {number: code} and wire.recv(99) == Encoder(True).puback(number)


@pytest.mark.parametrize("size_bytes", [160_000, 2**21 - 7, 2**21 - 6])
def test_an_oversized_message_is_cut_short_and_the_next_is_read(size_bytes):
    paho = Encoder(is_v5=True)
    stream = paho.publish("a", bytes(size_bytes))[0] + paho.publish("b", b"fine")[0]
    _, (first, second) = read_in_chunks(stream, 50_000)
    assert 20_000 < len(first.payload) < 200_000 and first.packet_id == b"\x00\x01"
    assert second == Message("b", b"fine", packet_id=b"\x00\x02")


@given(st.binary(max_size=200))
def test_arbitrary_bytes_at_worst_end_the_connection(stream):
    wire, _ = read_in_chunks(stream, 7)
    assert wire.ended is None or "not MQTT" in wire.ended
    with suppress(BlockingIOError):
        assert len(wire.recv(999)) <= len(stream)


def test_a_topic_that_runs_past_its_packet_is_not_read_from_the_next():
    wire, found = read_in_chunks(
        b"\x32\x03\x00\x05a" + Encoder(False).publish("b", b"")[0], 99, False
    )
    assert found == [] and "not MQTT" in wire.ended


def test_only_this_connection_s_messages_are_acknowledged():
    sock, message = ScriptedSocket(), Message("t", b"", False, b"02", 2)
    wire = Wire(sock, 2, True, 1000)
    others = structs.replace(message, connection=1), structs.replace(message, packet_id=b"")
    wire.acknowledge([*others, message])
    wire.flush()
    assert sock.sent == b"\x40\x0202"


@pytest.mark.parametrize("size_bytes", [0, 100, 5000])
def test_a_backlog_comes_whole_and_in_order_in_reads_of_a_bounded_size(size_bytes):
    packet = Encoder(is_v5=True).publish("t", b"12345678" + bytes(size_bytes))[0]
    numbers = [b"%08d" % number for number in range(1_000_000 // len(packet))]
    stream = io.BytesIO(b"".join(packet.replace(b"12345678", number) for number in numbers))
    wire, reads = Wire(SimpleNamespace(recv=stream.read), 0, True, 20_000), []
    while not wire.ended:
        reads.append(wire.read())
        assert wire.has_more == (wire.ended is None)
    assert [message.payload[:8] for read in reads for message in read] == numbers
    assert max(map(len, reads)) <= min(210_000 // len(packet), 4096)
