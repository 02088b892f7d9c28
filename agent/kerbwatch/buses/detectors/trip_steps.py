"""Resample a trip to steps of 10 s between two gates on its main path."""

import numpy as np
from msgspec import Struct

from kerbwatch.buses.paths import Path
from kerbwatch.buses.timings import STRETCH_M, Timings
from kerbwatch.buses.trips import Place

STEP_S = 10.0
MAX_STEPS = 2160  # Six hours.
LATEST_JOIN = 0.5  # The share of the way between the gates.

Row = tuple[float, float, float, float, float]
"""Metres north, metres east, speed in km/h, rain in mm/h, and progress along the main path."""


class Resampler(Struct, array_like=True):
    """Speed is taken from the positions, so it means the same with any feed."""

    last: Place
    end_m: float
    due_s: float
    step_east_m: float
    step_north_m: float
    steps: int

    @property
    def complete(self) -> bool:
        return self.last.along_m >= self.end_m

    def extend(self, place: Place, rain_mm_per_h: float) -> list[Row]:
        """Return the steps up to a later place. On a branch, progress stands still."""
        last = self.last
        along_m = place.along_m if place.path == last.path else last.along_m
        start, move = last.at, place.at - last.at
        previous = complex(self.step_east_m, self.step_north_m)
        rows = []
        while self.due_s <= place.time_s:
            share = (self.due_s - last.time_s) / (place.time_s - last.time_s)
            at, step_m = start + share * move, last.along_m + share * (along_m - last.along_m)
            if step_m > self.end_m:
                break
            rows.append((at.imag, at.real, _kmh(abs(at - previous)), rain_mm_per_h, step_m))
            previous = at
            self.due_s += STEP_S
        self.last = Place(last.path, along_m, place.time_s, place.east_m, place.north_m)
        self.step_east_m, self.step_north_m = previous.real, previous.imag
        self.steps += len(rows)
        return rows


def begin_steps(
    path: Path, timings: Timings, gates_m: tuple[float, float], place: Place, rain_mm_per_h: float
) -> tuple[Resampler, list[Row]] | None:
    """Start at a place between the gates, as if the bus had come there at the usual pace."""
    start_m, end_m = gates_m
    if not start_m <= place.along_m <= start_m + LATEST_JOIN * (end_m - start_m):
        return None
    clock_s = timings.clock_s.mean(axis=0)
    edges_m = np.arange(len(clock_s)) * STRETCH_M
    start_s, now_s = np.interp([start_m, place.along_m], edges_m, clock_s)
    along_m = np.interp(np.arange(now_s, start_s, -STEP_S)[::-1], clock_s, edges_m)
    speeds = np.diff(along_m, prepend=start_m)
    rows = [
        (at.imag, at.real, _kmh(moved_m), rain_mm_per_h, step_m)
        for at, moved_m, step_m in zip(
            path.position(along_m).tolist(), speeds.tolist(), along_m.tolist(), strict=True
        )
    ]
    due_s = place.time_s + STEP_S
    return Resampler(place, end_m, due_s, place.east_m, place.north_m, len(rows)), rows


def _kmh(metres_per_step: float) -> float:
    return metres_per_step * 3.6 / STEP_S
