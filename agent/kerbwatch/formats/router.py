"""Find the source that a message belongs to, and decode it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from zoneinfo import ZoneInfo

from msgspec import Struct, msgpack
from paho.mqtt.client import topic_matches_sub

from kerbwatch.core import topics
from kerbwatch.core.errors import printable
from kerbwatch.core.readings import Reading
from kerbwatch.core.times import time_zone
from kerbwatch.formats import compression
from kerbwatch.formats.catalog import FORMATS
from kerbwatch.formats.devices import native
from kerbwatch.formats.memory import Memory
from kerbwatch.formats.message import Channel, DeviceMessage
from kerbwatch.formats.names import Names
from kerbwatch.formats.rejection import Rejection, excerpt
from kerbwatch.formats.source import Source
from kerbwatch.formats.values import MAX_PAYLOAD_BYTES, Unreadable

__all__ = ["MAX_PAYLOAD_BYTES", "Decoded", "Rejection", "Router"]

_MAX_CACHED_TOPIC_CHARS = 200


class Decoded(Struct, frozen=True, gc=False):
    source: str  # The `name` of the source that matched.
    readings: list[Reading]
    rejection: Rejection | None = None  # One bad item in a list doesn't lose the good ones.
    skipped: str | None = None  # Why a sound message, or part of one, gave no reading.


class _Route:
    def __init__(self, source: Source, zone: ZoneInfo, memory: Memory) -> None:
        self.name = source.name
        self.format = FORMATS[source.format]
        self.channel = Channel(
            source,
            time_zone(source.timezone or self.format.timezone or zone.key),
            Names(source.names) if source.names else None,
            memory,
        )
        self.read = self.format.load().read
        self.read_quickly = native.quick_reader(self.channel)
        self._filters = [topics.unshared(each) for each in source.filters]

    def matches(self, topic: str) -> bool:
        return any(topic_matches_sub(each, topic) for each in self._filters)


class Router:
    def __init__(self, sources: Sequence[Source], zone: ZoneInfo) -> None:
        self._memory = Memory()
        self._routes = [_Route(source, zone, self._memory) for source in sources]
        self._all_names = Names({k: v for source in sources for k, v in source.names.items()})
        self._find_cached = lru_cache(4096)(self._find)

    def decode(
        self, topic: str, payload: bytes, received_s: float | None, is_queued: bool = False
    ) -> Decoded | None:
        """Read a message, or return None if no source matches. It never raises.

        `received_s` is the wall clock at arrival, or None for a retained message of unknown age.
        """
        route = self._route_of(topic)
        if route is None:
            return None
        if route.read_quickly and (readings := route.read_quickly([payload])):
            return Decoded(route.name, readings)
        message = DeviceMessage(route.channel, topic, payload, received_s, is_queued)
        results = message.item
        with results:
            _read(route, message)
        if results.first_failure is None:
            return Decoded(route.name, results.readings, None, results.skipped)
        cause, reason = results.first_failure
        if results.failures > 1:
            reason += f" {results.failures:,} items of the message are unreadable."
        shown = self._safe_topic(route, topic)
        rejection = Rejection(cause, printable(reason, 300), shown, excerpt(message.payload))
        return Decoded(route.name, results.readings, rejection, results.skipped)

    def decode_usual(self, topics: Iterable[str], payloads: Sequence[bytes]) -> Decoded | None:
        """Read many messages at once, if all are one source's and each is its usual payload."""
        routes = set(map(self._route_of, topics))
        route = routes.pop() if len(routes) == 1 else None
        if route and route.read_quickly and (readings := route.read_quickly(payloads)):
            return Decoded(route.name, readings)
        return None

    def changed_state(self) -> bytes | None:
        """Return what the decoders must remember across a restart, if it has changed."""
        if not self._memory.changed:
            return None
        self._memory.changed = False
        return msgpack.encode(self._memory)

    def restore(self, state: bytes) -> None:
        """Take up `changed_state`'s bytes. Damaged ones are dropped: devices will say it again."""
        with suppress(ValueError):
            self._memory = msgpack.decode(state, type=Memory)
        for route in self._routes:
            route.channel.memory = self._memory

    def _route_of(self, topic: str) -> _Route | None:
        return (self._find_cached if len(topic) <= _MAX_CACHED_TOPIC_CHARS else self._find)(topic)

    def _find(self, topic: str) -> _Route | None:
        return next((route for route in self._routes if route.matches(topic)), None)

    def _safe_topic(self, route: _Route, topic: str) -> str:
        source = route.channel.source
        if source.template or route.format.topic_is_private:
            return printable(route.name)  # The topic may hold the id replaced, or a user's name.
        return printable(self._all_names.hide(topic[:1000]))


def _read(route: _Route, message: DeviceMessage) -> None:
    message.payload = compression.plain(message.payload)
    try:
        with message.item:
            route.read(message)
    except Exception as error:  # A message that stopped the daemon would return at every restart.
        reason = f"The decoder failed with {type(error).__name__}. Please report this."
        raise Unreadable("decoder_error", reason) from None
