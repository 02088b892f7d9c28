"""Keep a value for each of a group's sensors over its last few intervals."""

import numpy as np

from kerbwatch.counts.gather import beats_per_step


class Recent:
    """Time is in the beats of `gather`, so sensors with another phase are found too."""

    def __init__(self, keys: tuple[str, str], size: int, step_s: int, intervals: int) -> None:
        """`keys` are those of the values and of their times, in a snapshot."""
        self._beats, self._intervals = beats_per_step(step_s), intervals
        self._values = np.full((intervals, size), np.nan)
        self._ends = np.full((intervals, size), -np.inf)
        self._unknown = np.full(size + 1, np.nan)
        self.arrays = dict(zip(keys, (self._values, self._ends), strict=True))

    def add(self, beat: int, rows: np.ndarray, values: np.ndarray) -> None:
        place = beat // self._beats % self._intervals
        self._values[place][rows] = values
        self._ends[place][rows] = beat

    def at(self, beat: int) -> np.ndarray:
        """Return each sensor's value that ended within the interval, and a last NaN for row -1."""
        values, step = self._unknown.copy(), beat // self._beats
        after, until = float(beat - self._beats), float(beat)
        for place in (step - 1) % self._intervals, step % self._intervals:
            ends = self._ends[place]
            np.putmask(values[:-1], (ends > after) & (ends <= until), self._values[place])
        return values

    def until(self, beat: int, row: int) -> list[float | None]:
        """Return one sensor's values up to an interval, oldest first, with None for a gap."""
        values: list[float | None] = [None] * self._intervals
        rounded, ends = self._values[:, row].round(1).tolist(), self._ends[:, row].tolist()
        for value, end in zip(rounded, ends, strict=True):
            ago = (beat - end) / self._beats + 0.5
            if 0 <= ago < self._intervals and value == value:
                values[-1 - int(ago)] = value
        return values
