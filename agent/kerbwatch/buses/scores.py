"""Run every detector over a trip's moves, and hand out the scores with what a plot of them needs.

Each `Scores` has one row. Beside the detector's own `plot_data`, it holds:

- `lat`, `lon`, `along_m`: where the bus was;
- `route`, `path`: the keys in `load_routes(bundle)[route].paths[path]`;
- `started_s`: when the trip began, which is an `unusual_trip`'s `started`.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec import Struct, defstruct, field

from kerbwatch.buses.detectors.base import Context, Move, Score
from kerbwatch.buses.detectors.registry import DETECTORS
from kerbwatch.buses.routes import Route
from kerbwatch.core.monitor import Scores, ScoreSink

if TYPE_CHECKING:
    States = Any
else:
    # Stored under the detectors' names, so the list may change between two starts.
    States = defstruct(
        "States", [(d.name, d.state_type, field(default_factory=d.state_type)) for d in DETECTORS]
    )


class ScoredTrip(Struct, array_like=True):
    started_s: float
    states: States = field(default_factory=lambda: States())
    explained: bool = False  # By a reported delay or detour, or by false positions.


class Scorer:
    def __init__(self, context: Context, on_scores: ScoreSink | None) -> None:
        self._detectors = [detector(context) for detector in DETECTORS]
        self._on_scores = on_scores

    def score(self, vehicle: str, route: Route, trip: ScoredTrip, move: Move) -> dict[str, Score]:
        """Return the scores of a move, by their detectors' names."""
        scores = {}
        for detector in self._detectors:
            state = getattr(trip.states, detector.name)
            if score := detector.score(state, route, move):
                scores[detector.name] = score
                if self._on_scores:
                    row = _row(detector.name, vehicle, route, trip.started_s, score)
                    row.evidence.update(detector.plot_data(state))
                    self._on_scores(row)
        return scores


def _row(detector: str, vehicle: str, route: Route, started_s: float, score: Score) -> Scores:
    place = score.place
    lat, lon = route.plane.lat_lon(place.at)
    numbers = place.time_s, score.value, score.threshold, lat, lon, place.along_m, started_s
    row = np.array(numbers)[:, None]
    common = {"lat": row[3], "lon": row[4], "along_m": row[5], "started_s": row[6]}
    common |= {"route": np.array([route.entry.name], object), "path": np.array([place.path])}
    return Scores(detector, [vehicle], row[0], row[1], row[2], common)
