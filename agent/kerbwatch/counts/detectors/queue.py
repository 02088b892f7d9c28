"""`queue`: how much slower a station is than on a bad day there, at that time.

The score is a bad day's speed over the present one, and the lowest such ratio of the last
`SUSTAINED_S`. All the lanes of a station get its score. A station has two bad days: one for when
the road ahead is slow too or can't be seen, and one for when it is clear. So the daily jam is usual
while a queue that starts at a new place is not, even at the same hour.

It can't see a blocked lane that slows nobody, or a queue that has reached no station.
"""

from math import ceil

import numpy as np

from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.detectors.base import Detector, Shapes
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.roads import Roads
from kerbwatch.counts.sensor import GroupModel
from kerbwatch.counts.speeds import Lanes, Stations, lane_speeds, station_speeds

THRESHOLD = 1.5
SUSTAINED_S = 90  # Longer than a lorry's pulling away, or most red lights.
CONGESTED = 0.6  # Of a station's free speed.
SLOT_S = 1800
USUAL, BAD, BAD_IF_CLEAR = range(3)  # The speeds that `queue_speeds` has for each slot.
STALE_S = 600  # A station's readings from before a gap this long say nothing of it now.
# One sensor that stands or repeats itself for so long, with no other to bear it out, is broken.
_FROZEN_S = 2 * HOUR_S
_FLOWING = 0.7  # Of the expected count. A standstill can't let this much through.


def window_length(step_s: int) -> int:
    return ceil(SUSTAINED_S / step_s)


def congested(stations: Stations, free_kmh: np.ndarray | float) -> np.ndarray:
    return stations.dense & (stations.speed_kmh < CONGESTED * free_kmh)


class Queue(Detector):
    name = "queue"
    question = "How much slower than on a bad day here, at this time?"
    explains_counts = True

    def __init__(self, model: GroupModel) -> None:
        super().__init__(model)
        size = len(model.sensors)
        own = np.array([not sensor.foreign for sensor in model.sensors])
        self._able = own & (model.arrays["queue_free_kmh"] > 0)
        self._any_able = bool(self._able.any())
        self._roads = Roads(model.sensors if self._any_able else ())
        # Each sensor's latest reading, as lanes may be scored apart: its end, its `Lanes`, whether
        # the usual traffic passed, and for how long its speed has been the same.
        self._latest = np.zeros((7, size * self._any_able))
        # Its station's last ratios, newest first, and when the newest was taken.
        self._ratios = np.zeros((window_length(model.step_s), size * self._any_able))
        self._taken_s = np.zeros(size * self._any_able)
        if self._any_able:
            self.running = {
                "queue_latest": self._latest,
                "queue_ratios": self._ratios,
                "queue_taken": self._taken_s,
            }

    @staticmethod
    def shapes(step_s: int) -> Shapes:
        return {
            "queue_speeds": (2, int(DAY_S // SLOT_S), 3),  # Its station's, by day off and slot.
            "queue_free_kmh": (),  # Its station's; 0 if it measures neither speed nor occupancy.
            "queue_vehicle_m": (),
            "queue_zero_is_empty": (),
        }

    def score(self, now: Interval, thresholds: np.ndarray) -> Scores | None:
        if not self._any_able:
            return None
        rows, arrays = now.rows, self.arrays
        self._take(now)
        stations, heard = self._stations(now.end_s)
        station = self._roads.station_of[rows]
        free_kmh = np.zeros(len(heard))
        np.maximum.at(free_kmh, self._roads.station_of, arrays["queue_free_kmh"])
        slow = congested(stations, free_kmh)
        clear_ahead = np.append(heard & ~slow, False)[self._roads.ahead[station]]

        speeds = self._speeds(now)
        bad_kmh = np.where(clear_ahead, speeds[BAD_IF_CLEAR], speeds[BAD])
        speed_kmh = np.where(self._able[rows], stations.speed_kmh[station], np.nan)
        ratio = bad_kmh / speed_kmh
        ratio[(ratio > 1) & ~stations.dense[station]] = np.nan
        return self.scored(
            now,
            self._sustained(now, ratio),
            thresholds,
            speed_kmh=speed_kmh,
            usual_kmh=speeds[USUAL],
            limit_kmh=bad_kmh / np.maximum(thresholds, 1e-6),
            congested=slow[station],
            standing=stations.standing[station],
        )

    def _take(self, now: Interval) -> None:
        rows, arrays = now.rows, self.arrays
        sent = [(r.count, r.occupancy_pct, r.speed_kmh) for r in now.readings]
        count, occupancy_pct, speed_kmh = np.array(sent, float).T
        lanes = lane_speeds(
            np.minimum(count, now.count),
            occupancy_pct,
            speed_kmh,
            now.expected,
            self.step_s,
            arrays["queue_vehicle_m"][rows],
            arrays["queue_zero_is_empty"][rows],
        )
        _, speed_before, *_, same_s = self._latest.take(rows, 1)
        trusted = self._able[rows] & now.sound
        self._latest[:, rows] = (
            np.where(trusted, now.end_s, 0.0),
            *lanes,
            count >= np.maximum(_FLOWING * now.expected, 1),
            np.where(lanes.speed_kmh == speed_before, same_s + self.step_s, 0.0),
        )

    def _stations(self, end_s: float) -> tuple[Stations, np.ndarray]:
        """Return every station as it is now, and which of them have been heard."""
        roads, latest = self._roads, self._latest
        size, station_of = len(roads.stations), roads.station_of
        *_, standing, _, flowing, same_s = latest
        fresh = np.abs(end_s - latest[0]) < 1.5 * self.step_s

        def lanes_that(are: np.ndarray) -> np.ndarray:
            """Count them by station, with a last 0 for the station that isn't there."""
            return np.bincount(station_of, fresh * are, size + 1)

        if (fresh & ((standing > 0) | (same_s >= _FROZEN_S))).any():
            ahead, stands = roads.ahead[station_of], lanes_that(standing)
            borne_out = (standing > 0) & (stands[station_of] + stands[ahead] > 1)
            belied = (standing > 0) & (2 * lanes_that(flowing) > lanes_that(fresh))[ahead]
            fresh = fresh & ~belied & (borne_out | (same_s < _FROZEN_S))
        lanes = Lanes(*latest[1:5].compress(fresh, 1))
        return station_speeds(lanes, station_of[fresh], size), lanes_that(fresh)[:-1] > 0

    def _speeds(self, now: Interval) -> np.ndarray:
        moment = now.moment
        both = self.arrays["queue_speeds"][:, int(moment.second // SLOT_S)].take(now.rows, -1)
        # Many work on some holidays, and so the work day's jam may come.
        speeds = both.min(0) if moment.holiday else both[int(moment.day_off)]
        return speeds.astype(float)

    def _sustained(self, now: Interval, ratio: np.ndarray) -> np.ndarray:
        """Return the lowest of the last ratios, passing over intervals that showed no speed."""
        known = ~np.isnan(ratio)
        rows = now.rows[known]
        ratios = self._ratios.take(rows, 1)
        ratios[1:] = ratios[:-1] * (now.end_s - self._taken_s[rows] <= self.step_s + STALE_S)
        ratios[0] = ratio[known]
        self._ratios[:, rows], self._taken_s[rows] = ratios, now.end_s
        score = np.full(len(ratio), np.nan)
        score[known] = ratios.min(0)
        return score
