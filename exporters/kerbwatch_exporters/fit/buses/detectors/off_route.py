"""Fit `off_route` for one path: whether it is known well enough for leaving it to be news."""

from kerbwatch_exporters.fit.buses.detectors.base import PathHistory, PathModel

MIN_TRIPS = 5


def fit(history: PathHistory) -> PathModel:
    trips = len(history.trips)
    if history.in_service and (history.official or trips >= MIN_TRIPS):
        return PathModel(entry={"watches_off_route": True}, raises="bus_off_route")
    return PathModel(lacks=f"bus_off_route needs {MIN_TRIPS} trips (it has {trips}), or --gtfs")
