"""Fit `trip` for one main path: its gates, encoder, past strips and the rules of the verdict."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec import structs

from kerbwatch.buses.detectors.delay import Holdup
from kerbwatch.buses.detectors.trip_encoder import WINDOW, Encoders, windows_of
from kerbwatch.buses.detectors.trip_insight import SECTION_M
from kerbwatch.buses.detectors.trip_plane import (
    PastTrips,
    Rules,
    TripPlane,
    strip_distance,
    whitened,
)
from kerbwatch.buses.detectors.trip_steps import MAX_STEPS, begin_steps
from kerbwatch.buses.detectors.trip_strip import middles_m
from kerbwatch.buses.paths import Path
from kerbwatch.buses.rain import Rainfall
from kerbwatch.buses.routes import TripEntry
from kerbwatch.buses.stands import TERMINAL_M
from kerbwatch.buses.timings import STRETCH_M, Timings, period_of
from kerbwatch.buses.trips import Place
from kerbwatch.core.bundle import Arrays
from kerbwatch_exporters.fit.buses.detectors.base import PathHistory, PathModel
from kerbwatch_exporters.fit.buses.detectors.trip_encoder import fit_encoder

MIN_TRIPS = 12
MAX_TRIPS = 1000  # The latest, as points on the plane.
MAX_TRAINING_TRIPS = 300
MAX_STRIPS = 40  # Spread over their lengths, to complete trips under way.
MIN_NEIGHBOURS = 15
MIN_FENCE = 0.75
FALSE_ALARMS = 0.03  # The share of past trips that the others would call class B.


def fit(history: PathHistory) -> PathModel:
    number, path, tables = history.number, history.path, []
    gates_m = choose_gates(number, path, history.trips)
    if path.main and history.in_service:
        tables = whole_trips(number, path, history.timings, gates_m, history.trips, history.rain)
    if len(tables) < MIN_TRIPS:
        return PathModel(lacks=f"unusual_trip needs {MIN_TRIPS} whole trips (it has {len(tables)})")
    model = fit_trip(path, gates_m, tables)
    model.arrays["usual_loss_s"] = np.array([usual_loss_s(history)], np.float32)
    return model


def usual_loss_s(history: PathHistory) -> float:
    """Return how far behind its usual times a trip may fall in the ordinary way."""
    losses_s = []
    for places in history.passes:
        holdup = Holdup()
        for before, place in pairwise(places):
            holdup.advance(history.timings, period_of(place.time_s, history.zone), before, place)
        losses_s.append(holdup.most_behind_s)
    low_s, high_s = np.quantile(losses_s, [0.25, 0.75])
    return float(
        high_s + 1.5 * (high_s - low_s)
    )  # The boxplot's fence, which bad trips don't move.


def choose_gates(number: int, path: Path, trips: Sequence[list[Place]]) -> tuple[float, float]:
    """Return the part of a main path that nearly all of its trips cover, clear of layovers."""
    spans = [[place.along_m for place in trip if place.path == number] for trip in trips]
    spans = [span for span in spans if span and span[-1] - span[0] >= 0.4 * path.length_m]
    end_m = path.length_m if path.end_m is None else path.end_m
    if not spans:
        return TERMINAL_M, end_m
    start_m = max(TERMINAL_M, float(np.quantile([span[0] for span in spans], 0.25)))
    return start_m, min(end_m, float(np.quantile([span[-1] for span in spans], 0.1)) - STRETCH_M)


def whole_trips(
    number: int,
    path: Path,
    timings: Timings,
    gates_m: tuple[float, float],
    trips: Sequence[list[Place]],
    rain: Rainfall,
) -> list[np.ndarray]:
    """Return the steps of each trip that ran from gate to gate, as the gateway makes them."""
    tables = []
    for trip in trips:
        begun = None
        for place in trip:
            if begun is not None:
                resampler, rows = begun
                rows += resampler.extend(place, rain.at(place.time_s))
                if resampler.complete:
                    if 2 * WINDOW <= len(rows) < MAX_STEPS:
                        tables.append(np.array(rows, np.float32))
                    break
            elif place.path == number:
                begun = begin_steps(path, timings, gates_m, place, rain.at(place.time_s))
    return tables[-MAX_TRIPS:]


def fit_trip(path: Path, gates_m: tuple[float, float], tables: list[np.ndarray]) -> PathModel:
    sample = _spread(np.arange(len(tables)), MAX_TRAINING_TRIPS)
    network = fit_encoder(np.concatenate([windows_of(tables[i]) for i in sample]))
    encoders = Encoders({"new": network})
    strips = [encoders.colours("new", table) for table in tables]
    past = fit_past(strips)
    arrays = {
        "exemplar": past.exemplar,
        "strips": past.strips,
        "lengths": past.lengths,
        "plane_steps": past.plane.steps,
        "plane_distances": past.plane.distances,
    } | _normal_colours(path, strips, [middles_m(table) for table in tables])
    entry = {"trip": TripEntry(gates_m=gates_m, rules=past.plane.rules)}
    return PathModel(arrays=arrays, entry=entry, network=network, raises="unusual_trip")


def fit_past(
    strips: Sequence[np.ndarray],
    exemplar: np.ndarray | None = None,
    rules: Rules | None = None,
    max_strips: int = MAX_STRIPS,
) -> PastTrips:
    """Return what new trips are compared with, choosing the exemplar and rules unless given."""
    steps = np.array([len(strip) for strip in strips], np.int32)
    by_length = np.argsort(steps, kind="stable")
    if exemplar is None:
        # Short, as the paper advises, but the most typical of the short ones.
        short = [strips[i] for i in _spread(by_length[len(steps) // 10 : len(steps) // 2], 25)]
        exemplar = min(short, key=lambda one: sum(strip_distance(one, other) for other in short))
    distances = np.array([strip_distance(strip, exemplar) for strip in strips])
    plane = TripPlane(steps, distances, rules or choose_rules(steps, distances))
    # Only the plainest trips may complete another: one that borrows from an odd trip looks odd.
    verdicts = [plane.judge(int(steps[i]), float(distances[i])) for i in by_length]
    plain = by_length[[v.anomaly_class == "B" and v.score == 0 for v in verdicts]]
    kept = _spread(plain if len(plain) else by_length, max_strips)
    # At first all are equally near, and the tie goes to the most typical length.
    kept = kept[np.argsort(np.abs(steps[kept] - np.median(steps)), kind="stable")]
    stack = np.stack([whitened(strips[i], int(steps[kept].max())) for i in kept])
    return PastTrips(exemplar, stack, steps[kept], plane)


def choose_rules(steps: np.ndarray, distances: np.ndarray) -> Rules:
    """Choose N_C, delta and r, so that few past trips would be flagged by the others."""
    low, middle, high = np.quantile(steps, [0.25, 0.5, 0.75]).tolist()
    spread = max(high - low, 0.05 * middle)
    rules = Rules(
        long_steps=high + 1.5 * spread,
        fence=1.0,
        radius=max(spread, 0.1 * middle),
        min_neighbours=MIN_NEIGHBOURS,
        min_spread=0.01 * middle,
    )
    needed = []
    for index in np.flatnonzero(steps < rules.long_steps):
        others = TripPlane(np.delete(steps, index), np.delete(distances, index), rules)
        needed.append(others.judge(int(steps[index]), float(distances[index])).score)
    return structs.replace(
        rules, fence=max(MIN_FENCE, float(np.quantile(needed, 1 - FALSE_ALARMS)))
    )


def _spread(ranked: np.ndarray, count: int) -> np.ndarray:
    return ranked[np.linspace(0, len(ranked) - 1, min(count, len(ranked))).round().astype(int)]


def _normal_colours(path: Path, strips: list[np.ndarray], along_m: list[np.ndarray]) -> Arrays:
    count = int(path.length_m / SECTION_M) + 1
    sections = (np.concatenate(along_m) / SECTION_M).astype(int)
    seen = np.bincount(sections, minlength=count)
    known = np.flatnonzero(seen)
    colours = [
        np.interp(np.arange(count), known, np.bincount(sections, channel)[known] / seen[known])
        for channel in np.concatenate(strips).T
    ]
    steps = np.array([np.bincount((m / SECTION_M).astype(int), minlength=count) for m in along_m])
    usual = np.minimum(steps, np.quantile(steps, 0.9, axis=0)).mean(axis=0)
    return {
        "section_colours": np.stack(colours, axis=1).round().astype(np.uint8),
        "section_steps": usual.astype(np.float32),
    }
