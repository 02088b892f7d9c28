"""Closures at the worst times: no excuse hides one, and nothing but traffic ends one as normal."""

from dataclasses import replace

import numpy as np
import pytest

from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.settings import CountSettings, SensorSettings
from kerbwatch.counts.verdicts.rules import RULES
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.demo.simulate import simulate_loops
from kerbwatch_exporters.fit.counts.bundles import with_thresholds
from kerbwatch_exporters.history.tables import combine
from tests.support.count_trials import (
    BERLIN,
    ScoreTable,
    at,
    changed,
    episodes_of,
    fit,
    only,
    replay,
    without,
)


def of(episodes, sensor):
    return [episode for episode in episodes if episode.subject == sensor]


@pytest.mark.parametrize("hour", [7, 12])
@pytest.mark.parametrize("number", [4, 5])
def test_neighbours_that_are_shut_together_do_not_excuse_each_other(town, number, hour):
    shut = [f"loop-{n + 1}" for n in range(number)]
    counts = changed(town.days(0.8), shut, town.at(0, hour), town.at(0, hour + 4), times=1 / 15)
    episodes = replay(counts, town.bundle)
    for sensor in shut:
        (episode,) = of(episodes, sensor)
        assert episode.kinds == ["flow_drop"]
        assert episode.opened_s <= town.at(0, hour + (0.25 if number == 4 else 2))
        assert (episode.ended_s, episode.ending) == (town.at(0, hour + 4), "normal")


def test_a_city_that_is_shut_has_every_closure_under_one_event(town):
    counts = changed(town.days(0.6), None, town.at(0, 12), times=1 / 15)
    episodes = replay(counts, town.bundle)
    (city,) = of(episodes, "replay")
    drops = [episode for episode in episodes if episode is not city]
    assert [drop.finding.details["event"] for drop in drops] == [city.finding.details["event"]] * 8
    assert {episode.ending for episode in episodes} == {None}


def test_a_closure_in_the_evening_is_not_over_because_the_night_is_quiet():
    history = simulate_loops(sensors=1, days=24, interval_s=3600, start="2026-01-05")
    thinned = np.random.default_rng(1).binomial(history.counts["count"].astype(int), 0.1)
    history, split_s = changed(history, count=thinned), at("2026-01-26")
    span_s = at("2026-01-26T18:00"), at("2026-01-27T12:00")
    counts = changed(history.between(split_s), None, *span_s, times=0.1)
    (episode,) = replay(counts, fit(history.between(until_s=split_s)))
    assert (episode.ended_s, episode.ending) == (span_s[1], "normal")


@pytest.fixture(scope="module")
def spring():
    """The days from before the clocks go forward until Easter, and a bundle that knows of it."""
    history = simulate_loops(days=34, interval_s=3600, start="2026-03-02", timezone=BERLIN)
    split_s = at("2026-03-28", BERLIN)
    bundle = fit(history.between(until_s=split_s), BERLIN, holidays="DE-NW")
    return history.between(split_s), bundle


@pytest.mark.parametrize("times", [0, 1 / 15])
@pytest.mark.parametrize("start", ["2026-03-28T12:00", "2026-04-02T12:00", "2026-04-03T10:00"])
def test_a_closure_over_a_clock_change_or_a_holiday_is_one_episode(spring, start, times):
    future, bundle = spring
    from_s = at(start, BERLIN)
    counts = future.between(from_s - 12 * HOUR_S, from_s + 33 * HOUR_S)
    counts = changed(counts, "loop-3", from_s, from_s + 25 * HOUR_S, times=times)
    (episode,) = of(replay(counts, bundle), "loop-3")
    assert (episode.kind, episode.opened_s) == ("flow_drop", from_s + HOUR_S)
    assert episode.ended_s == from_s + 25 * HOUR_S


def test_a_closure_that_begins_as_the_clocks_change_opens_once_it_outlasts_a_garbled_hour(spring):
    future, bundle = spring
    from_s = at("2026-03-28T23:00")
    counts = changed(future.between(until_s=from_s + 4 * HOUR_S), "loop-3", from_s, count=0)
    (episode,) = replay(counts, bundle)
    assert episode.opened_s == from_s + 2 * HOUR_S


@pytest.mark.parametrize("fault", ["silent", "stuck_at_zero"])
def test_a_fault_that_passes_while_the_road_is_still_shut_is_no_all_clear(town, fault):
    counts = changed(town.days(1.8), "loop-3", town.at(0, 7), town.at(1, 14), times=0.1)
    span = "loop-3", town.at(0, 8), town.at(0, 19)
    counts = without(counts, *span) if fault == "silent" else changed(counts, *span, count=0)
    (episode,) = replay(counts, town.bundle)
    kinds = [event.finding.kind for event in episode.events]
    assert kinds[0] == kinds[-1] == "flow_drop" and "sensor_fault" in kinds
    assert (episode.ended_s, episode.ending) == (town.at(1, 14), "normal")


def test_a_sensor_that_comes_back_to_a_shut_road_goes_on_as_a_drop(town):
    counts = changed(town.days(0.7), "loop-3", town.at(0, 12), times=0.1)
    (episode,) = replay(without(counts, "loop-3", town.at(0, 8), town.at(0, 12)), town.bundle)
    assert (episode.kinds, episode.ending) == (["sensor_fault", "flow_drop"], None)


