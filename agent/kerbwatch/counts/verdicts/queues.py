"""Decide where a queue is, follow it as it grows, and say which counts it explains.

A queue opens at a station whose `queue` score passes its threshold. Less will do where the cause is
plainly local: traffic runs as usual just ahead, or one lane's traffic squeezes into the others. It
takes in the congested stations on either side, and is one episode until none of them has been slow
for `_CALM_S`, which outlasts the gaps between stop-and-go waves.
"""

from collections.abc import Callable, Iterable
from math import inf
from typing import Any

import numpy as np

from kerbwatch.alerts.episodes import Ending
from kerbwatch.core.state import pack, unpack
from kerbwatch.core.times import HOUR_S, MINUTE_S, spell_duration
from kerbwatch.counts.detectors.queue import THRESHOLD, window_length
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.roads import NEIGHBOUR_M, Roads
from kerbwatch.counts.sensor import GroupModel, Sensor
from kerbwatch.counts.verdicts.queue_wording import Facts, Tailback, announce_queue
from kerbwatch.counts.verdicts.sensors import QUEUE_CONCERN, SensorAlerts
from kerbwatch.counts.verdicts.traffic import Sight, Traffic

PROMPT_S = 300  # Over longer intervals, a halved count is left to `flow_drop` and the health rules.
_SLOWED = 1.05  # The score that opens a queue at a squeezed station: beyond a bad day's noise.
_STILL_SLOW = 1.25  # Times the speed at which a queue opens.
_CALM_S = 10 * MINUTE_S
_LOST_S = 30 * MINUTE_S
_UNSEEN_S = HOUR_S  # A change in counts that is older than its queue by more has another cause.
_WAVE_M = 1200  # A queue goes on beyond one station that flows, if the next is this near.
_STARVED_M = 10_000  # How far downstream a queue explains the counts.
_LEAVING = 2.0  # Where traffic is this many times faster, it has left the queue.


