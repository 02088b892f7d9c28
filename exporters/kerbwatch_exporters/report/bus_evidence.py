"""Cut from the tape what shows a bus alert, and set it beside its route's normal trips."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kerbwatch.buses.detectors.trip_steps import MAX_STEPS, STEP_S
from kerbwatch.buses.paths import SPACING_M
from kerbwatch.buses.routes import Route, TripModel
from kerbwatch.core.times import MINUTE_S
from kerbwatch_exporters.report.charts import Chart, line, numbers, thinned
from kerbwatch_exporters.report.clock import Clock
from kerbwatch_exporters.report.episodes import Episode
from kerbwatch_exporters.report.recording import Recording

NORMAL_STRIPS = 5
_AROUND_S = 20 * MINUTE_S
_CHECKED_WITHIN_S = 5 * MINUTE_S  # A trip under way is checked more often than this.
_LONGEST_TRIP_S = MAX_STEPS * STEP_S
_MAX_POINTS = 400
_SHORTEST_STRETCH_M = 150.0


class _Course(NamedTuple):
    route: Route
    path: int

    def line(self, along_m: np.ndarray) -> Chart:
        return line(*self.route.plane.lat_lon(self.route.paths[self.path].position(along_m)))

    def stretch(self, from_m: float, to_m: float) -> Chart:
        return self.between(from_m, to_m) | {"km": [from_m / 1000, to_m / 1000]}

    def between(self, from_m: float, to_m: float) -> Chart:
        points = min(_MAX_POINTS, 2 + int((to_m - from_m) / SPACING_M))
        return self.line(np.linspace(from_m, to_m, points))


def bus_evidence(
    recording: Recording,
    routes: Mapping[str | None, Route],
    clock: Clock,
    episode: Episode,
    span_s: tuple[float, float],
) -> Chart:
    if episode.kind == "service_gap":
        return _whole_path(routes, episode)
    tape, vehicle = recording.tape, episode.subject
    span_s = span_s[0], min(span_s[1], span_s[0] + _LONGEST_TRIP_S)
    around_s = span_s[0] - _AROUND_S, span_s[1] + _AROUND_S
    evidence: Chart = {}
    if (fixes := tape.rows("fixes", vehicle, *around_s)) is not None:
        evidence |= _track(fixes, span_s)
    if episode.kind == "sensor_fault":
        return evidence

    def course_of(row: np.ndarray) -> _Course:
        return _Course(routes[list(recording.routes)[int(row["route"])]], int(row["path"]))

    course, stretch_m = None, None
    if (delays := tape.rows("delay", vehicle, *around_s)) is not None:
        at_s = span_s[0] if episode.kind == "bus_off_route" else episode.raised_s
        here = delays[max(int(np.searchsorted(delays["time_s"], at_s, "right")) - 1, 0)]
        course = course_of(here)
        delays = _same_trip(delays, here)
        evidence["delay"] = _delay(thinned(delays, _MAX_POINTS), clock)
        stretch_m = _stretch_m(episode, delays, span_s)
    if course and stretch_m:
        evidence["stretch"] = course.stretch(*stretch_m)

    if (checks := _checks(recording, episode)) is not None:
        trip_course = course_of(checks[0])
        if trip_course != course:
            stretch_m = None
        course = trip_course
        if stretch := episode.data.get("stretch"):
            stretch_m = stretch["from_m"], stretch["to_m"]
            evidence["stretch"] = course.stretch(*stretch_m)
        steps = tape.rows("colours", vehicle, checks["started_s"][0], checks["started_s"][0])
        if steps is not None:
            model = course.route.trip_models[course.path]
            evidence["strips"] = _strips(model, steps, stretch_m, bool(checks["final"][-1]))
            evidence["colours"] = course.line(steps["along_m"])
            evidence["plane"] = _plane(model, checks)
    if course:
        evidence["path"] = course.between(0, course.route.paths[course.path].length_m)
        return evidence
    return evidence | _whole_path(routes, episode)


def _whole_path(routes: Mapping[str | None, Route], episode: Episode) -> Chart:
    route = routes.get(episode.data.get("route"))
    if route is None:
        return {}
    path = next(iter(route.paths_for(episode.data.get("direction"))))
    return {"path": _Course(route, path).between(0, route.paths[path].length_m)}


def _track(fixes: np.ndarray, span_s: tuple[float, float]) -> Chart:
    lat, lon = fixes["lat"], fixes["lon"]
    fixes = thinned(
        fixes[(abs(lat) <= 90) & (abs(lon) <= 180) & ((lat != 0) | (lon != 0))], _MAX_POINTS
    )
    if not len(fixes):
        return {}
    during = [int(np.searchsorted(fixes["time_s"], span_s[0]))]
    during.append(int(np.searchsorted(fixes["time_s"], span_s[1], "right")))
    return {"track": line(fixes["lat"], fixes["lon"]) | {"during": during}}


def _same_trip(delays: np.ndarray, here: np.ndarray) -> np.ndarray:
    """Keep the rows around one, for as long as the bus goes on along the same path."""
    breaks = (np.diff(delays["along_m"]) < 0) | (np.diff(delays["path"]) != 0)
    legs = np.r_[0, (breaks | (np.diff(delays["route"]) != 0)).cumsum()]
    return delays[legs == legs[np.searchsorted(delays["time_s"], here["time_s"])]]


def _delay(rows: np.ndarray, clock: Clock) -> Chart:
    return {
        "time": clock.series(rows["time_s"]),
        "km": numbers(rows["along_m"] / 1000, 2),
        "score": numbers(rows["score"]),
        "threshold": numbers(rows["threshold"][-1]),
    }


def _stretch_m(
    episode: Episode, delays: np.ndarray, span_s: tuple[float, float]
) -> tuple[float, float] | None:
    if episode.kind == "unusual_trip":
        return None  # The alert itself names it.
    from_m, to_m = np.interp(span_s, delays["time_s"], delays["along_m"]).tolist()
    spare_m = max(0.0, _SHORTEST_STRETCH_M - (to_m - from_m)) / 2
    return max(0.0, from_m - spare_m), to_m + spare_m


def _checks(recording: Recording, episode: Episode) -> np.ndarray | None:
    """Return the `trip` checks of the trip that was under way when the alert was raised."""
    at_s = episode.raised_s
    rows = recording.tape.rows(
        "trip", episode.subject, at_s - _LONGEST_TRIP_S, at_s + _LONGEST_TRIP_S
    )
    if rows is None or not (begun := rows["started_s"] <= at_s).any():
        return None
    rows = rows[rows["started_s"] == rows["started_s"][begun].max()]
    return rows if rows["time_s"][-1] >= episode.started_s - _CHECKED_WITHIN_S else None


def _strips(
    model: TripModel, steps: np.ndarray, stretch_m: tuple[float, float] | None, whole: bool
) -> Chart:
    past = model.past
    ranks = np.unique((np.linspace(0.1, 0.8, NORMAL_STRIPS) * len(past.lengths)).astype(int))
    chosen = np.argsort(past.lengths, kind="stable")[ranks]
    strips = {
        "step_min": STEP_S / MINUTE_S,
        "trip": steps["rgb"].astype(np.uint8).tobytes(),
        "normal": [past.strips[i, : past.lengths[i]].tobytes() for i in chosen],
        "whole": whole,
    }
    if stretch_m:
        inside = (steps["along_m"] >= stretch_m[0]) & (steps["along_m"] <= stretch_m[1])
        if inside.any():
            strips["marked"] = np.flatnonzero(inside)[[0, -1]].tolist()
    return strips


def _plane(model: TripModel, checks: np.ndarray) -> Chart:
    plane, step_min = model.past.plane, STEP_S / MINUTE_S
    past = thinned(np.column_stack([plane.steps * step_min, plane.distances]), _MAX_POINTS)
    return {
        "past": numbers(past),
        "checks": numbers(np.column_stack([checks["steps"] * step_min, checks["distance"]])),
        "long_min": round(plane.rules.long_steps * step_min, 1),
        "score": numbers(checks["score"][-1], 2),
        "threshold": numbers(checks["threshold"][-1], 2),
        "whole": bool(checks["final"][-1]),
    }
