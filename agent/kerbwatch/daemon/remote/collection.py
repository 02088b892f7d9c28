"""Answer the signed requests of `refit`.

Invariants:
- Only the latest request is held, one answer is in flight at most, and none is sent unasked.
- Nothing is answered while an alert waits in the outbox.
- A broker that refuses the answers does not make the gateway degraded.
"""

import logging
import secrets
from collections.abc import Callable, Sequence
from math import inf

import msgspec

from kerbwatch.collection import messages as wire
from kerbwatch.collection.replies import reply_to
from kerbwatch.core import topics
from kerbwatch.daemon.service import Host
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.wire import Message
from kerbwatch.releases.release import Refusal
from kerbwatch.releases.signing import sealed_id, unseal
from kerbwatch.store.outbox import UPSTREAM

PAUSE_S = 0.2  # After a request that was not obeyed, so that a flood of them costs little.
_MAX_REQUEST_BYTES = 4096
_ENVELOPE_BYTES = 500  # An answer's topic, its other members and MQTT's own fields.

log = logging.getLogger(__name__)


class CollectionService:
    def __init__(self, gateway: str, trusted_keys: Callable[[], Sequence[str]]) -> None:
        self.topic = topics.collection_request(gateway)
        self.refused = ""  # The request whose answer the broker refused, if the last one's was.
        self._gateway, self._trusted_keys = gateway, trusted_keys
        self._challenge = _new_challenge()
        self._sealed = b""
        self._sent: tuple[str, Receipt] | None = None
        self._next_s = -inf

    def work(self, host: Host, messages: list[Message], now_s: float) -> None:
        for message in messages:
            if message.topic == self.topic and len(message.payload) <= _MAX_REQUEST_BYTES:
                self._sealed = message.payload
        if self._sent and self._sent[1].outcome != "waiting":
            self._note_outcome(*self._sent)
            self._sent = None
        transaction = host.ingest.transaction
        if not self._sealed or self._sent or now_s < self._next_s or transaction is None:
            return
        outbox, episodes = transaction.store.outbox, transaction.journalled.pipeline.episodes
        if outbox.pending[UPSTREAM] or episodes.has_news:
            return
        sealed, self._sealed = self._sealed, b""
        reply: wire.Reply = wire.Stale()
        try:
            request = self._admit(sealed)
            if request.challenge == self._challenge:
                self._challenge = _new_challenge()
                room = min(request.max_bytes, host.upstream.max_packet_bytes, wire.MAX_ANSWER_BYTES)
                db, models = transaction.store.db, host.setup.config.models
                reply = reply_to(request.question, db, models, room - _ENVELOPE_BYTES)
        except (Refusal, OSError, ValueError, TypeError) as error:  # The last two: a garbled row.
            reply = wire.Refused(str(error)[:300])
            log.warning("Refused a request for readings. %s", error, extra={"cause": self.topic})
        if isinstance(reply, wire.Stale | wire.Refused):
            self._next_s = now_s + PAUSE_S
        answer = wire.Answer(wire.FORMAT_VERSION, sealed_id(sealed), self._challenge, reply)
        topic, payload = topics.collection_answer(self._gateway), msgspec.msgpack.encode(answer)
        self._sent = answer.request, host.upstream.publish(topic, payload)

    def _admit(self, sealed: bytes) -> wire.Request:
        body = unseal(sealed, self._trusted_keys())
        if body is None:
            raise Refusal("The request is not signed by a key that this gateway trusts.")
        request = wire.parse_request(body)
        if request.gateway != self._gateway:
            raise Refusal("The request is addressed to another gateway.")
        return request

    def _note_outcome(self, request: str, receipt: Receipt) -> None:
        self.refused = request if receipt.outcome == "refused" else ""
        if self.refused:
            log.warning(
                "The upstream broker does not take %s (%s), so `refit` gets no readings. Check "
                "its ACL.",
                receipt.topic,
                receipt.reason,
                extra={"cause": receipt.topic},
            )


def _new_challenge() -> str:
    return secrets.token_urlsafe(12)
