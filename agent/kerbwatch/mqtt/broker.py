"""A broker's settings."""

import re
import ssl
from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from kerbwatch.core import topics
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.mqtt.endpoint import Endpoint

DOTS_REMEDY = "if it allows no dot in a topic, set `escape_dots`"


class Broker(Endpoint, frozen=True, kw_only=True):
    PORTS: ClassVar = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
    TLS_SCHEMES: ClassVar = ("mqtts", "wss")
    BAD_URL: ClassVar = "not a broker's address. Write mqtt://HOST:PORT, or mqtts, ws or wss."

    client_id: str | None = None
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive_s: Annotated[int, Meta(ge=1, le=3600)] = 60
    max_packet_bytes: Annotated[int, Meta(ge=1024, le=268_435_455)] = 131_072
    alpn: str | None = None
    escape_dots: bool = False  # RabbitMQ makes a level of a dot, and NATS 2.9 hangs up on one.

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.uses_websockets and self.parts.path not in ("", "/"):
            raise BadKey("url", self.BAD_URL)
        if self.alpn is not None and not self.uses_tls:
            raise BadKey("alpn", "this needs TLS. Start the url with mqtts:// or wss://.")
        if self.alpn is not None and not re.fullmatch(r"[!-~]{1,255}", self.alpn):
            raise BadKey("alpn", "not a protocol's name. Write one such as mqtt.")

    @property
    def uses_websockets(self) -> bool:
        return self.parts.scheme in ("ws", "wss")

    def spell(self, topic: str) -> str:
        """Return a topic or filter as it is sent to this broker."""
        return topics.escape_dots(topic) if self.escape_dots else topic

    def sends_dots(self, topic: str) -> bool:
        """Whether `escape_dots` is off, and would change this topic."""
        return self.spell(topic) != topics.escape_dots(topic)

    def tls_context(self) -> ssl.SSLContext | None:
        context = super().tls_context()
        if context and self.alpn:
            context.set_alpn_protocols([self.alpn])
        return context
