"""`trip`: turn a trip into a strip of colours, and score it every 3 minutes and at its end.

The parts are `trip_steps` (resampling), `trip_encoder` (colours), `trip_strip` (the strip so far),
`trip_plane` (the paper's score) and `trip_insight` (the stretch that differs).
"""

import numpy as np
from msgspec import Struct

from kerbwatch.buses.detectors.base import Context, Move, Score
from kerbwatch.buses.detectors.trip_encoder import Encoders
from kerbwatch.buses.detectors.trip_plane import THRESHOLD, TripScore
from kerbwatch.buses.detectors.trip_strip import Strip
from kerbwatch.buses.routes import Route


class TripState(Struct, array_like=True):
    strip: Strip | None = None
    finished: bool = False  # It has had its score at the end.
    last: TripScore | None = None


class Trip:
    name = "trip"
    state_type = TripState

    def __init__(self, context: Context) -> None:
        self._encoders = Encoders(context.bundle.networks)
        for route in context.routes:
            for model in route.trip_models.values():
                self._encoders.check(model.network)

    def score(self, state: TripState, route: Route, move: Move) -> Score | None:
        if state.finished or not move.on_path:
            return None
        strip = state.strip
        if strip is None:
            state.strip = Strip.begin(route, move.place, move.rain_mm_per_h)
            return None
        model = route.trip_models[strip.path]
        scored = strip.extend(model, self._encoders, move.place, move.rain_mm_per_h)
        if scored is None:
            return None
        state.last, state.finished = scored, strip.over
        return Score(scored.score, THRESHOLD, strip.resampler.last)

    def plot_data(self, state: TripState) -> dict[str, np.ndarray]:
        """Return the colours so far (steps by 3 bytes), their places, and the point on the plane.

        `route.trip_models[path].past` holds the ordinary trips to draw beside them.
        """
        if state.strip is None or state.last is None:
            return {}
        return {
            "strip": state.strip.colours[None],
            "strip_along_m": state.strip.along_m[None],
            "steps": np.array([state.last.steps]),
            "distance": np.array([state.last.distance]),
            "final": np.array([state.finished]),
        }
