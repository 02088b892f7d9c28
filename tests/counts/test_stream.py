"""Counts as they really arrive: late, off the grid, at other intervals, and across restarts."""

import random

import msgspec
import numpy as np
import pytest

from kerbwatch.alerts.events import cloud_event
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.readings import Count
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.demo.simulate import simulate_loops
from kerbwatch_exporters.fit.counts.bundles import for_gateway
from kerbwatch_exporters.history.tables import combine
from tests.support.count_trials import (
    ScoreTable,
    at,
    changed,
    episodes_of,
    fit,
    only,
    replay,
    without,
)


@pytest.fixture(scope="module")
def eventful(town):
    counts = changed(town.days(2), None, town.at(1, 5), town.at(1, 16), times=0.5)
    counts = changed(counts, "loop-1", town.at(0, 9), town.at(0, 12), times=0.2)
    counts = changed(counts, "loop-2", town.at(0, 6), town.at(0, 19), count=0)
    counts = without(counts, "loop-3", town.at(0, 14), town.at(0, 20))
    return list(counts.readings())


def run(bundle, readings, scores=None):
    pipeline = Pipeline(bundle, Settings(), scores)
    pipeline.feed("counts", readings)
    return pipeline.drain_alerts() + pipeline.finish()


def restarted(pipeline, bundle, scores=None):
    state = pipeline.snapshot()
    pipeline = Pipeline(bundle, Settings(), scores)
    pipeline.restore(state)
    return pipeline


def test_a_restart_at_any_moment_changes_no_alert(town, eventful):
    expected = run(town.bundle, eventful)
    rng, alerts, done = random.Random(1), [], 0
    pipeline = Pipeline(town.bundle, Settings())
    while done < len(eventful):
        some = eventful[done : done + rng.randint(1, 30)]
        done += len(some)
        pipeline.feed("counts", some)
        alerts += pipeline.drain_alerts()
        state = pipeline.snapshot()
        pipeline = restarted(pipeline, town.bundle)
        assert pipeline.snapshot() == state
    assert alerts + pipeline.finish() == expected
    assert len(episodes_of(expected)) == 4


def test_neither_the_order_within_an_interval_nor_waiting_changes_an_alert(town, eventful):
    rng, pipeline = random.Random(2), Pipeline(town.bundle, Settings())
    for time_s in sorted({reading.time_s for reading in eventful}):
        some = [reading for reading in eventful if reading.time_s == time_s]
        rng.shuffle(some)
        pipeline.feed("counts", some)
        pipeline.settle("counts", 30)
    live, replayed = pipeline.drain_alerts(), run(town.bundle, eventful)
    assert sorted(alert.id for alert in live) == sorted(alert.id for alert in replayed)


def test_an_alert_leaves_with_the_intervals_last_reading(town, eventful):
    pipeline = Pipeline(town.bundle, Settings())
    pipeline.feed("counts", [reading for reading in eventful if reading.time_s <= town.at(0, 9)])
    assert "loop-1" in [alert.finding.subject for alert in pipeline.drain_alerts()]


def test_a_sensor_that_lags_by_hours_is_still_scored_and_alerted(town):
    counts = changed(town.days(1), "loop-1", town.at(0, 9), town.at(0, 12), times=0.2)
    readings = sorted(counts.readings(), key=lambda r: r.time_s + 2700 * (r.sensor == "loop-1"))
    scores = ScoreTable()
    (episode,) = episodes_of(run(town.bundle, readings, scores))
    assert (episode.kind, episode.opened_s) == ("flow_drop", town.at(0, 9.25))
    assert len(scores["combined"]) == len(readings)
    assert (scores["regression"]["sensor"] == "loop-1").sum() == 96


@pytest.mark.slow
def test_sensors_may_differ_in_interval_and_phase_and_have_jitter():
    parts = [
        simulate_loops(sensors=3, days=22, interval_s=interval_s, prefix=f"s{interval_s}")
        for interval_s in (420, 600, 3600)
    ]
    history = combine(parts)
    rows = history.counts
    phase_s = rows["sensor"].cat.codes * 47.0 + np.random.default_rng(0).uniform(-3, 3, len(rows))
    history, split_s = changed(history, time_s=rows["time_s"] + phase_s), at("2026-01-26")
    closed = ["s3600-1", "s420-2", "s600-3"]
    counts = changed(history.between(split_s), closed, split_s + 36000, split_s + 46800, times=0.1)
    scores = ScoreTable()
    episodes = replay(counts, fit(history.between(until_s=split_s)), scores)
    assert sorted((e.subject, e.kind) for e in episodes) == [(s, "flow_drop") for s in closed]
    assert len(scores["combined"]) == len(counts)
    assert len(scores["regression"]) > 0.95 * len(counts)


