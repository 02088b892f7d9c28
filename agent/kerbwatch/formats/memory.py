"""What the decoders must remember across a restart. It is bounded, and rarely changes."""

from msgspec import Struct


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
    changed: bool = False
