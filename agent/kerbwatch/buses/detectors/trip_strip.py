"""Build a trip's strip of colours as it goes, and judge it every 3 minutes and at its end."""

import numpy as np
from msgspec import Struct

from kerbwatch.buses.detectors.trip_encoder import WINDOW, Encoders
from kerbwatch.buses.detectors.trip_plane import CHECK_STEPS, TripScore
from kerbwatch.buses.detectors.trip_steps import MAX_STEPS, Resampler, Row, begin_steps
from kerbwatch.buses.routes import Route, TripModel
from kerbwatch.buses.trips import Place


class Strip(Struct, array_like=True):
    resampler: Resampler
    pending: np.ndarray  # The steps of windows that are yet to be encoded.
    colours: np.ndarray
    along_m: np.ndarray  # For each colour, at the middle of its window.
    running: np.ndarray  # The distance so far from each past trip.
    due_steps: int
    strikes: int = 0  # Anomalous verdicts in a row.

    @classmethod
    def begin(cls, route: Route, place: Place, rain_mm_per_h: float) -> "Strip | None":
        """Return a new strip, if the place is a fit one to start from."""
        model = route.trip_models.get(place.path)
        if model is None:
            return None
        path, timings = route.paths[place.path], route.timings[place.path]
        begun = begin_steps(path, timings, model.gates_m, place, rain_mm_per_h)
        if begun is None:
            return None
        resampler, rows = begun
        running = np.zeros(len(model.past.lengths))
        empty = np.empty((0, 3), np.uint8), np.empty(0, np.float32)
        return cls(resampler, _table(rows), *empty, running, len(rows) + CHECK_STEPS)

    @property
    def path(self) -> int:
        return self.resampler.last.path

    @property
    def over(self) -> bool:
        return self.resampler.complete or self.resampler.steps >= MAX_STEPS

    def extend(
        self, model: TripModel, encoders: Encoders, place: Place, rain_mm_per_h: float
    ) -> TripScore | None:
        """Take the trip's next place. Return a verdict, if one is due."""
        if rows := self.resampler.extend(place, rain_mm_per_h):
            self.pending = np.concatenate([self.pending, _table(rows)])
        steps = self.resampler.steps
        if steps < WINDOW or (steps < self.due_steps and not self.over):
            return None
        self.due_steps += CHECK_STEPS * ((steps - self.due_steps) // CHECK_STEPS + 1)
        if len(self.pending) >= WINDOW:
            self._encode(model, encoders)
        if self.over:
            return model.past.judge(self.colours)
        verdict = model.past.judge_under_way(self.colours, self.running)
        self.strikes = self.strikes + 1 if verdict.anomalous else 0
        return verdict

    def _encode(self, model: TripModel, encoders: Encoders) -> None:
        colours = encoders.colours(model.network, self.pending)
        self.running += model.past.distances(colours, len(self.colours))
        self.colours = np.concatenate([self.colours, colours])
        self.along_m = np.concatenate([self.along_m, middles_m(self.pending)])
        self.pending = self.pending[len(colours) :]


def middles_m(steps: np.ndarray) -> np.ndarray:
    """Return the progress at the middle of each whole window of the steps."""
    return steps[WINDOW // 2 :, -1][: len(steps) - WINDOW + 1]


def _table(rows: list[Row]) -> np.ndarray:
    return np.array(rows, np.float32).reshape(-1, 5)