def in_thirds(reading, stated=True):
    thirds = np.diff(np.round(np.linspace(0, reading.count, 4))).tolist()
    interval_s = 300.0 if stated else None
    return [
        Count(reading.sensor, reading.time_s + 300 * n, c, interval_s) for n, c in enumerate(thirds)
    ]


def by_time(readings):
    return sorted(readings, key=lambda reading: reading.time_s)


@pytest.mark.parametrize("stated", [True, False])
def test_finer_readings_are_added_up_to_the_fitted_interval(town, stated):
    readings = list(
        changed(town.days(1), "loop-1", town.at(0, 9), town.at(0, 12), times=0.2).readings()
    )
    finer = by_time(part for reading in readings for part in in_thirds(reading, stated))
    whole, summed = ScoreTable(), ScoreTable()
    expected = run(town.bundle, readings, whole)
    assert [a.id for a in run(town.bundle, finer, summed)] == [a.id for a in expected] != []
    later = f"time_s >= {town.at(0, 1)}"
    scores = (table["percentile"].query(later)["score"].tolist() for table in (summed, whole))
    assert next(scores) == next(scores)


def test_a_partly_missing_interval_is_not_a_drop(town):
    rng = random.Random(3)
    finer = by_time(part for reading in town.days(1).readings() for part in in_thirds(reading))
    assert run(town.bundle, [r for r in finer if r.sensor != "loop-1" or rng.random() < 0.7]) == []


def test_coarser_readings_are_shared_out_and_are_not_a_surge(town):
    counts = changed(only(town.days(1), "loop-1"), None, town.at(0, 9), town.at(0, 12), times=0.2)
    sums = counts.counts["count"].to_numpy().reshape(24, 4).sum(1).tolist()
    hours = [Count("loop-1", town.at(0, hour), count, 3600.0) for hour, count in enumerate(sums)]
    assert [episode.kind for episode in episodes_of(run(town.bundle, hours))] == ["flow_drop"]


@pytest.mark.parametrize("change", ["refitted", "cut down", "removed"])
def test_an_open_episode_is_seen_through_under_another_bundle(town, change):
    counts = changed(town.days(1), "loop-5", town.at(0, 9), town.at(0, 12), times=0.2)
    bundle = {
        "refitted": lambda: fit(without(town.past, "loop-1").between(town.at(-21))),
        "cut down": lambda: for_gateway(town.bundle, ["loop-5"]),
        "removed": Bundle,
    }[change]()
    pipeline = Pipeline(town.bundle, Settings())
    readings = list(counts.readings())
    pipeline.feed("counts", readings[:323])
    alerts = pipeline.drain_alerts()
    pipeline = restarted(pipeline, bundle)
    pipeline.feed("counts", readings[323:])
    (episode,) = episodes_of(alerts + pipeline.drain_alerts())
    assert episode.ended_s == (episode.resolved_s if change == "removed" else town.at(0, 12))
    assert episode.resolved_s < town.at(0, 14)


def test_the_state_stops_growing(hourly):
    pipeline, sizes = Pipeline(hourly.bundle, Settings()), []
    for first, last in (0, 8), (8, 22):
        pipeline.feed("counts", hourly.future.between(hourly.at(first), hourly.at(last)).readings())
        sizes.append(len(msgspec.msgpack.encode(pipeline.snapshot())))
    assert sizes[1] < 1.01 * sizes[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_any_well_formed_counts_give_valid_alerts_with_distinct_ids(town, seed):
    rng, time_s, alerts = random.Random(seed), town.at(0), []
    pipeline = Pipeline(town.bundle, Settings())
    for _ in range(1000):
        time_s += rng.choice([0, 0, 0, 0, 1, 30, 900, 900, 4000 * rng.random()])
        reading = Count(
            f"loop-{rng.randint(1, 10)}",
            time_s - rng.choice([0, 0, 0, 900, 5000]),
            rng.choice([0.0, 0.0, 50.0, 50.0, 500 * rng.random(), *[-5.0, 1e308] * (seed % 2)]),
            rng.choice([None, 900.0, 900.0, 120.0, 3000.0, 0.001, 20000.0]),
            rng.choice([None, None, 0.0, 20.0, 100.0]),
        )
        pipeline.feed(rng.choice("ab"), [reading])
        alerts += pipeline.drain_alerts()
        if rng.random() < 0.02:
            pipeline = restarted(pipeline, town.bundle)
    assert len({cloud_event(alert, "replay")["id"] for alert in alerts}) == len(alerts) > 0
