"""A fitted sensor, and a group of those that count at the same interval."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from kerbwatch.core.bundle import Arrays
from kerbwatch.counts.constants import DEFAULT_BUDGET


class Sensor(Struct, frozen=True, kw_only=True, omit_defaults=True):
    id: str
    step_s: Annotated[int, Meta(ge=1)]
    edition: str  # Changes when it is fitted again, which discards what a gateway has learnt.
    peak: float  # A count that it seldom exceeds.
    counted: bool = True  # Otherwise it sends only speed or occupancy, and its counts are NaN.
    site: Annotated[int, Meta(ge=0)] = 0  # Shared by the sensors of one junction.
    cluster: int = 0  # Shared by sensors with a similar week.
    phase_s: float = 0.0  # Its intervals start this long after a multiple of `step_s`.
    usual_gap_s: float = 0.0  # The longest that it routinely goes without reporting.
    name: str | None = None
    lat: float | None = None
    lon: float | None = None
    road: str | None = None  # One direction of travel,
    position_m: float = 0  # along which this rises.
    lane: str | None = None
    votes: bool = True  # On whether the whole city has changed.
    foreign: bool = False  # Another gateway's: it informs this one, and gets no score or alert.
    tuned: tuple[str, ...] = ()  # Detectors whose thresholds a person has set.
    also_tuned: tuple[str, ...] = ()  # In the file alone: those that older gateways don't know.


@dataclass(frozen=True)
class GroupModel:
    """The last axis of every array runs over the sensors."""

    step_s: int
    sensors: tuple[Sensor, ...]
    arrays: Arrays
    budgets: np.ndarray | float = DEFAULT_BUDGET  # By sensor, once a config has had its say.

    def has(self, detector: str) -> bool:
        """Whether it was fitted for a detector. A bundle may be older than one."""
        return f"{detector}_threshold" in self.arrays
