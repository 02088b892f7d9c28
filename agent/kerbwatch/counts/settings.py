"""The `counts` section of the config."""

from msgspec import Struct


class CountSettings(Struct, frozen=True, kw_only=True):
    pass
