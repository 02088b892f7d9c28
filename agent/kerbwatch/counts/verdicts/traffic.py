"""Keep what each station showed last, for the verdict on queues, which looks along the road."""

from math import exp, isnan
from typing import Any, NamedTuple

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import format_utc
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.roads import Roads
from kerbwatch.counts.sensor import GroupModel

_LANES_S = 180  # How long the lanes' shares are averaged over.
_BLOCKED, _OPEN = 0.15, 0.5  # Of a lane's usual share of its station's traffic.
_TAKEN_ON = 1.2  # Times their own traffic, for lanes to have taken on another's.
_SHOWN = 12  # Intervals that an alert carries, for a plot.
_LEAST_MISSED = 12  # Vehicles that a lane would have had, for its emptiness to be no chance.


class Sight(NamedTuple):
    """A station at the end of an interval."""

    end_s: float
    score: float  # NaN if nothing shows its speed.
    threshold: float
    speed_kmh: float
    usual_kmh: float
    limit_kmh: float
    congested: float  # 1 or 0, as is `standing`.
    standing: float


class Traffic:
    def __init__(self, model: GroupModel, roads: Roads) -> None:
        self._step_s, self._roads = model.step_s, roads
        self._kept = exp(-model.step_s / _LANES_S)
        self._sights = np.zeros((len(Sight._fields), len(model.sensors)))
        self._recent = np.zeros((2, len(model.sensors)))  # Vehicles counted, and expected.
        self._speeds = np.full((_SHOWN, 2, len(model.sensors)), np.nan, np.float32)
        self.arrays: dict[str, np.ndarray] = {
            "queue_sights": self._sights,
            "queue_recent": self._recent,
            "queue_shown": self._speeds,
        }

    def take(self, now: Interval, scores: Scores) -> None:
        rows = now.rows
        shown = (scores.evidence[name] for name in Sight._fields[3:])
        self._sights[:, rows] = (
            np.full(len(rows), now.end_s),
            scores.score,
            scores.threshold,
            *shown,
        )
        recent = self._recent.take(rows, 1) * self._kept**now.gap + (now.count, now.expected)
        self._recent[:, rows] = recent * ~now.held
        before = np.where(now.gap < 1.5, self._speeds[1:, :, rows], np.nan)
        self._speeds[:-1, :, rows] = before
        self._speeds[-1][:, rows] = scores.evidence["speed_kmh"], scores.evidence["usual_kmh"]

    def at(self, station: int, end_s: float) -> Sight | None:
        """Return a station as it is now, or None if nothing shows its speed."""
        sights = map(Sight._make, self._sights[:, self._heard(station, end_s)].T.tolist())
        known = [sight for sight in sights if not isnan(sight.score)]
        return max(known, key=lambda sight: sight.end_s, default=None)

    def lately(self, station: int) -> dict[str, Any]:
        """Return a station's last speeds and the usual ones, as an alert's `recent` has them."""
        row = max(self._roads.stations[station].rows, key=lambda row: self._sights[0, row])
        observed, expected = (
            [None if isnan(speed_kmh) else round(speed_kmh, 1) for speed_kmh in speeds_kmh]
            for speeds_kmh in self._speeds[..., row].T.tolist()
        )
        start = format_utc(float(self._sights[0, row]) - _SHOWN * self._step_s)
        return {
            "start": start,
            "interval_s": self._step_s,
            "observed": observed,
            "expected": expected,
        }

    def empty_lanes(self, station: int, end_s: float) -> list[int]:
        """Return the rows of the lanes that have lost their traffic to the others."""
        rows = np.array(self._heard(station, end_s), int)
        counted, expected = self._recent[:, rows]
        share = expected * counted.sum() / max(expected.sum(), 1e-9)
        empty = (counted < _BLOCKED * share) & (share >= _LEAST_MISSED)
        plain = empty | (counted >= _OPEN * share)
        return rows[empty].tolist() if plain.all() else []

    def is_squeezed(self, station: int, end_s: float) -> bool:
        """Whether a lane is empty and the others carry more, which a dead loop doesn't cause."""
        empty = self.empty_lanes(station, end_s)
        others = [row for row in self._heard(station, end_s) if row not in empty]
        counted, expected = self._recent[:, others].sum(1)
        return bool(empty and counted > _TAKEN_ON * expected)

    def total(self, station: int, end_s: float) -> tuple[float, float]:
        """Return how many vehicles have lately passed in an interval, and how many usually do."""
        counted, expected = self._recent[:, self._heard(station, end_s)].sum(1) * (1 - self._kept)
        return float(counted), float(expected)

    def _heard(self, station: int, end_s: float) -> list[int]:
        rows = self._roads.stations[station].rows
        return [row for row in rows if abs(end_s - self._sights[0, row]) < 2.5 * self._step_s]
