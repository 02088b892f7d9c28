"""Stand between paho and its socket: buffer both ways, and lift incoming messages out.

paho holds a whole packet in memory however large it is, and spends longer on reading one than
kerbwatch does on storing and scoring it. So PUBLISH packets are split off here, cut to a bounded
size, and acknowledged from here. paho sees every other packet, and does the rest of the protocol.
A PUBACK's reason code is taken off first: brokers send codes that paho would hang up on.
"""

import ssl
from collections.abc import Iterable
from typing import Any

from msgspec import Struct, structs
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

CHUNK_BYTES = 64 << 10
READ_CHUNKS, READ_MESSAGES = 3, 2000  # A read ends with the chunk that reaches either.
_PUBACK_START, _PINGREQ = b"\x40\x02", b"\xc0\x00"
_PUBLISH, _PUBACK, _PINGRESP = 3, 4, 13
_MAX_HEADER_BYTES = 1 << 17  # A topic, and the properties that may follow it.
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Message(Struct, frozen=True, gc=False):
    topic: str
    payload: bytes  # Cut short, though still over the limit, if it was far too large.
    retained: bool = False  # The broker kept it from before the subscription: its age is unknown.
    packet_id: bytes = b""  # Empty at QoS 0.
    connection: int = 0  # Which of its link's connections it came on.
    is_copy: bool = False  # Of the one before, for another subscription. Only acknowledge it.


