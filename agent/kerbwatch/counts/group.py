"""Score and judge the fitted sensors that count at one interval, a batch at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kerbwatch.core.monitor import Scores, ScoreSink
from kerbwatch.core.readings import Count
from kerbwatch.core.state import State
from kerbwatch.counts.calendar import Calendar, slot_length_s
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch.counts.detectors.combined import scale_of
from kerbwatch.counts.detectors.distribution import window_length_s
from kerbwatch.counts.drift import Drift, between_slots, drifted_spread
from kerbwatch.counts.gather import Batch
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.limits import Limits
from kerbwatch.counts.memory import Carry
from kerbwatch.counts.sensor import GroupModel
from kerbwatch.counts.verdicts import evidence
from kerbwatch.counts.verdicts.citywide import City, View
from kerbwatch.counts.verdicts.flow import Flow, Incident
from kerbwatch.counts.verdicts.flow_wording import Facts, Peers, announce_flow
from kerbwatch.counts.verdicts.patterns import Patterns
from kerbwatch.counts.verdicts.sensors import SensorAlerts

_LARGEST = 1e9  # Counts are cut to this, so that no arithmetic overflows.
_NORMAL = 3.0  # Standard deviations within which a peer is said to be normal.

HealthCheck = Callable[
    [list[Count], float, list[float], list[float], bool], tuple[list[bool], list[float]]
]


class Group:
    def __init__(
        self,
        model: GroupModel,
        limits: Limits,
        calendar: Calendar,
        city: City,
        votes: np.ndarray,
        alerts: SensorAlerts,
        check_health: HealthCheck,
        on_scores: ScoreSink | None,
    ) -> None:
        """`votes` is this group's part of the city's."""
        step_s, arrays, size = model.step_s, model.arrays, len(model.sensors)
        self.model = model
        self.rows = {sensor.id: row for row, sensor in enumerate(model.sensors)}
        self._step_s, self._slot_s = step_s, slot_length_s(step_s)
        self._arrays, self._limits = arrays, limits
        self._calendar, self._city, self._votes = calendar, city, votes
        self._alerts, self._check_health, self._on_scores = alerts, check_health, on_scores
        self._foreign = np.array([sensor.foreign for sensor in model.sensors] + [False])
        self._scales = np.array([arrays["mean_spread"], arrays["smoothed_spread"]], float)
        self._last = np.zeros((4, size))  # End, count, smoothed count and smoothed expectation.
        self._last[0] = -np.inf
        self._drift = Drift(step_s, arrays["drift"], limits.new_level_after_days)
        self._detectors = [kind(model) for name, kind in DETECTORS.items() if model.has(name)]
        self.flow = Flow(step_s, limits.flow, alerts)
        self._patterns = Patterns(list(self.rows), window_length_s(step_s), alerts)
        # What is learnt holds for one edition of a sensor's model; the rest outlives a new fit.
        self._learnt: dict[str, np.ndarray] = dict(self._drift.arrays)
        self._running: dict[str, np.ndarray] = {"last": self._last, "votes": votes}
        self._running |= self.flow.arrays | self._patterns.arrays
        for detector in self._detectors:
            self._running |= detector.running
            self._learnt |= detector.learnt
        self._at_first = {name: array[..., 0].copy() for name, array in self._running.items()}
        self._pasts = [detector.past for detector in self._detectors if detector.past]

    def usual_at(self, sensor: str, time_s: float) -> float:
        slot = int(self._calendar.at(time_s).week_s // self._slot_s)
        return float(self._arrays["profile"][slot, 0, self.rows[sensor]])

    def score(self, batch: Batch) -> None:
        places = {sensor: place for place, sensor in enumerate(batch.counts)}
        now = self._interval(batch, np.array([self.rows[sensor] for sensor in places]))
        rows, moment = now.rows, now.moment
        for detector in self._detectors:
            if scores := detector.score(now, self._limits.thresholds[detector.name][rows]):
                now.scores[detector.name] = scores
                self._emit(now, scores)

        on = self._smooth(now)
        self._votes[0][rows] = np.where(now.sound, now.end_s, -np.inf)
        self._votes[1:, rows] = on.votes()
        city = self._city.view(now.end_s, self._step_s)
        deviation = self._unexplained(now, on, city)

        def announce(place: int, incident: Incident) -> None:
            if not self._foreign[rows[place]]:
                facts = self._facts(now, place, on, city)
                announce_flow(self._alerts, incident, facts)

        troubled, lasting = self.flow.judge(now, places, on, deviation, announce)
        troubled |= city.alerted
        self._drift.take(now, troubled, lasting | city.alerted)
        special = moment.holiday is not None or moment.clocks_changing
        self._patterns.explain(now, troubled | ~now.sound | special)
        for name, margins in self._limits.pattern_margins.items():
            if scores := now.scores.get(name):
                self._patterns.judge(now, scores, scores.threshold * margins[rows])
        self._patterns.expire(now)

    def forget(self, sensor: str) -> None:
        """Start a sensor afresh, but for what its model has learnt."""
        self.flow.incidents.pop(sensor, None)
        for name, array in self._running.items():
            array[..., self.rows[sensor]] = self._at_first[name]

    def snapshot(self) -> State:
        state = {name: a.tobytes() for name, a in (self._learnt | self._running).items()}
        for past in self._pasts:
            state |= past.pieces
        return state

    def restore(self, state: State, same_sensor: Carry, same_edition: Carry) -> None:
        same_sensor.all_into(self._running, state)
        same_edition.all_into(self._learnt, state)
        for past in self._pasts:
            past.restore(state, same_edition)

    def _interval(self, batch: Batch, rows: np.ndarray) -> Interval:
        step_s, end_s, readings = self._step_s, batch.end_s, list(batch.counts.values())
        moment = self._calendar.at(end_s - step_s / 2)
        self._take_new_levels(moment.day, rows, end_s)
        usual, spread = self._profile(moment.week_s, rows)
        hour = moment.weekday, moment.hour
        factor = self._drift.factor[hour][rows].astype(float)
        expected, spread = usual * factor, drifted_spread(spread, factor)
        limits = self._limits.chatter[rows].tolist()
        sound, doubt = self._check_health(
            readings, float(step_s), usual.tolist(), limits, moment.clocks_changing
        )
        count = np.array([reading.count for reading in readings], float)
        awaited = np.ones(len(rows), bool)
        if batch.unawaited:
            awaited = ~np.isin(rows, [self.rows[sensor] for sensor in batch.unawaited])
        return Interval(
            readings=readings,
            rows=rows,
            time_s=np.array([reading.time_s for reading in readings], float),
            end_s=end_s,
            beat=batch.beat,
            moment=moment,
            slot=int(moment.week_s // self._slot_s),
            previous=self._last[1][rows],
            awaited=awaited,
            count=np.minimum(np.maximum(count, -_LARGEST), _LARGEST),
            sound=np.array(sound),
            doubt=np.array(doubt),
            gap=np.maximum((end_s - self._last[0][rows]) / step_s, 0.0),
            usual=usual,
            expected=expected,
            former=expected * self._drift.former[hour][rows],
            spread=spread,
            scale=scale_of(spread, self._scales[0][rows]),
        )

    def _profile(self, week_s: float, rows: np.ndarray) -> np.ndarray:
        profile, position = self._arrays["profile"], week_s / self._slot_s
        if self._step_s == self._slot_s:
            return profile[int(position)].take(rows, 1).astype(float)
        return between_slots(profile, np.float64(position)).take(rows, 1)

    def _take_new_levels(self, day: int, rows: np.ndarray, end_s: float) -> None:
        days = self._limits.new_level_after_days
        for row, jump in self._drift.begin_day(day, rows).items():
            sensor = self.model.sensors[row].id
            incident = self.flow.incidents.get(sensor)
            if incident is None or incident.side * (jump - 1) < 0:
                continue
            summary = (
                f"Traffic has stayed about {abs(jump - 1):.0%} {'higher' if jump > 1 else 'lower'} "
                f"for {days} days. This lasting change is now taken as the new normal level."
            )
            self.flow.end(sensor, row, end_s, summary)
        # A change of shape, or an unsteady one, never makes a new level in that way.
        for sensor in self.flow.older_than(days + 2):
            finding = self._alerts.get(sensor)
            if finding is None or finding.kind != "sensor_fault":
                self._drift.accept(self.rows[sensor])
                summary = (
                    f"Traffic has been different for over {days} days. This lasting change is "
                    "now taken as the new normal level."
                )
                self.flow.end(sensor, self.rows[sensor], end_s, summary)

    def _smooth(self, now: Interval) -> evidence.Footing:
        rows, share = now.rows, evidence.smoothing(self._step_s)
        count, expected = np.where(now.sound, now.count, now.expected), now.expected
        if share < 1:
            before = np.where(now.gap * share < 3, self._last[2:].take(rows, 1), expected)
            count, expected = before + share * (np.array([count, expected]) - before)
        self._last[:, rows] = np.full(len(rows), now.end_s), now.count, count, expected
        smoothed = self._scales[1][rows]
        return evidence.footing(count, expected, now.spread, now.scale, smoothed, self._step_s)

    def _unexplained(self, now: Interval, on: evidence.Footing, city: View) -> np.ndarray:
        rows, moment = now.rows, now.moment
        if moment.clocks_changing:
            return np.zeros(len(rows))
        holiday = moment.holiday is not None
        sunday = None
        if holiday or (city.unsettled and evidence.like_a_holiday(city.shift, city.scatter)):
            factor = self._drift.factor[moment.weekday, moment.hour][rows]
            sunday = self._profile(moment.sunday_s, rows)[0] * factor
        former = on.expected + (now.former - now.expected)
        scatter = city.scatter * city.unsettled
        low, high = evidence.explained(
            on.expected, np.maximum(former, 0.0), sunday, city.excused_shift, scatter, holiday
        )
        if city.alerted or holiday:
            # Districts keep a holiday in their own ways, which a sensor's peers know best.
            estimate = now.scores["regression"].evidence["estimate"]
            low, high = np.fmin(low, estimate), np.fmax(high, estimate)
        deviation = evidence.unexplained(on, low, high)
        if names := [name for name in self._limits.tuned if DETECTORS[name].per_count]:
            tuned = np.array([self._limits.tuned[name][rows] for name in names])
            over = [now.scores[name].score > now.scores[name].threshold for name in names]
            flagged = (np.array(over) & tuned).any(0)
            insisted = self.flow.insist(now, deviation, flagged)
            if city.unsettled or holiday:
                insisted = deviation * flagged
            deviation = np.where(tuned.any(0), insisted, deviation)
        return deviation

    def _emit(self, now: Interval, scores: Scores) -> None:
        if self._on_scores:
            subjects = [reading.sensor for reading in now.readings]
            score = np.where(self._foreign[now.rows], np.nan, scores.score)
            self._on_scores(replace(scores, subjects=subjects, score=score))

    def _facts(self, now: Interval, place: int, on: evidence.Footing, city: View) -> Facts:
        row, moment = now.rows[place], now.moment
        peers = self._arrays["peers"][:, row]
        reporting = ~np.isnan(now.scores["regression"].evidence["peer_counts"][place])
        scores = {n: float(s.score[place]) for n, s in now.scores.items() if DETECTORS[n].per_count}
        normal = np.abs(self._votes[2][peers[reporting]] - city.deviation) < _NORMAL
        unheard = now.end_s - self._last[0][peers] >= self._step_s
        occupancy_pct, speed_kmh = self._arrays["road"][int(moment.day_off), moment.hour, :, row]
        return Facts(
            reading=now.readings[place],
            step_s=self._step_s,
            expected=float(now.expected[place]),
            recent_ratio=float(on.observed[place] / max(on.expected[place], on.offset)),
            usual_occupancy_pct=float(occupancy_pct),
            usual_speed_kmh=float(speed_kmh),
            peers=Peers(
                len(normal), int(normal.sum()), int((self._foreign[peers] & unheard).sum())
            ),
            city=city,
            scores={name: score for name, score in scores.items() if score == score},
        )
