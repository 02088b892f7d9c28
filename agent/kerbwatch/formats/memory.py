"""What the decoders must remember across a restart. It is bounded, and rarely changes."""

import hashlib

from msgspec import Struct

MAX_SENSORS = 4000


class RepeatedHour(Struct, array_like=True):
    """How far one sender has got through the hour that a clock change repeats."""

    latest_s: float  # Its furthest time on the first pass.
    received_s: float | None
    second_pass: bool = False


class EdgeNode(Struct):
    """What a Sparkplug node's births said."""

    birth_sequence: int | None = None
    # Device (or none, for the node itself) -> alias -> the metric's name and data type.
    metrics: dict[str, dict[int, tuple[str, int]]] = {}


class Memory(Struct):
    repeated_hours: dict[str, RepeatedHour] = {}
    edge_nodes: dict[str, EdgeNode] = {}
    # A device's key -> the sensors that it has reported for, which go offline with it.
    sensors: dict[str, list[str]] = {}
    changed: bool = False

    def attach(self, sensor: str, *device_ids: str) -> None:
        """Note that a device reports for a sensor. Its ids run from the outermost inward."""
        device = _device_key(device_ids)
        if sensor not in self.sensors.get(device, ()):
            while sum(map(len, self.sensors.values())) >= MAX_SENSORS:
                del self.sensors[next(iter(self.sensors))]
            self.sensors.setdefault(device, []).append(sensor)
            self.changed = True

    def sensors_of(self, *device_ids: str) -> list[str]:
        """Return the sensors of a device, and of those within it."""
        device = _device_key(device_ids)
        return [s for key, held in self.sensors.items() if key.startswith(device) for s in held]


def stand_in(*ids: str) -> str:
    """Stand for ids in the store, as they may be serial numbers."""
    return hashlib.sha256("/".join(ids).encode(errors="replace")).hexdigest()[:16]


def _device_key(ids: tuple[str, ...]) -> str:
    return "".join(map(stand_in, ids))
