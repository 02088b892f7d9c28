import socket
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kerbwatch.mqtt.wire import Message, Wire

SUBACK = b"\x90\x03\x00\x01\x01"


def length(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + length(number >> 7)


def publish(message, is_v5, properties=b"\x03\x00\x04json"):
    topic = message.topic.encode()
    body = len(topic).to_bytes(2) + topic + message.packet_id
    body += (length(len(properties)) + properties if is_v5 else b"") + message.payload
    return bytes([0x30 | 2 * bool(message.packet_id) | message.retained]) + length(len(body)) + body


def read_in_chunks(stream, chunk_bytes, is_v5=True):
    near, far = socket.socketpair()
    with near, far:
        near.setblocking(False)
        wire, messages = Wire(near, 0, is_v5, max_payload_bytes=1000), []
        for start in range(0, len(stream), chunk_bytes):
            far.sendall(stream[start : start + chunk_bytes])
            messages += wire.read()
        return wire, messages


MESSAGES = st.builds(
    Message,
    st.text(max_size=9),
    st.binary(max_size=300),
    st.booleans(),
    st.sampled_from([b"", b"ab"]),
)


@given(st.lists(MESSAGES, max_size=6), st.integers(1, 400), st.booleans())
def test_messages_come_out_whole_however_the_stream_is_cut(messages, chunk_bytes, is_v5):
    stream = b"".join(publish(message, is_v5) + SUBACK for message in messages)
    wire, found = read_in_chunks(stream, chunk_bytes, is_v5)
    assert found == messages and wire.pending() == len(SUBACK) * len(messages)


def test_an_oversized_message_is_cut_short_and_the_next_is_read():
    big, small = Message("a", bytes(900_000), packet_id=b"01"), Message("b", b"fine")
    _, (first, second) = read_in_chunks(publish(big, True) + publish(small, True), 50_000)
    assert 1000 < len(first.payload) < 200_000 and first.packet_id == b"01" and second == small


@given(st.binary(max_size=200))
def test_arbitrary_bytes_at_worst_end_the_connection(stream):
    wire, _ = read_in_chunks(stream, 7)
    assert wire.ended is None or "not MQTT" in wire.ended
    with suppress(BlockingIOError):
        assert len(wire.recv(999)) <= len(stream)


def test_only_this_connection_s_messages_are_acknowledged():
    near, far = socket.socketpair()
    with near, far:
        wire = Wire(near, 2, True, 1000)
        wire.acknowledge(Message("t", b"", False, *m) for m in [(b"01", 1), (b"", 2), (b"02", 2)])
        wire.flush()
        far.setblocking(False)
        assert far.recv(99) == b"\x40\x0202"
        with pytest.raises(BlockingIOError):
            far.recv(99)
