"""One paho client's connection to a broker, from dialling to its end. It never blocks."""

import socket
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from kerbwatch.core.times import DAY_S
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.endpoint import explain_failure
from kerbwatch.mqtt.wire import Message, Wire

RECEIVE_MAXIMUM = 4000
SESSION_EXPIRY_S = 30 * DAY_S
PUBLISH_WINDOW = 20
DIAL_TIMEOUT_S = 15.0
V5_ANSWER_S = 4.0
_UNSUPPORTED_PROTOCOL = 132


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
    """A QoS 1 publish, and what became of it. One that was `lost` may or may not have arrived."""

    topic: str
    payload: bytes
    retain: bool = False
    content_type: str | None = None
    outcome: Literal["waiting", "accepted", "refused", "lost"] = "waiting"
    reason: str = ""

    @property
    def size(self) -> int:
        """The packet's length in bytes, at most."""
        return len(self.topic.encode()) + len(self.payload) + len(self.content_type or "") + 14


class _WiredClient(Client):
    make_wire: Any

    def _create_socket(self) -> Any:
        return self.make_wire(super()._create_socket())

    def _create_socket_connection(self) -> Any:
        sock = super()._create_socket_connection()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock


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
        now_s: float,
    ) -> None:
        self.is_v5 = protocol != "3.1.1"
        self._is_first_try_at_v5 = protocol == "try 5"
        self._is_answered = False
        self.started_s = now_s
        self.accepted = False  # The broker has let us in.
        self.ready = False  # And has answered the subscriptions.
        self.ended: str | None = None
        self.hung_up = False  # It was the other end that ended it.
        self.may_not_speak_v5: Literal["said so", "gave no answer"] | None = None
        self.refused_subscriptions: list[str] = []
        self.max_packet_bytes = broker.max_packet_bytes
        self.window = PUBLISH_WINDOW
        self.largest_bytes = 0  # Of the publishes that the broker has answered.
        self.wire: Wire | None = None  # Set once the dialling thread has handed over.
        self._broker, self._role, self._number = broker, role, number
        self._dialled: Wire | None = None
        self._subscribing: dict[int, Sequence[str]] = {}
        self._queued: deque[Receipt] = deque()
        self._in_flight: dict[int, Receipt] = {}
        self._now_s = self._progress_s = now_s
        self._client = self._make_client()
        # Resolving a name and shaking hands both block, and the first has no time limit.
        self.dialler = threading.Thread(target=self._dial, name="dial", daemon=True)
        self.dialler.start()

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
        messages = [] if paused else self.wire.read()
        try:
            while self.wire.pending() and not self.ended and self._client.socket():
                self._client.loop_read()
        except (ValueError, KeyError, IndexError, TypeError) as error:
            self.ended = f"the broker's answer can't be read ({type(error).__name__})"
        if self.wire.ended not in (None, "closed"):
            self.ended, self.hung_up = self.ended or self.wire.ended, True
        self._client.loop_misc()
        if not self.ready and now_s - self._progress_s > self._patience_s():
            self.ended = self.ended or "the broker did not answer"
        if self.ended and not self._is_answered:
            self.may_not_speak_v5 = "gave no answer"
        if self._in_flight and now_s - self._progress_s > 1.5 * self._broker.keepalive_s:
            self.ended = self.ended or "the broker stopped acknowledging"
        return messages

    def publish(self, receipt: Receipt) -> None:
        self._queued.append(receipt)

    def write(self) -> None:
        """Send what the window and the socket allow."""
        if self.wire is None or self.ended:
            return
        while self._queued and len(self._in_flight) < self.window:
            receipt = self._queued.popleft()
            content_type = receipt.content_type if self.is_v5 else None
            properties = _content_type(content_type) if content_type else None
            if not self._in_flight:
                self._progress_s = self._now_s
            sent = self._client.publish(
                receipt.topic, receipt.payload, 1, receipt.retain, properties
            )
            self._in_flight[sent.mid] = receipt
        self._client.loop_write()
        self.wire.flush()

    def resubscribe(self, role: Role) -> None:
        before, self._role = self._role, role
        dropped = dict.fromkeys((*before.subscriptions, *role.stale_subscriptions))
        if self.accepted and not self.ended:
            self._subscribe(
                [topic for topic in role.subscriptions if topic not in before.subscriptions],
                [topic for topic in dropped if topic not in role.subscriptions],
            )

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

    def _patience_s(self) -> float:
        if self._is_first_try_at_v5 and not self._is_answered:
            return V5_ANSWER_S  # Some 3.1.1 brokers misread the packet, and wait for more of it.
        return min(4 * DIAL_TIMEOUT_S, max(5, 2 * self._broker.keepalive_s))

    def _make_client(self) -> Client:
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
        client.connect_timeout = DIAL_TIMEOUT_S
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_publish
        client.on_disconnect = self._on_disconnect
        if role.will:
            client.will_set(*role.will, qos=1, retain=True)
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

    def _subscribe(self, wanted: Sequence[str], unwanted: Sequence[str]) -> None:
        if unwanted:
            self._client.unsubscribe(list(unwanted))
        if wanted:
            _, packet_id = self._client.subscribe([(topic, 1) for topic in wanted])
            self._subscribing[packet_id or 0] = wanted
        self.refused_subscriptions = [t for t in self.refused_subscriptions if t not in unwanted]

    def _on_connect(self, _: Client, __: Any, ___: Any, code: ReasonCode, offer: Any) -> None:
        self._is_answered = True
        if code.is_failure:
            self.ended = f"the broker refused the connection: {str(code).lower()}"
            if code.value == _UNSUPPORTED_PROTOCOL:
                self.may_not_speak_v5 = "said so"
            return
        self.accepted = True
        self.window = min(self.window, getattr(offer, "ReceiveMaximum", self.window))
        offered_bytes = getattr(offer, "MaximumPacketSize", self.max_packet_bytes)
        self.max_packet_bytes = min(self.max_packet_bytes, offered_bytes)
        self._subscribe(self._role.subscriptions, self._role.stale_subscriptions)
        self.ready = not self._subscribing

    def _on_subscribe(
        self, _: Client, __: Any, packet_id: int, codes: list[ReasonCode], ___: Any
    ) -> None:
        answers = zip(self._subscribing.pop(packet_id, ()), codes, strict=False)
        self.refused_subscriptions += [topic for topic, code in answers if code.is_failure]
        self.ready = True

    def _on_publish(self, _: Client, __: Any, packet_id: int, code: ReasonCode, ___: Any) -> None:
        if packet_id == next(iter(self._in_flight), None):  # Later ones excuse no missing one.
            self._progress_s = self._now_s
        if receipt := self._in_flight.pop(packet_id, None):
            receipt.outcome = "refused" if code.is_failure else "accepted"
            receipt.reason = str(code).lower()
            self.largest_bytes = max(self.largest_bytes, receipt.size)

    def _on_disconnect(self, _: Client, __: Any, flags: Any, code: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self.hung_up = True
            self.ended = self.ended or f"the broker ended the connection: {str(code).lower()}"
        self.ended = self.ended or str(code).lower()
