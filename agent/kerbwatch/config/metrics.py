"""The `metrics` part of a config."""

import ipaddress
from typing import Annotated

from msgspec import Meta, Struct

from kerbwatch.core.typed_yaml import BadKey


class MetricsSettings(Struct, frozen=True, kw_only=True):
    address: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=1, le=65_535)] = 9477
    stuck_after_s: Annotated[float, Meta(ge=2, le=3600)] = 30.0

    def __post_init__(self) -> None:
        try:
            ipaddress.ip_address(self.address)  # Looking up a name could hold up the gateway.
        except ValueError:
            raise BadKey(
                "address",
                "not an IP address. Write 127.0.0.1, or 0.0.0.0 for every network; the port goes "
                "in `port`.",
            ) from None
