"""A broker's settings."""

from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.mqtt.endpoint import Endpoint


class Broker(Endpoint, frozen=True, kw_only=True):
    PORTS: ClassVar = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
    TLS_SCHEMES: ClassVar = ("mqtts", "wss")
    BAD_URL: ClassVar = "not a broker's address. Write mqtt://HOST:PORT, or mqtts, ws or wss."

    client_id: str | None = None
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive_s: Annotated[int, Meta(ge=1, le=3600)] = 60
    max_packet_bytes: Annotated[int, Meta(ge=1024, le=268_435_455)] = 131_072

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.uses_websockets and self.parts.path not in ("", "/"):
            raise BadKey("url", self.BAD_URL)

    @property
    def uses_websockets(self) -> bool:
        return self.parts.scheme in ("ws", "wss")