class Queues:
    def __init__(self, model: GroupModel, alerts: SensorAlerts) -> None:
        self._step_s, self._sensors, self._alerts = model.step_s, model.sensors, alerts
        self._rows = {sensor.id: row for row, sensor in enumerate(model.sensors)}
        able = model.arrays["queue_free_kmh"] > 0 if model.has("queue") else ()
        self._watched = {
            s.id for s, can in zip(model.sensors, able, strict=False) if can and not s.foreign
        }
        self._on_road = np.array([sensor.road is not None for sensor in model.sensors])
        self.roads = roads = Roads(model.sensors if self._watched else ())
        self.traffic = Traffic(model, roads)
        self._open: list[Tailback] = []
        self.arrays = self.traffic.arrays if self._watched else {}

    def judge(self, now: Interval) -> np.ndarray:
        """Take an interval. Return since when a queue explains each sensor's counts, or inf."""
        scores = now.scores["queue"]
        self.traffic.take(now, scores)
        # From downstream, so that a queue opens at its head.
        for number in reversed(self._unusual(now)):
            self._place(number, now.end_s)
        since_s = np.full(len(self._sensors), inf)
        for queue in list(self._open):
            if self._follow(queue, now.end_s) and self._is_told(queue):
                rows = self._rows_of(self._span(queue, 0, _STARVED_M))
                since_s[rows] = np.minimum(since_s[rows], queue.started_s - _UNSEEN_S)
        # Flow swings widely in the daily jam too, and between its lanes.
        scores = now.scores["queue"]
        jammed = scores.evidence["congested"] & (scores.score <= scores.threshold)
        jammed &= self._on_road[now.rows] & (self._step_s <= PROMPT_S)
        return np.minimum(since_s[now.rows], np.where(jammed, now.end_s, inf))

    def queued(self) -> set[str]:
        """Return the sensors within the queues, which may well stand or repeat themselves."""
        told = filter(self._is_told, self._open)
        return {self._sensors[row].id for q in told for row in self._rows_of(self._span(q))}

    def expire(self, now_s: float, is_due: Callable[[str], bool]) -> None:
        """End the queues whose sensors have gone silent, of the subjects that are due by now."""
        for queue in [queue for queue in self._open if is_due(queue.subject)]:
            self._end_if_lost(queue, now_s)

    def forget(self, sensor: str) -> None:
        """Drop a sensor's queue, whose episode has been ended from outside."""
        self._open = [queue for queue in self._open if queue.subject != sensor]

    def snapshot(self) -> bytes:
        return pack(self._open)

    def restore(self, content: bytes | None) -> None:
        queues = unpack(content, list[Tailback]) if content else []
        self._open = [queue for queue in queues if queue.subject in self._watched]

    def follows(self, subject: str) -> bool:
        return any(queue.subject == subject for queue in self._open)

    def _unusual(self, now: Interval) -> list[int]:
        """Return the stations that are slow enough to open a queue."""
        scores, station = now.scores["queue"], self.roads.station_of[now.rows]
        slow = scores.score * THRESHOLD > _SLOWED * scores.threshold
        if not slow.any():
            return []
        if self._step_s > PROMPT_S:
            slow &= np.bincount(station, ~now.held * (now.expected / 2 - now.count))[station] <= 0
        very_slow = station[scores.score > scores.threshold]
        quite_slow = station[scores.score * _STILL_SLOW > scores.threshold]
        return [
            number
            for number in sorted(set(station[slow].tolist()))
            if number in very_slow
            or (number in quite_slow and self._is_local(number, now.end_s))
            or self.traffic.is_squeezed(number, now.end_s)
        ]

    def _is_local(self, number: int, end_s: float) -> bool:
        """Whether traffic runs as usual just ahead, so that no rain or rush is what slows it."""
        sights = [self.traffic.at(n, end_s) for n in self.roads.downstream(number, _WAVE_M)]
        return any(s and not s.congested and s.speed_kmh > THRESHOLD * s.limit_kmh for s in sights)

    def _blocked_lanes(self, number: int, end_s: float) -> list[int]:
        """A blocked lane is empty just beyond the blockage, or at the last station before it."""
        ahead = int(self.roads.ahead[number])
        beyond = self.traffic.empty_lanes(ahead, end_s) if ahead >= 0 else []
        return beyond or self.traffic.empty_lanes(number, end_s)

    def _place(self, number: int, end_s: float) -> None:
        """Make an unusually slow station part of a queue: a new one, unless it is near another."""
        if any(number in self._span(queue) for queue in self._open):
            return
        stations = self.roads.stations
        head, tail = self._head_from(number, end_s), self._tail_from(number, end_s)
        for queue in self._open:
            # When a blockage clears, the traffic that it held jams again at the next bottleneck.
            near = self._span(queue, _WAVE_M, NEIGHBOUR_M)
            near += self.roads.upstream(self._span(queue)[0], NEIGHBOUR_M)[:1]
            if any(tail <= station <= head for station in near):
                queue.from_m = min(queue.from_m, stations[tail].position_m)
                queue.to_m = max(queue.to_m, stations[head].position_m)
                return
        rows = stations[head].rows
        subject = next((s.id for row in rows if self._may_alert(s := self._sensors[row])), None)
        if subject is not None:
            head_m, tail_m = stations[head].position_m, stations[tail].position_m
            started_s = end_s - window_length(self._step_s) * self._step_s
            times_s = started_s, end_s, end_s, end_s
            self._open.append(Tailback(subject, *times_s, tail_m, head_m, head_m))

    def _may_alert(self, sensor: Sensor) -> bool:
        free = sensor.id in self._watched and not self.follows(sensor.id)
        return free and self._alerts.may_raise(sensor.id, "queue")

    def _follow(self, queue: Tailback, end_s: float) -> bool:
        """Bring a queue up to date. Return whether it goes on."""
        sights = {n: sight for n in self._span(queue) if (sight := self.traffic.at(n, end_s))}
        if not sights:
            return not self._end_if_lost(queue, end_s)
        seen_s = max(sight.end_s for sight in sights.values())
        passed_s, queue.seen_s = min(seen_s - queue.seen_s, self._step_s), max(seen_s, queue.seen_s)
        if slow := [number for number, sight in sights.items() if self._is_slow(number, sight)]:
            queue.slow_s, queue.calm_s = queue.seen_s, 0.0
            stretch = self._locate(queue, slow, end_s)
            if self._merge(queue, stretch, end_s):
                return False
            announce_queue(self._alerts, queue, self._facts(stretch, slow, end_s))
            return True
        head = sights.get(number := self._station(queue, queue.head_m))
        queue.calm_s += max(passed_s, 0.0)
        if queue.calm_s < _CALM_S:
            return True
        lasted = spell_duration(queue.slow_s - queue.started_s)
        if head is None:
            summary = "The stations behind it flow again, but its head shows no speed."
            self._end(queue, end_s, "data_lost", summary)
            return False
        summary = (
            f"The queue has cleared, after {lasted}: traffic moves at {head.speed_kmh:.0f} km/h."
        )
        if any(sight.congested for sight in sights.values()):
            summary = (
                f"After {lasted}, traffic is still slow, but no more than is usual at this time."
            )
        latest: dict[str, Any] = {
            "observed": round(head.speed_kmh, 1),
            "expected": round(head.usual_kmh, 1),
        }
        if finding := self._alerts.episodes.get(queue.subject, QUEUE_CONCERN):
            latest["details"] = finding.details | {"recent": self.traffic.lately(number)}
        self._end(queue, end_s, "normal", summary, **latest)
        return False

    def _locate(self, queue: Tailback, slow: list[int], end_s: float) -> range:
        """Return the unbroken stretch behind a queue's head, and move its bounds to suit."""
        stations = self.roads.stations
        # The head stays put while it is slow, whatever joins the queue further on.
        before = self._station(queue, queue.head_m)
        head = self._head_from(before if before in slow else slow[-1], end_s)
        tail = self._tail_from(head, end_s)
        queue.head_m, tail_m = stations[head].position_m, stations[tail].position_m
        if slow[0] >= tail:
            queue.whole_s = end_s
        elif end_s - queue.whole_s >= _CALM_S:
            # What has stayed apart for so long is no wave, and is left to open a queue of its own.
            queue.from_m, queue.whole_s = tail_m, end_s
        queue.from_m, queue.to_m = min(queue.from_m, tail_m), max(queue.to_m, queue.head_m)
        return range(tail, head + 1)

    def _merge(self, queue: Tailback, stretch: range, end_s: float) -> bool:
        """Hand a queue over to an older one that has come to share its head. Return if it did."""
        for older in self._open[: self._open.index(queue)]:
            if self._station(older, older.head_m) == stretch[-1] and self._is_told(older):
                older.from_m = min(older.from_m, queue.from_m)
                summary = f"It has joined the queue that is reported at {older.subject}."
                self._end(queue, end_s, "handed_over", summary)
                return True
        return False

    def _facts(self, stretch: range, slow: list[int], end_s: float) -> Facts:
        traffic, head = self.traffic, stretch[-1]
        ahead = int(self.roads.ahead[head])
        sight_ahead = traffic.at(ahead, end_s) if ahead >= 0 else None
        is_clear = sight_ahead is not None and not sight_ahead.congested
        sights = [sight for number in stretch if (sight := traffic.at(number, end_s))]
        apart = [number for number in slow if number not in stretch and number != ahead]
        lanes = (self._sensors[row] for row in self._blocked_lanes(head, end_s))
        return Facts(
            end_s=end_s,
            head_m=self.roads.stations[head].position_m,
            tail_m=self.roads.stations[stretch[0]].position_m,
            clear_m=self.roads.stations[ahead].position_m if is_clear else None,
            apart_m=self.roads.stations[apart[-1]].position_m if apart else None,
            road=self.roads.stations[head].road,
            slowest=min(sights, key=lambda sight: sight.speed_kmh),
            score=max(sight.score for sight in sights),
            sensors=[self._sensors[row].id for row in self._rows_of(stretch)],
            lanes=[sensor.lane or sensor.id for sensor in lanes],
            recent=traffic.lately(head),
        )

    def _head_from(self, number: int, end_s: float) -> int:
        """Go downstream for as long as traffic is congested."""
        while (ahead := int(self.roads.ahead[number])) >= 0:
            here, there = (self.traffic.at(n, end_s) for n in (number, ahead))
            if not (here and there and there.congested):
                break
            if there.speed_kmh > _LEAVING * here.speed_kmh and there.score <= there.threshold:
                break
            number = ahead
        return number

    def _tail_from(self, number: int, end_s: float) -> int:
        """Go upstream for as long as traffic is congested, across the gap between two waves."""
        while True:
            behind = self.roads.upstream(number, NEIGHBOUR_M)[:1]
            for station in behind + self.roads.upstream(number, _WAVE_M)[1:2]:
                if (sight := self.traffic.at(station, end_s)) and sight.congested:
                    number = station
                    break
            else:
                return number

    def _end_if_lost(self, queue: Tailback, at_s: float) -> bool:
        if at_s - queue.seen_s < max(_LOST_S, 4 * self._step_s):
            return False
        summary = "Its sensors no longer show a speed that can be trusted. It may still be there."
        self._end(queue, at_s, "data_lost", summary)
        return True

    def _end(
        self, queue: Tailback, at_s: float, ending: Ending, summary: str, **latest: Any
    ) -> None:
        self._open.remove(queue)
        self._alerts.resolve(
            queue.subject,
            at_s,
            summary,
            concern=QUEUE_CONCERN,
            ending=ending,
            ended_s=queue.slow_s,
            **latest,
        )

    def _is_slow(self, number: int, sight: Sight) -> bool:
        margin = THRESHOLD if self.traffic.is_squeezed(number, sight.end_s) else _STILL_SLOW
        return sight.speed_kmh < margin * sight.limit_kmh

    def _is_told(self, queue: Tailback) -> bool:
        return self._alerts.episodes.get(queue.subject, QUEUE_CONCERN) is not None

    def _span(self, queue: Tailback, before_m: float = 0, beyond_m: float = 0) -> list[int]:
        """Return the stations that a queue has reached, and those this near to them."""
        own = int(self.roads.station_of[self._rows[queue.subject]])
        road = [*reversed(self.roads.upstream(own, inf)), own, *self.roads.downstream(own, inf)]
        from_m, to_m = queue.from_m - before_m, queue.to_m + beyond_m
        stations = self.roads.stations
        return [n for n in road if from_m <= stations[n].position_m <= to_m] or [own]

    def _station(self, queue: Tailback, position_m: float) -> int:
        stations = self.roads.stations
        return min(self._span(queue), key=lambda n: abs(stations[n].position_m - position_m))

    def _rows_of(self, stations: Iterable[int]) -> list[int]:
        return [row for number in stations for row in self.roads.stations[number].rows]
