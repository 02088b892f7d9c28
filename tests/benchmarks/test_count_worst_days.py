"""Count alerts where they matter most: closures, their endings, mild drops and short surges."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from msgspec import structs

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch.counts.settings import CountSettings
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.replay.feed import feed_history
from tests.support.count_trials import (
    BERLIN,
    MELBOURNE,
    MONTH_S,
    at,
    changed,
    episodes_of,
    fit,
    real_counts,
    replay,
)

LOS_ANGELES = "America/Los_Angeles"
FLOW = "flow_drop", "flow_surge"
BUSY_PER_H = 100
SPLITS = {  # The time zone, the start of the fitted part, that of the scored one, and its end.
    "muenster-bicycle-loops": (BERLIN, "2024-01-01", "2024-03-04", "2024-05-20"),
    "melbourne-pedestrians": (MELBOURNE, "2015-05-01", "2015-08-01", "2015-11-01"),
    "muenster-car-loops": (BERLIN, "2015-06-01", "2015-09-01", "2015-12-01"),
    "dodgers-ramp": (LOS_ANGELES, "2005-04-01", "2005-06-01", "2006-01-01"),
}


class Trial:
    def __init__(self, data, name):
        self.zone, *dates = SPLITS[name]
        first_s, split_s, last_s = (at(date, self.zone) for date in dates)
        history = real_counts(data / "counts" / name, self.zone)
        self.past, self.future = history.between(first_s, split_s), history.between(split_s, last_s)
        self.bundle = fit(self.past, self.zone)
        self.months = self.future.counts["interval_s"].sum() / MONTH_S
        past = self.past.counts
        per_hour = past["count"] * HOUR_S / past["interval_s"]
        self._usual = per_hour.groupby([past["sensor"], self.hour_of_week(past["time_s"])]).median()

    def hour_of_week(self, time_s):
        local = pd.to_datetime(pd.Series(time_s), unit="s", utc=True).dt.tz_convert(self.zone).dt
        return 24 * local.day_of_week + local.hour

    def usual(self, sensor, from_s, hours=1):
        """Return the fitted part's median hourly count, for those hours of the week."""
        wanted = self.hour_of_week(from_s + HOUR_S * np.arange(hours))
        return np.mean([self._usual.get((sensor, hour), 0.0) for hour in wanted])

    def branches(self, starts_s):
        """Yield for each time a function that replays on from there, as a running gateway does."""
        pipeline, done_s = Pipeline(self.bundle, Settings()), -np.inf
        before = []
        for start_s in starts_s:
            before.extend(feed_history(self.future.between(done_s, start_s), pipeline))
            done_s = start_s

            def go_on(history):
                branch = Pipeline(self.bundle, Settings())
                branch.restore(pipeline.snapshot())
                return episodes_of([*before, *feed_history(history, branch)])

            yield go_on

    def halved(self):
        """Halve each busy sensor for three daytime hours on every seventh work day."""
        counts, rng, planted = self.future.counts.copy(), np.random.default_rng(0), []
        local = pd.to_datetime(counts["time_s"], unit="s", utc=True).dt.tz_convert(self.zone)
        rows_of = counts.groupby("sensor", observed=True).indices
        sensors, time_s = sorted(self.past.counts["sensor"].unique()), counts["time_s"].to_numpy()
        count, step_s = counts["count"].to_numpy().copy(), counts["interval_s"].iloc[0]
        for number, day in enumerate(pd.bdate_range(local.min().date(), local.max().date())):
            for sensor in sensors[number % 7 :: 7]:
                from_s = at(day + pd.Timedelta(hours=rng.integers(8, 17)), self.zone)
                rows = rows_of.get(sensor, np.zeros(0, int))
                rows = rows[(time_s[rows] >= from_s) & (time_s[rows] < from_s + 3 * HOUR_S)]
                if len(rows) * step_s == 3 * HOUR_S and self.usual(sensor, from_s, 3) >= BUSY_PER_H:
                    count[rows] = (count[rows] / 2).round()
                    planted.append((sensor, from_s))
        return replace(self.future, counts=counts.assign(count=count)), planted


