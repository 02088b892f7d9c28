"""One paho client's connection to a broker, from dialling to its end. It never blocks."""

import struct
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from msgspec import structs
from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import MQTTException, Properties  # type: ignore[attr-defined]
from paho.mqtt.reasoncodes import ReasonCode

from kerbwatch.core import topics
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.endpoint import explain_failure
from kerbwatch.mqtt.limits import SESSION_EXPIRY_S, Limits
from kerbwatch.mqtt.subscriptions import Subscriptions
from kerbwatch.mqtt.wire import Message, Wire

RECEIVE_MAXIMUM = 4000
PUBLISH_WINDOW = 20
DIAL_TIMEOUT_S = 15.0
V5_ANSWER_S = 4.0
_UNSUPPORTED_PROTOCOL = 132
_FIRST_FAILURE_CODE = 128
# What paho raises on a malformed packet. Any other error is a bug, and ends the process.
_UNREADABLE = (ValueError, LookupError, TypeError, AssertionError, struct.error, MQTTException)


@dataclass(frozen=True, kw_only=True)
class Role:
    """What a link is to its broker."""

    client_id: str
    subscriptions: tuple[str, ...] = ()
    stale_subscriptions: tuple[str, ...] = ()  # Those that a kept session may still hold.
    keeps_session: bool = False
    will: tuple[str, bytes] | None = None  # A topic and a payload, retained.
    max_payload_bytes: int = 1 << 20


@dataclass(eq=False, slots=True)
class Receipt:
    """A publish, and what became of it. One that was `lost` may or may not have arrived."""

    topic: str
    payload: bytes
    retain: bool = False
    content_type: str | None = None
    outcome: Literal["waiting", "accepted", "refused", "lost"] = "waiting"
    reason: str = ""
    code: int = 0  # The reason code of a broker's refusal.

    @property
    def size(self) -> int:
        """The packet's length in bytes, at most."""
        return len(self.topic.encode()) + len(self.payload) + len(self.content_type or "") + 14


class _WiredClient(Client):
    make_wire: Any
    broker: Broker

    def _create_socket(self) -> Any:
        return self.make_wire(super()._create_socket())

    def _create_socket_connection(self) -> Any:
        return self.broker.connect(DIAL_TIMEOUT_S)

    def use_keepalive(self, keepalive_s: float) -> None:
        """Before 2.2, paho ignores the broker's figure. Since, it takes even one of 0."""
        self._keepalive = int(keepalive_s)


@cache
def _content_type(name: str) -> Properties:
    properties = Properties(PacketTypes.PUBLISH)
    properties.ContentType = name
    return properties