class Wire:
    """A socket as paho uses one. Nothing moves until `read` or `flush` is called."""

    def __init__(self, sock: Any, connection: int, is_v5: bool, max_payload_bytes: int) -> None:
        self._sock = sock
        self._connection = connection
        self._is_v5 = is_v5
        self._max_packet_bytes = max_payload_bytes + _MAX_HEADER_BYTES
        self._incoming = bytearray()
        self._to_skip = 0
        self._for_paho = bytearray()
        self._outgoing = bytearray()
        self._last: tuple[Message, list[bytes]] | None = None  # With its copies' properties.
        self._marks_copies = False
        self.puback_codes: dict[int, int] = {}  # By packet id, until the connection takes them.
        self.pings_sent = 0
        self.pings_answered = 0
        self.has_more = False  # TLS and WebSockets can hold bytes that `select` doesn't see.
        self.ended: str | None = None  # Why nothing more can be read.

    def fileno(self) -> int:
        return self._sock.fileno()

    def setblocking(self, flag: bool) -> None:
        self._sock.setblocking(flag)

    def close(self) -> None:
        self.flush()
        self.ended = self.ended or "closed"
        self._sock.close()

    def recv(self, size: int) -> bytes:
        if not self._for_paho:
            raise BlockingIOError
        content = bytes(self._for_paho[:size])
        del self._for_paho[:size]
        return content

    def send(self, packet: bytes) -> int:
        self.pings_sent += packet == _PINGREQ
        self._outgoing += packet
        return len(packet)

    def pending(self) -> int:
        return len(self._for_paho)

    @property
    def wants_write(self) -> bool:
        return bool(self._outgoing)

    def ping(self) -> None:
        self.send(_PINGREQ)

    def acknowledge(self, messages: Iterable[Message]) -> None:
        """Acknowledge those that came on this connection. The broker repeats the others."""
        ours = self._connection
        ids = [m.packet_id for m in messages if m.packet_id and m.connection == ours]
        self._outgoing += _PUBACK_START.join([b"", *ids])

    def flush(self) -> None:
        try:
            while self._outgoing and (sent := self._sock.send(self._outgoing[:CHUNK_BYTES])):
                del self._outgoing[:sent]
        except _WOULD_BLOCK:
            pass
        except OSError as error:
            self.ended = self.ended or error.strerror or "the connection broke"
            self._outgoing.clear()

    def read(self, marks_copies: bool = False) -> list[Message]:
        """Take what has arrived, up to a limit, and return its whole messages."""
        self._marks_copies = marks_copies
        messages: list[Message] = []
        try:
            for _ in range(READ_CHUNKS):
                self.has_more = self._receive()
                self._split(messages)
                if not self.has_more or len(messages) >= READ_MESSAGES:
                    break
        except (ValueError, IndexError):
            self.ended = "what came is not MQTT (check the url's scheme and port)"
        return messages

    def _receive(self) -> bool:
        """Take in up to a chunk, which TLS hands over in pieces. Return whether it was full."""
        received = 0
        try:
            while received < CHUNK_BYTES:
                piece = self._sock.recv(CHUNK_BYTES)
                if not piece:
                    self.ended = "the broker closed the connection"
                    break
                received += len(piece)
                skipped = min(self._to_skip, len(piece))
                self._to_skip -= skipped
                self._incoming += piece[skipped:]
        except _WOULD_BLOCK:
            pass
        except OSError as error:
            self.ended = error.strerror or "the connection broke"
        return received >= CHUNK_BYTES

    def _split(self, messages: list[Message]) -> None:
        """Every message passes through this loop, which therefore calls as little as it can."""
        content = bytes(self._incoming)
        start, size, most = 0, len(content), self._max_packet_bytes
        while start + 1 < size:
            first = content[start]
            length, body = content[start + 1], start + 2
            if length > 127:
                try:
                    length, body = _read_length(content, start + 1)
                except IndexError:
                    break
            end = body + (length if length < most else most)
            if end > size:
                break
            if first >> 4 == _PUBLISH:
                topic_end = body + 2 + 256 * content[body] + content[body + 1]
                at = properties = topic_end + 2 if first & 6 else topic_end
                if self._is_v5:
                    at = sum(_read_length(content, at)) if content[at] else at + 1
                if at > end:
                    raise ValueError
                topic = content[body + 2 : topic_end].decode("utf-8", "replace")
                packet_id, retained = content[topic_end:properties], first & 1 == 1
                message = Message(topic, content[at:end], retained, packet_id, self._connection)
                if self._marks_copies:
                    message = self._mark(message, content[properties:at])
                messages.append(message)
            elif length > most:
                raise ValueError
            else:
                self._pass_to_paho(content[start:end], body - start)
            start = body + length
        if start > size:
            self._to_skip = start - size
        del self._incoming[:start]

    def _pass_to_paho(self, packet: bytes, body: int) -> None:
        if packet[0] >> 4 == _PUBACK and len(packet) > body + 2:
            packet_id = packet[body : body + 2]
            self.puback_codes[int.from_bytes(packet_id)] = packet[body + 2]
            packet = _PUBACK_START + packet_id
        self.pings_answered += packet[0] >> 4 == _PINGRESP
        self._for_paho += packet

    def _mark(self, message: Message, properties: bytes) -> Message:
        """A copy follows its original, under other subscription ids. A true repeat shares one."""
        if self._last and not message.retained:
            last, seen = self._last
            if (last.topic, last.payload, last.retained) == (message.topic, message.payload, False):
                ids = _subscription_ids(properties)
                if not any(ids & _subscription_ids(each) for each in seen):
                    seen.append(properties)
                    return structs.replace(message, is_copy=True)
        self._last = message, [properties]
        return message


def _subscription_ids(properties: bytes) -> set[int]:
    """0 stands for a subscription without an id."""
    try:
        read, _ = Properties(PacketTypes.PUBLISH).unpack(properties)
    except Exception:  # They are the sender's, and paho raises many kinds.
        return {0}
    return set(getattr(read, "SubscriptionIdentifier", [0]))


def _read_length(content: bytes, at: int) -> tuple[int, int]:
    """Return MQTT's variable-length integer, and where it ends."""
    value = 0
    for place in range(4):
        value |= (content[at + place] & 127) << (7 * place)
        if content[at + place] < 128:
            return value, at + place + 1
    raise ValueError