@pytest.fixture(scope="module")
def trial(data):
    made = {}
    return lambda name: made.get(name) or made.setdefault(name, Trial(data, name))


def share_found(episodes, planted):
    """Only an event counts: an alert that was open already doesn't, unless it is updated."""
    raised = [
        (episode.subject, event.time_s)
        for episode in episodes
        for event in episode.events
        if event.finding.kind == "flow_drop" and event.change != "resolved"
    ]
    return np.mean(
        [
            any(
                subject == sensor and 0 < time_s - from_s <= 3 * HOUR_S
                for subject, time_s in raised
            )
            for sensor, from_s in planted
        ]
    )


def test_count_drops_never_resolve_while_the_road_is_nearly_empty(trial, figure):
    cars = trial("muenster-car-loops")
    counts = cars.future.counts.set_index(["sensor", "time_s"])["count"]
    drops = [e for e in replay(cars.future, cars.bundle) if "flow_drop" in e.kinds and e.ending]
    early = 0
    for drop in drops:
        last_s = drop.resolved_s - HOUR_S
        usual = cars.usual(drop.subject, last_s)
        empty = usual >= BUSY_PER_H and counts.get((drop.subject, last_s), np.inf) < 0.15 * usual
        early += empty and drop.resolved_s - drop.finding.started_s < 6 * DAY_S
    figure("Münster cars: endings of drops", dict(Counter(drop.ending for drop in drops)))
    figure(f"Münster cars: of {len(drops)}, resolved under 15% of usual", int(early), at_most=0)


@pytest.mark.parametrize("name", ["muenster-car-loops", "melbourne-pedestrians"])
def test_count_closures_of_half_a_city_are_each_raised_and_held(trial, figure, name):
    one = trial(name)
    sites = one.past.sites.dropna(subset=["lon"]).sort_values("lon")
    west = list(sites["sensor"][: len(sites) // 2])
    raised, held = [], []
    starts_s = [
        at(t, one.zone) for t in ("2015-09-09T07:00", "2015-09-17T11:00", "2015-10-13T15:00")
    ]
    for from_s, go_on in zip(starts_s, one.branches(starts_s), strict=True):
        until_s = from_s + 4 * HOUR_S
        days = one.future.between(from_s, until_s + HOUR_S)
        during = days.between(from_s, until_s).counts["sensor"].value_counts()
        faulty = {
            episode.subject
            for episode in go_on(days)
            if "sensor_fault" in episode.kinds and episode.resolved_s > from_s
        }
        episodes = go_on(changed(days, west, from_s, until_s, times=1 / 15))
        for sensor in set(west) - faulty:
            if during.get(sensor) == 4 and one.usual(sensor, from_s, 2) >= BUSY_PER_H / 2:
                drops = [
                    e
                    for e in episodes
                    if e.subject == sensor and "flow_drop" in e.kinds
                    if e.opened_s <= from_s + 2 * HOUR_S and e.resolved_s > from_s
                ]
                raised.append(bool(drops))
                held.append(any(drop.resolved_s > until_s for drop in drops))
    what = f"{name}: of {len(raised)} closures among neighbours, share"
    figure(f"{what} raised in 2 h", np.mean(raised), at_least=1)
    figure(f"{what} open to the end", np.mean(held), at_least=1)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("muenster-car-loops", "2015-10-24T12:00"),
        ("melbourne-pedestrians", "2015-10-03T12:00"),
        ("muenster-bicycle-loops", "2024-03-30T12:00"),
    ],
)
def test_count_closure_over_a_clock_change_is_one_episode(trial, figure, name, start):
    one = trial(name)
    from_s = at(start, one.zone)
    until_s = from_s + 25 * HOUR_S
    days = one.future.between(from_s - DAY_S / 2, until_s + HOUR_S)
    last = days.between(until_s - HOUR_S, until_s).counts["sensor"]
    busy = [s for s in sorted(last.unique()) if one.usual(s, from_s, 3) >= BUSY_PER_H]
    whole = []
    for shut in (busy[first::6] for first in range(6)):
        episodes = replay(changed(days, shut, from_s, until_s, times=1 / 15), one.bundle)
        for sensor in shut:
            own = [
                e
                for e in episodes
                if e.subject == sensor and {"flow_drop", "sensor_fault"} & set(e.kinds)
                if e.opened_s <= until_s and e.resolved_s > from_s + HOUR_S
            ]
            whole.append(len(own) == 1 and own[0].resolved_s > until_s)
    figure(f"{name}: of {len(whole)} closures of 25 h, one episode", np.mean(whole), at_least=1)


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("muenster-bicycle-loops", 0.8, 1.5), ("melbourne-pedestrians", 0.83, 2.5)],
)
def test_count_three_hours_at_half_the_flow_are_found(trial, figure, name, least, most):
    one = trial(name)
    history, planted = one.halved()
    share = share_found(replay(history, one.bundle), planted)
    figure(f"{name}: share of {len(planted)} halvings found", share, at_least=least)
    rate = sum(episode.kind in FLOW for episode in replay(one.future, one.bundle)) / one.months
    figure(f"{name}: drops and surges per untouched sensor-month", rate, at_most=most)


