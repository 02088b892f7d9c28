"""What a bus detector is: it takes a trip's moves one by one, and scores some of them.

To add one, write `detectors/NAME.py`, list its class in `detectors/registry.py`, and write its
fitter as `kerbwatch_exporters/fit/buses/detectors/NAME.py`. Its state is then stored, its scores
reach `replay --scores`, and a verdict finds them under its name.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from msgspec import Struct

from kerbwatch.buses.routes import Route
from kerbwatch.buses.settings import BusSettings
from kerbwatch.buses.trips import Place
from kerbwatch.core.bundle import Bundle

S = TypeVar("S", bound=Struct)


@dataclass(frozen=True, slots=True)
class Context:
    """What a detector is made from."""

    bundle: Bundle
    routes: Iterable[Route]
    settings: BusSettings


class Move(Struct, frozen=True, gc=False):
    """One good fix of a trip."""

    place: Place  # Off the paths, its progress is that of the last fix on one.
    before: Place | None  # The previous fix, if the bus came from it along the same path.
    on_path: bool
    rain_mm_per_h: float


class Score(Struct, frozen=True, gc=False):
    value: float  # Higher is stranger.
    threshold: float
    place: Place

    @property
    def is_high(self) -> bool:
        return self.value > self.threshold


class Detector(Protocol[S]):
    """It holds models only. All that it remembers of a trip is in a state of bounded size."""

    name: str
    state_type: type[S]  # Each trip starts with `state_type()`. A new field needs a default.

    def __init__(self, context: Context) -> None:
        """Raise `BundleError` if its models can't be used. An older bundle may have none."""

    def score(self, state: S, route: Route, move: Move) -> Score | None:
        """Take the trip's next move. Its fitter's arrays are in `route.arrays[move.place.path]`."""

    def plot_data(self, state: S) -> dict[str, np.ndarray]:
        """Return what a plot of the last score needs besides its place, each as one row."""
