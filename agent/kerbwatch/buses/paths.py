"""Find where along a path a bus is."""

import numpy as np

SPACING_M = 25.0
BACK_M = 75.0  # How far GPS noise may seem to move a bus backwards.
_PULL = 0.1  # Where a path passes twice, a metre from the expected progress costs this much.


class Path:
    """A line of positions, `SPACING_M` apart, in the direction of travel.

    A main path runs from terminal to terminal; the others are branches and spurs.
    A trip is over at `end_m`, which is None for a branch that leads on to another path.
    """

    def __init__(
        self, points: np.ndarray, *, main: bool, end_m: float | None, direction: str | None = None
    ) -> None:
        self.direction = direction
        self.points = points
        self.main = main
        self.end_m = end_m
        self.length_m = (len(points) - 1) * SPACING_M
        east, north = points.real, points.imag
        self._box = float(east.min()), float(east.max()), float(north.min()), float(north.max())
        tangents = np.gradient(points)
        self._backwards = np.conj(tangents / np.maximum(np.abs(tangents), 1e-6))

    def position(self, along_m: np.ndarray) -> np.ndarray:
        return np.interp(along_m, np.arange(len(self.points)) * SPACING_M, self.points)

    def follow(
        self, at: complex, from_m: float, moved_m: float, reach_m: float
    ) -> tuple[float, float]:
        """Return the progress and the distance from the path of a bus that was at `from_m`."""
        first = max(0, int((from_m - BACK_M) / SPACING_M))
        gaps_m = np.abs(self.points[first : int((from_m + reach_m) / SPACING_M) + 2] - at)
        expected = (from_m + moved_m) / SPACING_M - first
        pull_m = np.abs(np.arange(-expected, len(gaps_m) - expected - 0.5)) * (_PULL * SPACING_M)
        best = int((gaps_m + pull_m).argmin())
        return self._along_m(first + best, at), float(gaps_m[best])

    def join(self, at: complex, heading: complex, within_m: float) -> float | None:
        """Return the first place where the path passes close by, going that way."""
        if not self.may_be_within(at, within_m):
            return None
        gaps_m = np.abs(self.points - at)
        near = (gaps_m <= within_m).nonzero()[0]
        if len(near):
            near = near[(self._backwards[near] * heading).real > 0.3 * abs(heading)]
        if not len(near):
            return None
        near = near[near <= near[0] + 2 * within_m / SPACING_M]
        return self._along_m(int(near[gaps_m[near].argmin()]), at)

    def may_be_within(self, at: complex, within_m: float) -> bool:
        """A quick test that spares measuring most of a large network's paths."""
        west, east, south, north = self._box
        return (
            west - within_m <= at.real <= east + within_m
            and south - within_m <= at.imag <= north + within_m
        )

    def distance_m(self, at: complex) -> float:
        return float(np.abs(self.points - at).min())

    def is_midway(self, along_m: float) -> bool:
        return 0.2 * self.length_m <= along_m <= 0.8 * self.length_m

    def runs_along(self, along_m: float, heading: complex) -> bool:
        return (self._backwards.item(round(along_m / SPACING_M)) * heading).real > 0

    def _along_m(self, index: int, at: complex) -> float:
        ahead_m = ((at - self.points.item(index)) * self._backwards.item(index)).real
        along_m = index * SPACING_M + max(-SPACING_M, min(SPACING_M, ahead_m))
        return max(0.0, min(self.length_m, along_m))