@pytest.mark.parametrize("name", ["melbourne-pedestrians", "muenster-car-loops"])
@pytest.mark.parametrize("budget", [0.5, 1])
def test_count_budget_holds_on_later_counts(trial, figure, name, budget):
    """A nearly empty road is alerted whatever the budget, so a small one can't hold those back."""
    one, what = trial(name), f"{name}, at a budget of {budget}:"
    episodes = replay(one.future, one.bundle, counts=CountSettings(alerts_per_month=budget))
    rules = Counter(episode.finding.details["rule"] for episode in episodes if episode.kind in FLOW)
    rate, empty = rules.total() / one.months, rules["nearly_empty"] / one.months
    figure(f"{what} drops and surges per sensor-month", rate, at_most=max(budget, 1))
    figure(f"{what} those but for nearly empty roads", rate - empty, at_most=budget)


def test_count_surges_after_ball_games_are_found(trial, data, figure):
    one = trial("dodgers-ramp")
    starts = pd.read_csv(data / "counts/dodgers-ramp/events.csv")["start"]
    starts_s = np.array([at(start, LOS_ANGELES) for start in starts])
    starts_s = starts_s[starts_s >= one.future.counts["time_s"].min()]
    episodes = replay(one.future, one.bundle)
    since_s = np.array([episode.opened_s for episode in episodes])[:, None] - starts_s
    surge = np.array([episode.kind == "flow_surge" for episode in episodes])
    found = surge[:, None] & (since_s >= 0) & (since_s <= 2.5 * HOUR_S)
    others = Counter(e.kind for e, game in zip(episodes, found.any(1), strict=True) if not game)
    outages = others.pop("feed_silent", 0)
    figure(f"Dodgers: share of {len(starts_s)} games found", found.any(0).mean(), at_least=0.6)
    figure("Dodgers: other alerts a day", others.total() / (one.months * 30.4), at_most=0.15)
    figure("Dodgers: feed_silent besides, for gaps in the file", outages)


def test_count_alerts_change_when_a_deciding_detector_is_switched_off(trial, figure, monkeypatch):
    one = trial("melbourne-pedestrians")
    history, planted = one.halved()

    def openings(episodes):
        return {(episode.subject, episode.kind, episode.opened_s) for episode in episodes}

    episodes = replay(history, one.bundle)
    every = openings(episodes)
    figure(
        "Melbourne, halved, all detectors on",
        f"{len(every)} alerts, {share_found(episodes, planted):.0%} found",
    )
    for name, detector in DETECTORS.items():

        def blank(self, now, thresholds, score=detector.score):
            scores = score(self, now, thresholds)
            if scores is None:
                return None
            none = np.full(len(now.rows), np.nan)
            evidence = scores.evidence | {"alone": none}
            return structs.replace(scores, score=none, evidence=evidence)

        with monkeypatch.context() as patch:
            patch.setattr(detector, "score", blank)
            episodes = replay(history, one.bundle)
        left = openings(episodes)
        figure(
            f"  without {name} ({len(left)} alerts, {share_found(episodes, planted):.0%} found): "
            "openings lost or moved, and new",
            len(every ^ left),
            at_least=1 if name in ("cusum", "peer_cusum", "shortfall", "percentile") else None,
        )
