"""Score a strip of colours by its length and its distance to an exemplar.

After Zhang, Zheng, Zhao, Liu, Blumenstein and Li, "Offline and online detection of anomalous
patterns from bus trajectories for traffic insight analysis", 2021. A strip is an array of bytes, a
row of red, green and blue for each step of 10 s. Scores have no unit, and the threshold is 1.

Under way it is slow to see a standstill, since it borrows the rest of the trip from a past one.
"""

from typing import Literal

import numpy as np
from msgspec import Struct

THRESHOLD = 1.0
CHECK_STEPS = 18  # Three minutes.
WHITE = 255
_FULL_CONTRAST = 3 * WHITE**2
_NUANCE = 0.01


class Rules(Struct, frozen=True, kw_only=True):
    long_steps: float  # The paper's N_C.
    fence: float  # Its delta.
    radius: float  # Its r.
    near_steps: int = 2  # Its eta.
    min_neighbours: int = 0  # Eta widens until it holds this many past trips.
    min_spread: float = 1e-9  # A floor under the quartiles' spread.


class TripScore(Struct, frozen=True):
    anomaly_class: Literal["A", "B"]  # The test that applied, by the trip's length.
    score: float
    steps: int
    distance: float

    @property
    def anomalous(self) -> bool:
        return self.score > THRESHOLD


def contrast(colours: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the squared distance of each pair of colours, from 0 to 1; a nuance counts as 0."""
    apart = np.subtract(colours, others, dtype=np.int32)
    shares = np.einsum("...c,...c->...", apart, apart) / _FULL_CONTRAST
    shares[shares < _NUANCE] = 0.0
    return shares


def whitened(strips: np.ndarray, steps: int) -> np.ndarray:
    """Return a strip, or a stack of them, cut or extended with white to that many steps."""
    if strips.shape[-2] >= steps:
        return strips[..., :steps, :]
    longer = np.full((*strips.shape[:-2], steps, 3), WHITE, np.uint8)
    longer[..., : strips.shape[-2], :] = strips
    return longer


def strip_distance(strip: np.ndarray, other: np.ndarray) -> float:
    steps = max(len(strip), len(other))
    return float(contrast(whitened(strip, steps), whitened(other, steps)).sum())


class TripPlane:
    """Past trips as points of length and distance, and the verdict on a new point."""

    def __init__(self, steps: np.ndarray, distances: np.ndarray, rules: Rules) -> None:
        self.steps, self.distances, self.rules = steps, distances, rules
        short = steps < rules.long_steps
        self._short_steps, self._short_distances = steps[short], distances[short]
        # With no long trip on record, the nearest of any length stands in.
        far = ~short if not short.all() else short
        self._long = steps[far] + 1j * distances[far]

    def judge(self, steps: int, distance: float) -> TripScore:
        rules = self.rules
        if steps >= rules.long_steps:
            nearest = float(np.abs(self._long - complex(steps, distance)).min())
            return TripScore("A", nearest / rules.radius, steps, distance)
        ranked = sorted([*self._neighbours(steps).tolist(), distance])
        low, high = _quantile(ranked, 0.25), _quantile(ranked, 0.75)
        outside = max(distance - high, low - distance, 0.0)
        fence = rules.fence * max(high - low, rules.min_spread)
        return TripScore("B", outside / fence, steps, distance)

    def _neighbours(self, steps: int) -> np.ndarray:
        """Return the distances of the short trips of about this length."""
        longer = self._short_steps - steps
        apart = np.abs(longer)
        near = apart <= self.rules.near_steps
        wanted = min(self.rules.min_neighbours, len(apart))
        if np.count_nonzero(near) >= wanted:
            return self._short_distances[near]
        # Distance grows with length, so trips from further off are moved along that trend.
        near = apart <= np.partition(apart, wanted - 1)[wanted - 1]
        longer, distances = longer[near], self._short_distances[near]
        centred = longer - longer.sum() / len(longer)
        return distances - longer * (centred @ distances / max(centred @ centred, 1.0))


class PastTrips:
    """The strips that a trip is compared with: a stack extended with white, and their lengths."""

    def __init__(
        self, exemplar: np.ndarray, strips: np.ndarray, lengths: np.ndarray, plane: TripPlane
    ) -> None:
        self.exemplar, self.strips, self.lengths, self.plane = exemplar, strips, lengths, plane

    def judge(self, strip: np.ndarray) -> TripScore:
        """Return the verdict on a whole trip."""
        return self.plane.judge(len(strip), strip_distance(strip, self.exemplar))

    def distances(self, colours: np.ndarray, first_step: int) -> np.ndarray:
        """Return what some new steps add to a trip's running distance from each past trip."""
        return contrast(whitened(self.strips[:, first_step:], len(colours)), colours).sum(axis=1)

    def judge_under_way(self, strip: np.ndarray, running: np.ndarray) -> TripScore:
        """Return the verdict on a trip so far, completed with the rest of the nearest past one."""
        if len(strip) > max(self.plane.rules.long_steps, self.plane.steps.max()):
            return self.judge(strip)  # Longer than any on record already: no ending can mend that.
        nearest = int(running.argmin())
        steps = int(self.lengths[nearest])
        return self.judge(np.concatenate([strip[:steps], self.strips[nearest, len(strip) : steps]]))


def _quantile(ranked: list[float], share: float) -> float:
    """Return numpy's default quantile of a sorted list, in a fiftieth of numpy's time."""
    index, part = divmod(share * (len(ranked) - 1), 1.0)
    below = ranked[int(index)]
    return below + part * (ranked[int(index) + 1] - below) if part else below
