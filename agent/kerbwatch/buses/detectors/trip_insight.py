"""Find the stretch of road where a trip's colours differ most from those of normal trips.

A section of road differs by having more of its colour, which is time, or another colour.
"""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from kerbwatch.buses.detectors.trip_plane import contrast

SECTION_M = 200.0
_TOLERANCE = 1.5  # A stretch grows only over sections that hold this much more than usual.


class Stretch(Struct, frozen=True):
    from_m: float
    to_m: float
    steps: int
    usual_steps: float


@dataclass(frozen=True, slots=True)
class NormalColours:
    """For each section of a main path, its usual colour, and how many steps a trip spends in it."""

    colours: np.ndarray
    steps: np.ndarray

    def strangest_stretch(self, strip: np.ndarray, along_m: np.ndarray) -> Stretch:
        sections = (along_m / SECTION_M).astype(int)
        ink = 1.0 + contrast(strip, self.colours[sections])
        # A leap over sections is a branch, whose time is booked where it left the main path.
        reached = np.bincount(sections).nonzero()[0]
        bounds = np.append(reached, reached[-1] + 1)
        usual = np.diff(np.append(0.0, self.steps.cumsum())[bounds])
        excess = np.bincount(sections, ink)[reached] - _TOLERANCE * usual - 1.0
        total = np.append(0.0, excess.cumsum())
        last = int((total[1:] - np.minimum.accumulate(total[:-1])).argmax())
        first = int(total[: last + 1].argmin())
        start, end = int(bounds[first]), int(bounds[last + 1])
        steps = int(np.count_nonzero((sections >= start) & (sections < end)))
        return Stretch(
            start * SECTION_M, end * SECTION_M, steps, float(self.steps[start:end].sum())
        )
