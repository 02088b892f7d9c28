"""Put readings and scores on a tape as they pass, and note who sent what, and when.

| Table           | Subject    | Columns besides `time_s`                                        |
| --------------- | ---------- | --------------------------------------------------------------- |
| `counts`        | sensor     | `count`, `interval_s`, `occupancy_pct`, `speed_kmh`             |
| `fixes`         | vehicle    | `lat`, `lon`                                                    |
| each detector's | either     | `score`, `threshold`, and its part of `_EVIDENCE`               |
| `colours`       | vehicle    | a row per step: `rgb`, `along_m`; `time_s` is the trip's start  |
| `totals`        | `EVERYONE` | `count` and `expected`, summed over a batch of sound sensors    |
| `arrivals`      | `EVERYONE` | `readings`, in the minute from `time_s`                         |
"""

from collections import Counter
from itertools import repeat

import numpy as np
import pandas as pd

from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import DAY_S, MINUTE_S
from kerbwatch_exporters.history.tables import History
from kerbwatch_exporters.report.tape import Tape

EVERYONE = ""
_EVIDENCE = {
    "percentile": ("low", "high"),
    "regression": ("estimate",),
    "combined": ("count", "expected"),
    "distribution": ("histogram", "usual_histogram", "edges", "span_s"),
    "density": ("plane", "span_s"),
    "queue": ("speed_kmh", "usual_kmh", "limit_kmh"),
    "delay": ("along_m", "path"),
    "trip": ("along_m", "path", "started_s", "steps", "distance", "final"),
}
_ROWS_AT_ONCE = 50_000
_WILD_GAP_DAYS = 5 * 365


class Period:
    """The time that some readings cover, leaving out those of a clock that is years wrong."""

    def __init__(self) -> None:
        self._days: dict[int, tuple[float, float, int]] = {}

    def add(self, from_s: pd.Series, until_s: pd.Series) -> None:
        day = from_s // DAY_S
        starts, ends = from_s.groupby(day), until_s.groupby(day).max()
        for key, first, last, n in zip(ends.index, starts.min(), ends, starts.size(), strict=True):
            was = self._days.get(int(key), (first, last, 0))
            self._days[int(key)] = min(first, was[0]), max(last, was[1]), n + was[2]

    def span_s(self) -> tuple[float, float] | None:
        if not self._days:
            return None
        days = np.array(sorted(self._days))
        table = np.array([self._days[day] for day in days.tolist()])
        eras = np.split(table, np.flatnonzero(np.diff(days) > _WILD_GAP_DAYS) + 1)
        era = max(eras, key=lambda era: era[:, 2].sum())
        return float(era[:, 0].min()), float(era[:, 1].max())


class Recording:
    def __init__(self) -> None:
        self.tape = Tape()
        self.sensors: Counter[str] = Counter()  # Readings of each, within the report's time.
        self.vehicles: Counter[str] = Counter()
        self.period, self.count_period = Period(), Period()
        self.routes: dict[str | None, int] = {}  # The numbers in the tape's `route` columns.
        self._colours_kept: dict[str, tuple[float, int]] = {}

    def take_readings(self, history: History, from_s: float = -np.inf) -> None:
        """Those before `from_s` are only drawn, as the lead-up to an alert."""
        count_columns = ("count", "interval_s", "occupancy_pct", "speed_kmh")
        for name, frame, subject, columns, heard in (
            ("counts", history.counts, "sensor", count_columns, self.sensors),
            ("fixes", history.fixes, "vehicle", ("lat", "lon"), self.vehicles),
        ):
            for start in range(0, len(frame), _ROWS_AT_ONCE):
                part = frame.iloc[start : start + _ROWS_AT_ONCE]
                values = {column: part[column].to_numpy() for column in ("time_s", *columns)}
                self.tape.add(name, part[subject].tolist(), values)
                minutes, readings = np.unique(part["time_s"] // MINUTE_S, return_counts=True)
                arrivals = {"time_s": minutes * MINUTE_S, "readings": readings}
                self.tape.add("arrivals", repeat(EVERYONE, len(minutes)), arrivals)

                part = part[part["time_s"] >= from_s]
                heard += Counter(part[subject].value_counts().to_dict())
                until_s = part["time_s"]
                if name == "counts":
                    until_s = until_s + part["interval_s"].fillna(0)
                    self.count_period.add(part["time_s"], until_s)
                self.period.add(part["time_s"], until_s)

    def take_scores(self, scores: Scores) -> None:
        detector, evidence = scores.detector, scores.evidence
        columns = {"time_s": scores.time_s, "score": scores.score, "threshold": scores.threshold}
        for name in _EVIDENCE.get(detector, evidence.keys() & {"span_s"}):
            columns[name] = evidence[name]
        if "route" in evidence:
            numbers = [self.routes.setdefault(r, len(self.routes)) for r in evidence["route"]]
            columns["route"] = np.array(numbers)
        self.tape.add(detector, scores.subjects, columns)
        if detector == "combined":
            sound = evidence["sound"]
            totals = {n: evidence[n][sound].sum(keepdims=True) for n in ("count", "expected")}
            self.tape.add("totals", [EVERYONE], totals | {"time_s": scores.time_s[:1]})
        elif detector == "trip":
            for row, vehicle in enumerate(scores.subjects):
                strip, along_m = evidence["strip"][row], evidence["strip_along_m"][row]
                self._take_colours(vehicle, evidence["started_s"][row], strip, along_m)

    def _take_colours(
        self, vehicle: str, started_s: float, strip: np.ndarray, along_m: np.ndarray
    ) -> None:
        """Each check of a trip brings its whole strip so far, of which only the end is new."""
        last_started_s, kept = self._colours_kept.get(vehicle, (None, 0))
        kept = kept if last_started_s == started_s else 0
        self._colours_kept[vehicle] = started_s, len(strip)
        time_s = np.full(len(strip[kept:]), started_s)
        columns = {"time_s": time_s, "rgb": strip[kept:], "along_m": along_m[kept:]}
        self.tape.add("colours", repeat(vehicle, len(time_s)), columns)
