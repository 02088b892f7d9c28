"""Keep a road's lanes from raising a drop or a surge each, for one cause or for none.

Lanes share their traffic, and all the stations of a road see the same vehicles, so their counts
change together. A station that has lost half of its traffic waits only for its queue.
"""

from collections.abc import Callable

from kerbwatch.core.times import MINUTE_S
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.roads import NEIGHBOUR_M, Roads
from kerbwatch.counts.sensor import GroupModel
from kerbwatch.counts.verdicts.sensors import SensorAlerts
from kerbwatch.counts.verdicts.traffic import Traffic

_REACHING_S = 10 * MINUTE_S  # A blockage's queue seldom takes longer to reach a station.
_EARLY_OR_LATE_S = 30 * MINUTE_S
# The share of a station's traffic that a lane may lack, as drivers change lanes, and that it may
# have extra, as they do so on a busy day.
_LACKING, _EXTRA = 0.05, 0.15


class LaneExcuses:
    def __init__(
        self,
        model: GroupModel,
        roads: Roads,
        traffic: Traffic,
        alerts: SensorAlerts,
        usual_at: Callable[[str, float], float],
    ) -> None:
        self._sensors, self._roads, self._traffic = model.sensors, roads, traffic
        self._alerts, self._usual_at = alerts, usual_at

    def withholds(self, now: Interval, place: int, started_s: float) -> bool:
        """Whether a drop or a surge is not to be opened yet."""
        row = int(now.rows[place])
        sensor = self._sensors[row]
        if sensor.road is None or not self._roads.stations or self._alerts.get(sensor.id):
            return False
        if now.end_s - started_s < _REACHING_S:
            return True
        station = int(self._roads.station_of[row])
        counted, expected = self._traffic.total(station, now.end_s)
        if len(self._roads.stations[station].rows) == 1 or counted <= expected / 2:
            return False
        return self._is_a_shifted_peak(now, place, expected) or self._is_told_nearby(station)

    def _is_a_shifted_peak(self, now: Interval, place: int, station_expected: float) -> bool:
        sensor = now.readings[place].sensor
        usual = [self._usual_at(sensor, now.end_s + side * _EARLY_OR_LATE_S) for side in (-1, 0, 1)]
        low, high = min(usual) - _LACKING * station_expected, max(usual) + _EXTRA * station_expected
        return bool(low <= now.smoothed.observed[place] <= high)

    def _is_told_nearby(self, station: int) -> bool:
        roads = self._roads
        near = (
            station,
            *roads.upstream(station, NEIGHBOUR_M),
            *roads.downstream(station, NEIGHBOUR_M),
        )
        sensors = (self._sensors[row] for number in near for row in roads.stations[number].rows)
        findings = (self._alerts.get(sensor.id) for sensor in sensors)
        return any(finding and finding.kind != "sensor_fault" for finding in findings)
