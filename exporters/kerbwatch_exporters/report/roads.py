"""Cut from the tape the speeds over time and distance along a road, and what shows a queue."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch.counts.model import read_models
from kerbwatch.counts.roads import Roads
from kerbwatch.counts.sensor import Sensor
from kerbwatch_exporters.report.charts import Chart, numbers
from kerbwatch_exporters.report.clock import Clock
from kerbwatch_exporters.report.episodes import Episode
from kerbwatch_exporters.report.tape import Tape

MAX_ROADS = 12
_MAX_COLUMNS, _MAX_CELLS = 720, 40_000
_AROUND_M, _AROUND_S = 5000, HOUR_S  # How much is drawn on each side of a queue.


class RoadPictures:
    def __init__(self, bundle: Bundle, tape: Tape, clock: Clock) -> None:
        self._tape, self._clock = tape, clock
        sensors = [s for s in read_models(bundle)[0].sensors if s.road and not s.foreign]
        self._positions_m = {sensor.id: sensor.position_m for sensor in sensors}
        self._roads: dict[str, list[list[Sensor]]] = {}  # Each station's lanes.
        for station in Roads(sensors).stations:
            lanes = [sensors[row] for row in station.rows]
            self._roads.setdefault(station.road or "", []).append(lanes)

    def whole(self, span_s: tuple[float, float], episodes: Sequence[Episode]) -> list[Chart]:
        """Return the roads with the most queues, each with its queues' places among `episodes`."""
        queues: dict[str, list[Chart]] = {road: [] for road in self._roads}
        for number, episode in enumerate(episodes):
            if episode.kind == "queue" and episode.data.get("road") in queues:
                queues[episode.data["road"]].append({"alert": number} | self._stretch(episode))
        pictures = []
        for road in sorted(queues, key=lambda road: -len(queues[road])):
            if picture := self._picture(road, self._roads[road], span_s):
                pictures.append(picture | {"queues": queues[road]})
            if len(pictures) == MAX_ROADS:
                break
        return pictures

    def around(self, episode: Episode, span_s: tuple[float, float]) -> Chart:
        """Return the road around a queue, if it is on one."""
        road = episode.data.get("road")
        if episode.kind != "queue" or road not in self._roads:
            return {}
        from_m, to_m = episode.data["stretch_m"]
        near = [
            lanes
            for lanes in self._roads[road]
            if from_m - _AROUND_M <= lanes[0].position_m <= to_m + _AROUND_M
        ]
        picture = self._picture(road, near, (span_s[0] - _AROUND_S / 2, span_s[1] + _AROUND_S))
        return {"road": picture | {"queues": [self._stretch(episode)]}} if picture else {}

    def _picture(
        self, road: str, stations: list[list[Sensor]], span_s: tuple[float, float]
    ) -> Chart:
        """Each cell has its lowest speed, so that a short queue shows in a long report."""
        if len(stations) < 2:
            return {}
        step_s = max(lanes[0].step_s for lanes in stations)
        most = min(_MAX_COLUMNS, _MAX_CELLS // len(stations))
        step_s *= max(ceil((span_s[1] - span_s[0]) / step_s / most), 1)
        from_s = span_s[0] // step_s * step_s
        speeds_kmh = np.full((len(stations), int((span_s[1] - from_s) // step_s) + 1), np.nan)
        for own_kmh, lanes in zip(speeds_kmh, stations, strict=True):
            for lane in lanes:
                if (rows := self._tape.rows("queue", lane.id, from_s, span_s[1])) is not None:
                    columns = ((rows["time_s"] - from_s) // step_s).astype(int)
                    np.fmin.at(own_kmh, columns, rows["speed_kmh"])
        if np.isnan(speeds_kmh).all():
            return {}
        time_s = from_s + step_s * (np.arange(speeds_kmh.shape[1]) + 0.5)
        wall_s = np.cumsum(self._clock.series(time_s))
        # When the clocks go back, the hour's second pass would be drawn over its first.
        kept = wall_s > np.maximum.accumulate(np.r_[-np.inf, wall_s[:-1]])
        return {
            "name": road,
            "time": np.diff(wall_s[kept], prepend=0).tolist(),
            "step": spell_duration(step_s),
            "km": [lanes[0].position_m / 1000 for lanes in stations],
            "speed_kmh": numbers(speeds_kmh[:, kept], 0),
        }

    def _stretch(self, episode: Episode) -> Chart:
        from_m, to_m = episode.data["stretch_m"]
        head_m = self._positions_m.get(episode.subject, to_m)
        return {"from_km": from_m / 1000, "to_km": to_m / 1000, "head_km": head_m / 1000}