class Connection:
    def __init__(
        self,
        broker: Broker,
        role: Role,
        number: int,
        protocol: Literal["5", "3.1.1", "try 5"],
        limits: Limits,
        now_s: float,
    ) -> None:
        self.limits = limits  # What is known beforehand, and then what the broker announces.
        self.is_v5 = protocol != "3.1.1"
        self._is_first_try_at_v5 = protocol == "try 5"
        self._is_answered = False
        self.started_s = now_s
        self.accepted = False  # The broker has let us in.
        self.ready = False  # And has answered the subscriptions.
        self.ended: str | None = None
        self.hung_up = False  # It was the other end that ended it.
        self.has_session = False  # The broker still had the last one.
        self.may_not_speak_v5: Literal["said so", "gave no answer"] | None = None
        self.max_packet_bytes = broker.max_packet_bytes
        self.window = PUBLISH_WINDOW
        self.largest_bytes = 0  # Of the publishes that the broker has accepted.
        self.wire: Wire | None = None  # Set once the dialling thread has handed over.
        self._broker, self._role, self._number = broker, role, number
        self._dialled: Wire | None = None
        self._queued: deque[Receipt] = deque()
        self._in_flight: dict[int, Receipt] = {}
        self._awaited_pings: deque[tuple[int, int]] = deque()  # With a QoS 0 publish's id.
        self._now_s = self._progress_s = now_s
        self._expects_copies = self._may_get_copies()  # A session's come along with the CONNACK.
        self._client = self._make_client()
        self.subscriptions = Subscriptions(self._client, self.is_v5)
        # Resolving a name and shaking hands both block, and the first has no time limit.
        self.dialler = threading.Thread(target=self._dial, name="dial", daemon=True)
        self.dialler.start()

    @property
    def is_publishing(self) -> bool:
        return bool(self._in_flight)

    def read(self, now_s: float, paused: bool = False) -> list[Message]:
        """Take what has arrived, and keep the connection's timers."""
        self._now_s = now_s
        if self.wire is None and not self.dialler.is_alive():
            self.wire, self._progress_s = self._dialled, now_s
            self.ended = self.ended or (None if self.wire else "dialling failed")
        if self.ended:
            return []
        if self.wire is None:
            if now_s - self.started_s > 2 * DIAL_TIMEOUT_S:
                self.ended = "the name server or the host did not answer"
            return []
        messages = [] if paused else self.wire.read(self._expects_copies)
        try:
            while self.wire.pending() and not self.ended and self._client.socket():
                self._client.loop_read()
        except _UNREADABLE as error:
            self.ended = f"the broker's answer can't be read ({type(error).__name__})"
        while self._awaited_pings and self._awaited_pings[0][0] <= self.wire.pings_answered:
            self._conclude(self._awaited_pings.popleft()[1], 0)
        if self.wire.ended not in (None, "closed"):
            self.ended, self.hung_up = self.ended or self.wire.ended, True
        self._client.loop_misc()
        if not self.ready and now_s - self._progress_s > self._patience_s():
            self.ended = self.ended or "the broker did not answer"
        if self.ended and not self._is_answered:
            self.may_not_speak_v5 = "gave no answer"
        if self._in_flight and now_s - self._progress_s > 1.5 * self._broker.keepalive_s:
            self.ended = self.ended or "the broker stopped acknowledging"
        if self._broker.escape_dots:
            return [structs.replace(m, topic=topics.unescape_dots(m.topic)) for m in messages]
        return messages

    def publish(self, receipt: Receipt) -> None:
        self._queued.append(receipt)

    def write(self) -> None:
        """Send what the window and the socket allow."""
        if self.wire is None or self.ended:
            return
        qos, sent_at_qos_0 = self.limits.qos, []
        while self._queued and len(self._in_flight) < self.window:
            receipt = self._queued.popleft()
            content_type = receipt.content_type if self.is_v5 else None
            properties = _content_type(content_type) if content_type else None
            if not self._in_flight:
                self._progress_s = self._now_s
            topic = self._broker.spell(receipt.topic)
            retain = receipt.retain and self.limits.retains
            sent = self._client.publish(topic, receipt.payload, qos, retain, properties)
            self._in_flight[sent.mid] = receipt
            if not qos:
                sent_at_qos_0.append(sent.mid)
        self._client.loop_write()
        if sent_at_qos_0:  # No PUBACK will come, but a ping's answer shows that they were read.
            self.wire.ping()
            self._awaited_pings.extend((self.wire.pings_sent, each) for each in sent_at_qos_0)
        self.wire.flush()

    def resubscribe(self, role: Role) -> None:
        self._role = role
        self._expects_copies = self._may_get_copies()
        if self.accepted and not self.ended:
            wanted, stale = (
                [self._broker.spell(each) for each in filters]
                for filters in (role.subscriptions, role.stale_subscriptions)
            )
            self.subscriptions.change(wanted, stale, self.limits)

    def close(self, politely: bool = False) -> None:
        """End the connection. Unless it ends politely, the broker publishes the will."""
        if politely and self.wire and not self.ended:
            self._client.disconnect()
            self._client.loop_write()
        self.ended = self.ended or "closed"
        if self.wire:
            self.wire.close()
        for receipt in (*self._in_flight.values(), *self._queued):
            receipt.outcome, receipt.reason = "lost", self.ended

    def _may_get_copies(self) -> bool:
        return self.is_v5 and bool(topics.overlapping(self._role.subscriptions))

    def _patience_s(self) -> float:
        if self._is_first_try_at_v5 and not self._is_answered:
            return V5_ANSWER_S  # Some 3.1.1 brokers misread the packet, and wait for more of it.
        return min(4 * DIAL_TIMEOUT_S, max(5, 2 * self._broker.keepalive_s))

    def _make_client(self) -> _WiredClient:
        broker, role = self._broker, self._role
        client = _WiredClient(
            CallbackAPIVersion.VERSION2,
            client_id=broker.client_id or role.client_id,
            clean_session=None if self.is_v5 else not role.keeps_session,
            protocol=MQTTv5 if self.is_v5 else MQTTv311,
            transport="websockets" if broker.uses_websockets else "tcp",
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.make_wire = lambda s: Wire(s, self._number, self.is_v5, role.max_payload_bytes)
        client.broker = broker
        client.connect_timeout = DIAL_TIMEOUT_S
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_publish
        client.on_disconnect = self._on_disconnect
        if role.will:
            topic, payload = role.will
            client.will_set(broker.spell(topic), payload, self.limits.qos, self.limits.retains)
        if broker.uses_websockets:
            query = f"?{broker.parts.query}" if broker.parts.query else ""
            client.ws_set_options(path=(broker.parts.path or "/mqtt") + query)
        return client

    def _dial(self) -> None:
        broker, client = self._broker, self._client
        options: dict[str, Any] = {}
        if self.is_v5:
            properties = Properties(PacketTypes.CONNECT)
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            if self._role.keeps_session:
                properties.SessionExpiryInterval = SESSION_EXPIRY_S
            options = {"clean_start": not self._role.keeps_session, "properties": properties}
        try:
            if broker.username is not None:
                client.username_pw_set(broker.username, broker.password())
            if context := broker.tls_context():
                client.tls_set_context(context)
            client.connect(broker.host, broker.port, broker.keepalive_s, **options)
        except Exception as error:  # Whatever went wrong, the link tries again.
            self.ended = explain_failure(error, "broker")
            return
        wire: Any = client.socket()
        if self.ended:
            wire.close()
        else:
            self._dialled = wire

    def _on_connect(self, _: Client, __: Any, flags: Any, code: ReasonCode, offer: Any) -> None:
        self._is_answered = True
        if code.is_failure:
            self.ended = f"the broker refused the connection: {str(code).lower()}"
            self.limits = self.limits.after_refusal(code.value)
            if code.value == _UNSUPPORTED_PROTOCOL:
                self.may_not_speak_v5 = "said so"
            return
        self.accepted, self.has_session = True, flags.session_present
        self.limits = limits = Limits.announced(offer)
        self.window = int(min(self.window, limits.window))
        self.max_packet_bytes = int(min(self.max_packet_bytes, limits.packet_bytes))
        self._client.use_keepalive(min(self._broker.keepalive_s, limits.keepalive_s))
        self.resubscribe(self._role)
        self.ready = self.subscriptions.are_answered

    def _on_subscribe(
        self, _: Client, __: Any, packet_id: int, codes: list[ReasonCode], ___: Any
    ) -> None:
        self.subscriptions.take_answer(packet_id, codes)
        self.ready |= self.accepted and self.subscriptions.are_answered

    def _on_publish(self, _: Client, __: Any, packet_id: int, *___: Any) -> None:
        if self.limits.qos and self.wire:  # At QoS 0, paho calls this as it writes.
            self._conclude(packet_id, self.wire.puback_codes.pop(packet_id, 0))

    def _conclude(self, packet_id: int, code: int) -> None:
        if packet_id == next(iter(self._in_flight), None):  # Later ones excuse no missing one.
            self._progress_s = self._now_s
        receipt = self._in_flight.pop(packet_id, None)
        if receipt and code >= _FIRST_FAILURE_CODE:
            receipt.outcome, receipt.code, receipt.reason = "refused", code, _reason(code)
        elif receipt:
            receipt.outcome = "accepted"
            self.largest_bytes = max(self.largest_bytes, receipt.size)

    def _on_disconnect(self, _: Client, __: Any, flags: Any, code: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self.hung_up = True
            self.ended = self.ended or f"the broker ended the connection: {str(code).lower()}"
        self.ended = self.ended or str(code).lower()


def _reason(code: int) -> str:
    for packet_type in (PacketTypes.PUBACK, PacketTypes.DISCONNECT):
        with suppress(KeyError, ValueError):
            return str(ReasonCode(packet_type, identifier=code)).lower()
    return f"reason code {code}"
