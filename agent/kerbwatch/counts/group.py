"""Score and judge the fitted sensors that count at one interval, a batch at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

from kerbwatch.core.monitor import ScoreSink
from kerbwatch.core.readings import Count
from kerbwatch.core.state import State
from kerbwatch.core.times import format_utc
from kerbwatch.counts import expectation
from kerbwatch.counts.calendar import Calendar, slot_length_s
from kerbwatch.counts.constants import FORGET_S, NEW_LEVEL_S, TELLING
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch.counts.detectors.base import Detector
from kerbwatch.counts.detectors.combined import scale_of
from kerbwatch.counts.detectors.distribution import window_length_s
from kerbwatch.counts.drift import Drift, between_slots, drifted_spread
from kerbwatch.counts.gather import Batch
from kerbwatch.counts.health import FULL_DOUBT
from kerbwatch.counts.interval import Interval
from kerbwatch.counts.limits import Limits
from kerbwatch.counts.memory import Carry, put
from kerbwatch.counts.recent import Recent
from kerbwatch.counts.sensor import GroupModel
from kerbwatch.counts.verdicts.anomaly import Anomaly
from kerbwatch.counts.verdicts.citywide import City, View
from kerbwatch.counts.verdicts.flow import NEW_LEVEL, Flow
from kerbwatch.counts.verdicts.flow_wording import Facts, Peers, announce_flow
from kerbwatch.counts.verdicts.lanes import LaneExcuses
from kerbwatch.counts.verdicts.patterns import Patterns
from kerbwatch.counts.verdicts.queues import Queues
from kerbwatch.counts.verdicts.sensors import SensorAlerts

_LARGEST = 1e9  # Counts are cut to this, so that no arithmetic overflows.
_SHOWN = 12  # Intervals in an alert's `recent`.

# By a reading's place: whether it is faulty, and the doubt in it.
Suspects = dict[int, tuple[bool, float]]
HealthCheck = Callable[[list[Count], float, list[float], list[float], bool], Suspects]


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
        self._no_count = np.array([s.foreign or not s.counted for s in model.sensors])
        self._scales = np.array([arrays["mean_spread"], arrays["smoothed_spread"]], float)
        self._last = np.zeros((4, size))  # End, count, smoothed count and smoothed expectation.
        self._last[0] = -np.inf
        self._mean_usual = np.maximum(arrays["profile"][:, 0].mean(0, dtype=float), 1e-6)
        self._drift = Drift(step_s, arrays["drift"], limits.new_level_after_days)
        self._shown = {
            name: Recent((f"recent_{name}", f"recent_{name}_ends"), size, step_s, _SHOWN)
            for name in ("observed", "expected")
        }
        model = replace(model, budgets=limits.budgets)
        detectors = [kind(model) for name, kind in DETECTORS.items() if model.has(name)]
        self._explaining = [detector for detector in detectors if detector.explains_counts]
        self._judging = [detector for detector in detectors if not detector.explains_counts]
        self.flow = Flow(step_s, self.rows, alerts, self._announce, self._latest)
        self._patterns = Patterns(list(self.rows), window_length_s(step_s), alerts)
        self.queues = queues = Queues(model, alerts)
        self._lanes = LaneExcuses(model, queues.roads, queues.traffic, alerts, self.usual_at)
        # What is learnt holds for one edition of a sensor's model; the rest outlives a new fit.
        self._learnt: dict[str, np.ndarray] = dict(self._drift.arrays)
        self._running: dict[str, np.ndarray] = {"last": self._last, "votes": votes}
        self._running |= self.flow.arrays | self._patterns.arrays | self.queues.arrays
        for shown in self._shown.values():
            self._running |= shown.arrays
        for detector in detectors:
            self._running |= detector.running
            self._learnt |= detector.learnt
        self._at_first = {name: array[..., 0].copy() for name, array in self._running.items()}
        self._view = View()  # As of the batch being judged.
        self._pasts = [detector.past for detector in detectors if detector.past]

    def usual_at(self, sensor: str, time_s: float) -> float:
        slot = int(self._calendar.at(time_s).week_s // self._slot_s)
        return float(self._arrays["profile"][slot, 0, self.rows[sensor]])

    def score(self, batch: Batch) -> None:
        places = dict(zip(batch.counts, range(len(batch.counts)), strict=True))
        now = self._interval(batch, np.fromiter(map(self.rows.get, places), int, len(places)))
        rows, moment = now.rows, now.moment
        self._detect(now, self._explaining, self._foreign)
        now.smoothed = self._smooth(now, self._hold_for_queues(now, places))
        self._shown["observed"].add(now.beat, rows, now.count)
        self._shown["expected"].add(now.beat, rows, now.expected)
        put(self._votes, rows, np.where(now.held, -np.inf, now.end_s), *now.smoothed.votes())
        city = self._view = self._city.view(now.end_s, self._step_s)
        self._excuse(now, city)
        self._detect(now, self._judging, self._no_count)

        troubled, lasting = self.flow.judge(now, places)
        # Evidence that is halfway to an alert is not learnt from either.
        troubled |= now.scores["cusum"].score > 0.5
        if city.alerted:
            troubled[:] = lasting[:] = True
        self._drift.take(now, troubled, lasting)
        if moment.holiday is not None or moment.clocks_changing:
            troubled[:] = True
        self._patterns.explain(now, troubled | now.held)
        for name, margins in self._limits.pattern_margins.items():
            if scores := now.scores.get(name):
                self._patterns.judge(now, scores, scores.threshold * margins[rows])
        self._patterns.expire(now)

    def forget(self, sensor: str) -> None:
        """Start a sensor afresh, but for what its model has learnt."""
        self.flow.anomalies.pop(sensor, None)
        self.queues.forget(sensor)
        for name, array in self._running.items():
            array[..., self.rows[sensor]] = self._at_first[name]

    def snapshot(self) -> State:
        state = {name: a.tobytes() for name, a in (self._learnt | self._running).items()}
        for past in self._pasts:
            state |= past.pieces
        return state | {"queues": self.queues.snapshot(), "level": self._level().tobytes()}

    def restore(self, state: State, same_sensor: Carry, same_edition: Carry) -> None:
        same_sensor.all_into(self._running, state)
        same_edition.all_into(self._learnt, state)
        self.queues.restore(state.get("queues"))
        for past in self._pasts:
            past.restore(state, same_edition)
        level, before = self._level(), self._level()
        same_sensor.into(before, state.get("level"))
        self.flow.model_changed(level / before)

    def _level(self) -> np.ndarray:
        """Return about what each sensor is expected to count, on average over a week."""
        return (self._mean_usual * self._drift.factor.mean((0, 1))).astype(np.float32)

    def _interval(self, batch: Batch, rows: np.ndarray) -> Interval:
        step_s, end_s, readings = self._step_s, batch.end_s, list(batch.counts.values())
        size, moment = len(rows), self._calendar.at(end_s - step_s / 2)
        self._take_new_levels(moment.day, rows, end_s)
        profile = self._profile(moment.week_s, rows)
        usual, spread = profile[0], profile[1]
        hour = moment.weekday, moment.hour
        factor = self._drift.factor[hour][rows].astype(float)
        expected, spread = usual * factor, drifted_spread(spread, factor)
        limits = self._limits.chatter[rows].tolist()
        suspects = self._check_health(
            readings, float(step_s), usual.tolist(), limits, moment.clocks_changing
        )
        faulty, doubt = np.zeros(size, bool), np.zeros(size)
        for place, suspicion in suspects.items():
            faulty[place], doubt[place] = suspicion
        count = np.fromiter([reading.count for reading in readings], float, size)
        uncounted = np.isnan(count)
        count[uncounted] = 0.0
        unawaited = np.zeros(len(self.rows), bool)
        for sensor in batch.unawaited:
            unawaited[self.rows[sensor]] = True
        gap = np.maximum((end_s - self._last[0][rows]) / float(step_s), 0.0)
        return Interval(
            readings=readings,
            rows=rows,
            time_s=np.fromiter([reading.time_s for reading in readings], float, size),
            end_s=end_s,
            beat=batch.beat,
            moment=moment,
            slot=int(moment.week_s // self._slot_s),
            previous=self._last[1][rows],
            awaited=~unawaited[rows],
            count=np.minimum(np.maximum(count, -_LARGEST), _LARGEST),
            sound=~faulty,
            new_level=self.flow.new_level_s[rows] > end_s - NEW_LEVEL_S,
            held=faulty | uncounted,
            doubt=doubt,
            gap=gap,
            after_gap=gap >= 1 + FORGET_S / step_s,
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
            self.flow.level_jumped(self.model.sensors[row].id, jump, days, end_s)
        # A change of shape, or an unsteady one, never makes a new level in that way.
        for sensor in self.flow.older_than(days + 2):
            self._drift.accept(self.rows[sensor])
            summary = f"Traffic has been different for over {days} days. {NEW_LEVEL}"
            self.flow.end(sensor, end_s, summary, "new_level")

    def _hold_for_queues(self, now: Interval, places: dict[str, int]) -> np.ndarray:
        """Return which counts a queue explains, having handed their alerts over to it."""
        if "queue" not in now.scores:
            return np.zeros(len(places), bool)
        since_s = self.queues.judge(now)
        for sensor, anomaly in list(self.flow.anomalies.items()):
            if sensor in places and anomaly.started_s >= since_s[places[sensor]]:
                summary = "A queue explains its counts. The queue's alert tells of that."
                self.flow.end(sensor, now.end_s, summary, "handed_over")
        explained = since_s < np.inf
        now.held |= explained
        return explained

    def _smooth(self, now: Interval, explained: np.ndarray) -> expectation.Smoothed:
        rows, share = now.rows, expectation.smoothing(self._step_s)
        # A sensor that is on its way out of a fault shows whether its road is open.
        trusted = now.sound if now.moment.clocks_changing else now.sound | (now.doubt < FULL_DOUBT)
        plausible = trusted & (now.count >= 0.0) & ~explained
        count, expected = np.where(plausible, now.count, now.expected), now.expected
        if share < 1:
            before = np.where(now.gap * share < 3, self._last[2:].take(rows, 1), expected)
            count, expected = before + share * (np.array([count, expected]) - before)
        put(self._last, rows, now.end_s, now.count, count, expected)
        # Quiet hours borrow some of the sensor's spread, but busy ones keep all of their own.
        spread = self._scales[1][rows] * np.maximum(now.spread, now.scale)
        return expectation.smoothed(count, expected, spread, self._step_s)

    def _excuse(self, now: Interval, city: View) -> None:
        on, moment = now.smoothed, now.moment
        holiday, (shift, scatter, fallen) = moment.holiday is not None, city.excuses
        sunday = None
        if holiday or fallen:
            factor = self._drift.factor[moment.weekday, moment.hour][now.rows]
            sunday = self._profile(moment.sunday_s, now.rows)[0] * factor
        usual, former = now.usual, now.former
        if on.expected is not now.expected:  # It is smoothed, and so it lags.
            lag = on.expected - now.expected
            usual, former = np.maximum(usual + lag, 0.0), np.maximum(former + lag, 0.0)
        now.ranges = expectation.ranges(on, usual, former, sunday, shift, scatter, holiday)
        now.city_alerted = city.alerted

    def _detect(self, now: Interval, detectors: list[Detector], unscored: np.ndarray) -> None:
        rows, limits = now.rows, self._limits
        for detector in detectors:
            scores = detector.score(now, limits.thresholds[detector.name][rows])
            if scores is None:
                continue
            now.scores[detector.name] = scores
            if self._on_scores:
                subjects = [reading.sensor for reading in now.readings]
                score = np.where(unscored[rows], np.nan, scores.score)
                self._on_scores(structs.replace(scores, subjects=subjects, score=score))
            if detector.judges_count and detector.name in limits.tuned:
                now.take_tuned(limits.tuned[detector.name][rows], scores.score > scores.threshold)

    def _announce(self, now: Interval, place: int, anomaly: Anomaly) -> None:
        row, moment, on = now.rows[place], now.moment, now.smoothed
        if self._foreign[row] or self._lanes.withholds(now, place, anomaly.started_s):
            return
        peers = self._arrays["peers"][:, row].astype(int)
        reporting = ~np.isnan(now.scores["regression"].evidence["peer_counts"][place])
        normal = np.abs(self._votes[2][peers[reporting]] - self._view.deviation) < TELLING
        missing = self._foreign[peers] & (now.end_s - self._last[0][peers] >= self._step_s)
        scores = {n: float(s.score[place]) for n, s in now.scores.items() if DETECTORS[n].per_count}
        by_peers = now.scores.get("peer_cusum")
        road = self._arrays["road"][int(moment.day_off), moment.hour, :, row].tolist()
        facts = Facts(
            reading=now.readings[place],
            step_s=self._step_s,
            expected=float(now.expected[place]),
            recent_ratio=float(on.observed[place] / max(on.expected[place], on.offset)),
            usual_occupancy_pct=road[0],
            usual_speed_kmh=road[1],
            peers=Peers(len(normal), int(np.count_nonzero(normal)), int(np.count_nonzero(missing))),
            peers_estimate=float(by_peers.evidence["estimate"][place]) if by_peers else np.nan,
            city_event=self._city.event if self._view.alerted else None,
            recent=self._recent(now, place),
            scores={name: score for name, score in scores.items() if score == score},
        )
        announce_flow(self._alerts, anomaly, facts)

    def _latest(self, now: Interval, place: int) -> dict[str, Any]:
        finding = self._alerts.get(now.readings[place].sensor)
        return {
            "observed": float(now.count[place]),
            "expected": float(now.expected[place]),
            "details": (finding.details if finding else {}) | {"recent": self._recent(now, place)},
        }

    def _recent(self, now: Interval, place: int) -> dict[str, Any]:
        start = format_utc(now.readings[place].time_s - (_SHOWN - 1) * self._step_s)
        values = {name: one.until(now.beat, now.rows[place]) for name, one in self._shown.items()}
        return {"start": start, "interval_s": self._step_s} | values
