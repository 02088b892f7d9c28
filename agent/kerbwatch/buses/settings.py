"""The `buses` section of the config."""

from typing import Annotated

from msgspec import Meta, Struct


class BusSettings(Struct, frozen=True, kw_only=True):
    delay_s: Annotated[float, Meta(ge=60, le=7200)] = 300.0
    off_route_m: Annotated[float, Meta(ge=150, le=10_000)] = 250.0
    off_route_s: Annotated[float, Meta(ge=10, le=3600)] = 50.0
    trip_checks: Annotated[int, Meta(ge=1, le=100)] = 3
    fault_after_s: Annotated[float, Meta(ge=30, le=86_400)] = 300.0