def test_each_other_ending_says_what_it_is(town):
    counts = changed(town.days(0.7), ["loop-3", "loop-4"], town.at(0, 9), times=0.3)
    counts = changed(counts, "loop-3", town.at(0, 12), times=10)
    counts = changed(counts, "loop-4", town.at(0, 12), count=-1)
    settings = CountSettings(sensors={"loop-4": SensorSettings(mute=("sensor_fault",))})
    episodes = replay(counts, town.bundle, counts=settings)
    assert [(e.kind, e.ending) for e in of(episodes, "loop-3")] == [
        ("flow_drop", "handed_over"),
        ("flow_surge", None),
    ]
    assert [episode.ending for episode in of(episodes, "loop-4")] == ["data_lost"]


def test_a_city_that_falls_too_takes_over_a_mild_drop_and_never_a_deep_one(town):
    counts = changed(town.days(0.75), "loop-3", town.at(0, 7), town.at(0, 10), times=0.5)
    counts = changed(counts, "loop-4", town.at(0, 7), times=0.1)
    episodes = replay(changed(counts, None, town.at(0, 10), times=0.5), town.bundle)
    assert [episode.ending for episode in of(episodes, "loop-3")] == ["handed_over"]
    assert [episode.ending for episode in of(episodes, "loop-4")] == [None]


def test_a_closure_is_not_the_new_level_of_the_mild_week_before_it(hourly):
    counts = changed(hourly.days(10), "loop-3", hourly.at(1), times=0.87)
    counts = changed(counts, "loop-3", hourly.at(7, 12), times=0.1)
    settings = CountSettings(alerts_per_month=0.1)
    assert [episode.ending for episode in replay(counts, hourly.bundle, counts=settings)] == [None]


def test_road_works_that_became_the_level_do_not_excuse_the_next_closure(hourly):
    counts = changed(only(hourly.days(31), "loop-3"), None, hourly.at(1), hourly.at(12), times=0.1)
    counts = changed(counts, None, hourly.at(30, 11), hourly.at(30, 14), times=0.1)
    assert replay(counts, hourly.bundle)[-1].opened_s == hourly.at(30, 12)


@pytest.mark.parametrize(
    ("rule", "times"),
    [("nearly_empty", 0.05), ("gross_count", 3), ("off_profile", 1.5), ("below_peers", 0.68)],
)
def test_an_alert_names_the_rule_and_the_detectors_that_decided_it(town, rule, times):
    counts = changed(town.days(0.6), "loop-3", town.at(0, 10), times=times)
    bundle = town.bundle
    if rule == "below_peers":
        bundle = with_thresholds(bundle, "cusum", {"loop-3": 100})
    scores = ScoreTable()
    (episode,) = replay(counts, bundle, scores)
    detectors = next(one.detectors for one in RULES if one.name == rule)
    assert episode.finding.details["rule"] == rule
    assert episode.finding.details["detectors"] == list(detectors)
    if rule != "gross_count":
        flagged = scores[detectors[0]].query("score > threshold")
        assert flagged["time_s"].min() + 900 == episode.opened_s
    later = replay(counts, with_thresholds(bundle, detectors[0], {"loop-3": 1e6}))
    assert all(other.finding.details["rule"] != rule for other in later)


def test_a_crowd_that_comes_on_two_nights_in_five_is_still_a_surge():
    history = simulate_loops(sensors=1, days=36, start="2026-01-05")
    day, second = np.divmod(history.counts["time_s"] - at("2026-01-05"), 24 * HOUR_S)
    match = (day % 5 < 2) & (second // HOUR_S == 22)
    history = replace(
        history, counts=history.counts.assign(count=lambda c: c["count"] * (1 + 3 * match))
    )
    split_s = at("2026-02-09")
    (episode,) = replay(history.between(split_s), fit(history.between(until_s=split_s)))
    assert (episode.kind, episode.finding.started_s) == ("flow_surge", split_s + 22 * HOUR_S)


@pytest.mark.parametrize(
    ("fitted_days", "works_days", "ending"), [(15, 17, "new_level"), (0, 15, "normal")]
)
def test_a_new_fit_that_has_learnt_a_drop_gives_no_all_clear(
    hourly, fitted_days, works_days, ending
):
    past = hourly.past.between(hourly.at(-7))
    counts = changed(hourly.days(17), "loop-3", hourly.at(0), hourly.at(works_days), times=0.4)
    settings = Settings(counts=CountSettings(new_level_after_days=28))
    before = Pipeline(hourly.bundle, settings)
    before.feed("loops", counts.between(until_s=hourly.at(14.5)).readings())
    after = Pipeline(fit(combine([past, counts.between(until_s=hourly.at(fitted_days))])), settings)
    after.restore(before.snapshot())
    after.feed("loops", counts.between(hourly.at(14.5)).readings())
    episodes = of(episodes_of(before.drain_alerts() + after.drain_alerts()), "loop-3")
    assert (episodes[0].kind, episodes[0].ending) == ("flow_drop", ending)
