"""Arrange sensors as stations along roads.

Sensors with the same road and position are the lanes of one station. A sensor that is on no road is
a station by itself, with no neighbours.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from kerbwatch.counts.sensor import Sensor

NEIGHBOUR_M = 4000  # Stations further apart say nothing of each other.


class Station(NamedTuple):
    road: str | None
    position_m: float
    rows: list[int]  # Its lanes' places among the sensors.


class Roads:
    """Stations are numbered road by road, in the direction of travel."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        def place(row: int) -> tuple[str, float]:
            sensor = sensors[row]
            return (sensor.road, sensor.position_m) if sensor.road else ("", row)

        self.stations = [
            Station(road or None, position_m if road else 0.0, list(rows))
            for (road, position_m), rows in groupby(sorted(range(len(sensors)), key=place), place)
        ]
        self.station_of = np.zeros(len(sensors), int)  # By sensor.
        self.ahead = np.full(len(self.stations), -1)  # The next station downstream, or -1.
        for number, station in enumerate(self.stations):
            self.station_of[station.rows] = number
            if number + 1 in self.downstream(number, NEIGHBOUR_M):
                self.ahead[number] = number + 1

    def downstream(self, number: int, within_m: float) -> list[int]:
        """Return the stations that follow one on its road, nearest first."""
        return self._along(number, 1, within_m)

    def upstream(self, number: int, within_m: float) -> list[int]:
        """Return the stations that come before one on its road, nearest first."""
        return self._along(number, -1, within_m)

    def _along(self, number: int, direction: int, within_m: float) -> list[int]:
        here, found = self.stations[number], []
        while here.road and 0 <= (number := number + direction) < len(self.stations):
            there = self.stations[number]
            if there.road != here.road or abs(there.position_m - here.position_m) > within_m:
                break
            found.append(number)
        return found
