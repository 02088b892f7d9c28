"""The `buses` section of the config."""

from msgspec import Struct


class BusSettings(Struct, frozen=True, kw_only=True):
    pass
