"""Find the source that a message belongs to, and decode it."""

from collections.abc import Sequence
from functools import lru_cache
from zoneinfo import ZoneInfo

from msgspec import Struct
from paho.mqtt.client import topic_matches_sub

from kerbwatch.errors import printable
from kerbwatch.formats import native
from kerbwatch.formats.source import Source
from kerbwatch.readings import Reading

MAX_PAYLOAD_BYTES = 1 << 20


class Rejection(Struct, frozen=True):
    """Why a message, or part of one, was not read. Every field is safe to store and to log."""

    cause: str  # One of a few fixed words, such as "not_json": logs are limited per cause.
    reason: str  # A bounded sentence.
    topic: str  # Bounded, and without names that must not be kept.
    excerpt: str | None = None  # The payload's start, where the format holds nothing private.


class Decoded(Struct, frozen=True, gc=False):
    source: str  # The `topic` of the source that matched.
    readings: list[Reading]
    rejection: Rejection | None = None  # One bad item in a list doesn't lose the good ones.


class Router:
    def __init__(self, sources: Sequence[Source], zone: ZoneInfo) -> None:
        self._sources = sources
        self._zone = zone
        self._match = lru_cache(4096)(self._find)

    def _find(self, topic: str) -> Source | None:
        return next((s for s in self._sources if topic_matches_sub(s.topic, topic)), None)

    def decode(self, topic: str, payload: bytes, received_s: float | None) -> Decoded | None:
        """Read a message, or return None if no source matches. It never raises.

        `received_s` is the wall clock at arrival, or None for a retained message of unknown age.
        """
        source = self._match(topic)
        if source is None:
            return None
        if len(payload) > MAX_PAYLOAD_BYTES:
            rejection = Rejection("too_large", "The payload is over 1 MiB.", printable(topic))
            return Decoded(source.topic, [], rejection)
        try:
            return Decoded(source.topic, native.read(source.format, payload, self._zone))
        except (ValueError, OverflowError, RecursionError) as error:
            rejection = Rejection("bad_field", printable(str(error)), printable(topic))
            return Decoded(source.topic, [], rejection)

    def changed_state(self) -> bytes | None:
        """Return what the decoders must remember across a restart, if it has changed."""
        return None

    def restore(self, state: bytes) -> None: ...
