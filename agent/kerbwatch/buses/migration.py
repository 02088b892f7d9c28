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
    """Version 1 kept the detectors' states by position, and did not say what a bus was doing."""
    if vehicle[6] is None:
        return vehicle
    labels, route_version, followed_s, cutter, trip, excursion, joined = vehicle[6]
    states = {"off_route": [cutter[0], excursion]}
    activity = "in_service" if trip else "laying_over"
    if trip:
        started_s, holdup, off_path, strip, finished, explained = trip
        states |= {"delay": [*holdup, off_path], "trip": [strip, finished]}
        trip = [started_s, states, explained]
    elif excursion:
        trip = [excursion[1], states]
    return [*vehicle[:6], [labels, route_version, followed_s, cutter, trip, joined, activity]]
