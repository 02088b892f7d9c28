"""Bring a vehicle's stored state from an earlier layout to today's."""

from typing import Any

import msgspec

from kerbwatch.core.state import pack
from kerbwatch.core.versions import refuse_newer

VERSION = 2


def migrated(piece: bytes, version: int) -> bytes:
    refuse_newer("The buses' stored state", version, VERSION)
    return pack(_from_version_1(msgspec.msgpack.decode(piece))) if version == 1 else piece


def _from_version_1(vehicle: list[Any]) -> list[Any]:
    """Version 1 kept the detectors' states by position in the trip."""
    run = vehicle[6]
    if run is not None and run[4] is not None:
        started_s, holdup, off_path, strip, finished, explained = run[4]
        run[4] = [started_s, {"delay": [*holdup, off_path], "trip": [strip, finished]}, explained]
    return vehicle
