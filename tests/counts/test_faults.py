"""Broken and silent sensors, with a model and without one."""

import numpy as np
import pytest

from kerbwatch.core.bundle import Bundle
from kerbwatch.counts.settings import CountSettings, SensorSettings
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.demo.simulate import simulate_loops
from tests.support.count_trials import BERLIN, ScoreTable, at, changed, fit, only, replay, without

FAULTS = [  # What it is called, what is reported, and the hours within which it must be found.
    ("stuck_at_zero", {"count": 0, "occupancy_pct": 0}, 10),
    ("stuck", {"count": 131}, 2.25),
    ("stuck", {"count": np.resize([600, 602, 601], 56)}, 10),
    ("chattering", {"count": np.arange(2500, 2556)}, 0.25),
    ("impossible", {"count": -1}, 0.25),
    ("impossible", {"count": 1e300}, 0.25),
    ("impossible", {"occupancy_pct": 255}, 0.25),
    ("impossible", {"speed_kmh": 900}, 0.25),
    ("locked_on", {"count": 0, "occupancy_pct": 100}, 0.5),
    ("stuck_occupancy", {"occupancy_pct": 17}, 4.25),
    ("flow_without_occupancy", {"occupancy_pct": 0}, 1),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fitted", [True, False], ids=["fitted", "no bundle"])
@pytest.mark.parametrize(("fault", "columns", "hours"), FAULTS)
def test_a_fault_is_one_episode_that_ends_with_it(town, fitted, fault, columns, hours):
    counts = changed(only(town.days(3), "loop-3"), None, town.at(1, 7), town.at(1, 21), **columns)
    (episode,) = replay(counts, town.bundle if fitted else Bundle())
    event = next(event for event in episode.events if event.finding.kind == "sensor_fault")
    assert event.finding.details["fault"] == fault
    assert event.time_s <= town.at(1, 7 + hours)
    assert episode.finding.started_s >= town.at(1, 6)
    assert episode.ended_s <= town.at(1, 21)
    assert episode.resolved_s <= town.at(1, 23)


@pytest.mark.slow
def test_sound_sensors_without_a_model_raise_nothing(town, minutely):
    assert replay(town.days(7), Bundle()) == []
    assert replay(changed(minutely.days(2), interval_s=np.nan), Bundle()) == []


def test_nights_of_zeros_on_an_empty_road_are_no_fault(minutely):
    counts = only(minutely.days(2), "loop-1")
    rare = np.random.default_rng(0).binomial(counts.counts["count"].astype(int), 0.004)
    assert replay(changed(counts, count=rare), Bundle()) == []


def test_a_faulty_sensor_is_left_out_of_its_peers_scores(town):
    span = "loop-3", town.at(0, 7), town.at(0, 21)
    broken, absent = ScoreTable("regression"), ScoreTable("regression")
    replay(changed(town.days(0.8), *span, count=9000), town.bundle, broken)
    replay(without(town.days(0.8), *span), town.bundle, absent)
    theirs, expected = (
        t["regression"].query("sensor != 'loop-3'")["score"] for t in (broken, absent)
    )
    assert theirs.tolist() == expected.tolist()


@pytest.mark.parametrize("fitted", [True, False], ids=["fitted", "no bundle"])
def test_a_sensor_that_stops_while_the_rest_go_on_is_silent(town, fitted):
    counts = without(town.days(1), "loop-3", town.at(0, 7), town.at(0, 15))
    (episode,) = replay(counts, town.bundle if fitted else Bundle())
    assert (episode.subject, episode.finding.details["fault"]) == ("loop-3", "silent")
    assert (episode.finding.started_s, episode.ended_s) == (town.at(0, 7), town.at(0, 15))
    assert episode.opened_s == town.at(0, 8.25)


def test_the_wait_for_a_silent_sensor_and_its_limit_can_be_set(town):
    counts = without(town.days(1), "loop-3", town.at(0, 7), town.at(0, 15))
    counts = changed(counts, "loop-4", town.at(0, 12), town.at(0, 12.25), count=600)
    entries = {
        "loop-3": SensorSettings(silent_after_s=36000),
        "loop-4": SensorSettings(max_per_hour=2000),
    }
    (episode,) = replay(counts, town.bundle, counts=CountSettings(sensors=entries))
    assert (episode.subject, episode.finding.details["fault"]) == ("loop-4", "chattering")


@pytest.mark.parametrize("silent", [8, 6])
def test_sensors_that_fall_silent_together_are_one_feed_silent(town, silent):
    names = [f"loop-{number + 1}" for number in range(silent)]
    (episode,) = replay(without(town.days(1), names, town.at(0, 7), town.at(0, 15)), town.bundle)
    assert episode.kind == "feed_silent"
    assert episode.resolved_s <= town.at(0, 16)


def test_a_sensor_that_never_reports_at_night_is_not_silent(hourly):
    def by_day(history):
        for day in range(-28, 5):
            history = without(history, "loop-3", hourly.at(day, -2), hourly.at(day, 5))
        return history

    assert replay(by_day(hourly.days(4)), fit(by_day(hourly.past))) == []


def test_a_flapping_fault_is_not_an_alert_each_time(town):
    counts = town.days(2)
    for hour in range(6, 40, 3):
        counts = changed(counts, "loop-3", town.at(0, hour), town.at(0, hour + 0.25), count=-1)
    assert len(replay(counts, town.bundle)) == 2


@pytest.mark.parametrize("interval_s", [900, 3600])
@pytest.mark.parametrize(
    ("start", "change"), [("2026-03-02", "2026-03-29T01:00"), ("2026-09-28", "2026-10-25T01:00")]
)
def test_a_clock_change_raises_nothing_even_with_its_hour_garbled(start, change, interval_s):
    history = simulate_loops(days=29, interval_s=interval_s, start=start, timezone=BERLIN)
    change_s = at(change)
    bundle, future = (
        fit(history.between(until_s=change_s - 86400), BERLIN),
        history.between(change_s - 86400),
    )
    hour = None, change_s, change_s + 3600
    for counts in (
        future,
        without(future, *hour),
        changed(future, *hour, times=2),
        changed(future, *hour, count=-3),
    ):
        assert replay(counts, bundle) == []


def test_a_sensor_that_reports_hours_late_is_not_silent(town):
    readings = sorted(
        town.days(1).readings(), key=lambda r: r.time_s + 9000 * (r.sensor == "loop-1")
    )
    pipeline = Pipeline(town.bundle, Settings())
    pipeline.feed("counts", readings)
    assert pipeline.drain_alerts() == []


def test_a_stuck_sensor_that_falls_silent_and_returns_is_one_episode(town):
    counts = changed(town.days(2), "loop-3", town.at(0, 6), town.at(1, 6), count=77)
    (episode,) = replay(without(counts, "loop-3", town.at(0, 12), town.at(0, 20)), town.bundle)
    assert [event.change for event in episode.events].count("resolved") == 1
    assert episode.ended_s == town.at(1, 6)
