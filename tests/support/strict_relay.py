"""A relay in front of mosquitto that applies other brokers' documented limits, under MQTT 5."""

import socket
import threading
from contextlib import suppress

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from kerbwatch_exporters.demo.relay import Relay

HANG_UP = "hang up"


class StrictRelay(Relay):
    """Each rule is off until it is given.

    judge: takes a publish's topic and payload; returns None, HANG_UP or a PUBACK's reason code.
    max_filters: hang up on a SUBSCRIBE with more.
    wildcards_bring_retained: if false, only a topic's own name brings its retained message.
    grants_qos: the most that a subscription is granted.
    announces: the CONNACK's properties, by paho's names.
    """

    def __init__(
        self,
        to_port,
        judge=lambda topic, payload: None,
        max_filters=1000,
        wildcards_bring_retained=True,
        grants_qos=1,
        announces=None,
    ):
        self.judge, self._max_filters, self._grants_qos = judge, max_filters, grants_qos
        self._wildcards_bring_retained, self._announces = wildcards_bring_retained, announces
        self._filters = {}  # By the client's socket: those whose retained messages may yet come.
        self._writing = threading.Lock()
        super().__init__(to_port)

    def _pump(self, source, sink, to_broker):
        with suppress(OSError, EOFError), source.makefile("rb") as stream:
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                first, body = _read_packet(stream)
                apply = self._to_broker if to_broker else self._to_client
                if (body := apply(first, body, source if to_broker else sink, source)) is not None:
                    self._write(sink, first, body)
        for sock in (source, sink):
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)

    def _to_broker(self, first, body, client, source):
        if first >> 4 == PacketTypes.PUBLISH:
            topic, rest = _split_text(body)
            verdict = self.judge(topic, _after_properties(rest[2:] if first & 6 else rest))
            if verdict == HANG_UP:
                raise EOFError
            if verdict:
                return self._write(source, 0x40, rest[:2] + bytes([verdict]))
        if first >> 4 == PacketTypes.SUBSCRIBE:
            rest, body, filters = _after_properties(body[2:]), bytearray(body), []
            while rest:
                text, rest = _split_text(rest)
                filters.append(text)
                body[-len(rest)], rest = min(rest[0], self._grants_qos), rest[1:]
            if len(filters) > self._max_filters:
                raise EOFError
            self._filters.setdefault(client, set()).update(filters)
        return body

    def _to_client(self, first, body, client, source):
        if first >> 4 == PacketTypes.CONNACK and self._announces:
            properties = Properties(PacketTypes.CONNACK)
            for name, value in self._announces.items():
                setattr(properties, name, value)
            return body[:2] + properties.pack()
        if first >> 4 == PacketTypes.PINGRESP:
            self._filters[client] = set()
        if first >> 4 == PacketTypes.PUBLISH and first & 1 and not self._wildcards_bring_retained:
            topic, rest = _split_text(body)
            if topic not in self._filters[client]:
                return self._write(source, 0x40, rest[:2])
        return body

    def _write(self, sock, first, body):
        with self._writing:
            sock.sendall(bytes([first]) + VariableByteIntegers.encode(len(body)) + body)


def _read_packet(stream):
    header = b""
    while len(header) < 2 or header[-1] > 127:
        if not (byte := stream.read(1)):
            raise EOFError
        header += byte
    length, _ = VariableByteIntegers.decode(header[1:])
    if len(body := stream.read(length)) < length:
        raise EOFError
    return header[0], body


def _split_text(content):
    end = 2 + int.from_bytes(content[:2])
    return content[2:end].decode(), content[end:]


def _after_properties(content):
    length, used = VariableByteIntegers.decode(content)
    return content[used + length :]
