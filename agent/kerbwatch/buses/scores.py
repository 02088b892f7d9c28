"""Hand out a bus detector's score, with what a plot of it needs.

Each `Scores` has one row. Beside the detector's own `plot_data`, it holds:

- `lat`, `lon`, `along_m`: where the bus was;
- `route`, `path`: the keys in `load_routes(bundle)[route].paths[path]`;
- `started_s`: when the trip began, which is an `unusual_trip`'s `started`.
"""

import numpy as np

from kerbwatch.buses.detectors.base import Score
from kerbwatch.buses.routes import Route
from kerbwatch.core.monitor import Scores


def as_scores(
    detector: str,
    vehicle: str,
    route: Route,
    started_s: float,
    score: Score,
    plot_data: dict[str, np.ndarray],
) -> Scores:
    place = score.place
    lat, lon = route.plane.lat_lon(place.at)
    numbers = place.time_s, score.value, score.threshold, lat, lon, place.along_m, started_s
    row = np.array(numbers)[:, None]
    common = {"lat": row[3], "lon": row[4], "along_m": row[5], "started_s": row[6]}
    common |= {"route": np.array([route.entry.name], object), "path": np.array([place.path])}
    return Scores(detector, [vehicle], row[0], row[1], row[2], common | plot_data)
