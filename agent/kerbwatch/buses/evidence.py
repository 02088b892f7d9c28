"""Hand out the bus detectors' scores, with what a plot of them needs.

Each `Scores` has one row. The evidence of `delay` (in minutes) and of `trip` holds:

- `lat`, `lon`, `along_m`: where the bus was;
- `route`, `path`: the keys in `load_routes(bundle)[route].paths[path]`.

That of `trip` also holds:

- `started_s`: when the trip began, which is an `unusual_trip`'s `started`;
- `strip`: its colours so far, steps by 3 bytes, and `strip_along_m`: where each one lies;
- `steps`, `distance`: its point on the plane, as completed if it is under way;
- `final`: whether this is the verdict at its end.

To plot them, with `route = load_routes(bundle)[name]` and `past = route.trip_models[path].past`:

- `route.lat_lon(path, along_m)` places a strip, or an alert's `stretch`, on the map, and
  `route.lat_lon(path)` gives the whole path;
- `past.strips`, cut to `past.lengths`, are ordinary trips, the most typical first;
- `past.plane.steps`, `.distances` and `.rules.long_steps` make the length-distance plane.
"""

import numpy as np

from kerbwatch.buses.detectors.trip import THRESHOLD, Verdict
from kerbwatch.buses.routes import Route
from kerbwatch.buses.strips import Strip
from kerbwatch.buses.trips import Place
from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import MINUTE_S


def delay_scores(
    vehicle: str, route: Route, place: Place, score_s: float, threshold_s: float
) -> Scores:
    return _scores("delay", vehicle, route, place, score_s / MINUTE_S, threshold_s / MINUTE_S)


def trip_scores(
    vehicle: str, route: Route, started_s: float, strip: Strip, verdict: Verdict
) -> Scores:
    scores = _scores("trip", vehicle, route, strip.resampler.last, verdict.score, THRESHOLD)
    scores.evidence.update(
        started_s=np.array([started_s]),
        strip=strip.colours[None],
        strip_along_m=strip.along_m[None],
        steps=np.array([verdict.steps]),
        distance=np.array([verdict.distance]),
        final=np.array([strip.over]),
    )
    return scores


def _scores(
    detector: str, vehicle: str, route: Route, place: Place, score: float, threshold: float
) -> Scores:
    lat, lon = route.plane.lat_lon(place.at)
    row = np.array([[place.time_s], [score], [threshold], [lat], [lon], [place.along_m]])
    evidence = {"lat": row[3], "lon": row[4], "along_m": row[5]}
    evidence |= {"route": np.array([route.entry.name], object), "path": np.array([place.path])}
    return Scores(detector, [vehicle], row[0], row[1], row[2], evidence)
