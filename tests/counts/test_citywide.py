"""One alert when the whole city moves, and none of that kind when one junction does."""

from dataclasses import replace

import pytest

from kerbwatch_exporters.demo.simulate import simulate_loops
from tests.support.count_trials import BERLIN, at, changed, fit, only, replay


def kinds(episodes):
    return sorted((episode.kind, episode.subject) for episode in episodes)


@pytest.mark.parametrize("times", [0.5, 1.7])
def test_a_day_on_which_every_sensor_moves_is_one_alert(town, hourly, times):
    for city in town, hourly:
        counts = changed(city.days(4), None, city.at(1), city.at(2), times=times)
        (episode,) = replay(counts, city.bundle)
        assert (episode.kind, episode.subject) == ("citywide_change", "replay")
        assert episode.finding.details["event"] == "citywide-2026-02-03"
        assert episode.opened_s <= city.at(1, 8)
        assert episode.resolved_s <= city.at(2, 10)


def test_a_closure_on_that_day_still_gets_its_own(town):
    counts = changed(town.days(3), None, town.at(1), town.at(2), times=0.5)
    counts = changed(counts, "loop-3", town.at(1, 11), town.at(1, 14), times=0.2)
    assert kinds(replay(counts, town.bundle)) == [
        ("citywide_change", "replay"),
        ("flow_drop", "loop-3"),
    ]


def test_one_closed_junction_is_not_the_city(hourly):
    sites = hourly.past.sites.copy()
    junction = sites["sensor"][:5].tolist()
    sites.loc[:4, ["lat", "lon"]] = sites.loc[0, ["lat", "lon"]].tolist()
    counts = changed(hourly.days(1), junction, hourly.at(0, 10), hourly.at(0, 15), times=0.1)
    episodes = replay(counts, fit(replace(hourly.past, sites=sites)))
    assert kinds(episodes) == [("flow_drop", sensor) for sensor in junction]


def test_a_few_sensors_are_not_the_city(hourly):
    few = ["loop-1", "loop-2", "loop-3", "loop-4"]
    counts = changed(only(hourly.days(1), few), None, hourly.at(0, 10), hourly.at(0, 15), times=0.2)
    assert kinds(replay(counts, hourly.bundle)) == [("flow_drop", sensor) for sensor in few]


def test_a_lasting_change_of_the_whole_city_ends_as_the_new_level(hourly):
    (episode,) = replay(changed(hourly.days(18), None, hourly.at(1), times=0.5), hourly.bundle)
    assert episode.resolved_s < hourly.at(10)
    assert episode.ending == "new_level"
    assert "taken as normal" in episode.events[-1].finding.summary


@pytest.fixture(scope="module")
def easter():
    """The weeks before Good Friday, and the days around it, on which it is a Sunday."""
    history = simulate_loops(
        sensors=8, days=35, interval_s=3600, start="2026-03-02", timezone=BERLIN
    )
    friday_s, saturday_s = at("2026-04-03", BERLIN), at("2026-04-04", BERLIN)
    sunday = history.between(at("2026-03-22", BERLIN), at("2026-03-23", BERLIN)).counts["count"]
    history = changed(history, None, friday_s, saturday_s, count=sunday.to_numpy())
    return history.between(until_s=at("2026-04-01", BERLIN)), history.between(
        at("2026-04-01", BERLIN)
    )


def test_a_public_holiday_is_named_and_minor(easter):
    past, future = easter
    (episode,) = replay(future, fit(past, BERLIN, holidays="DE-NW"))
    assert episode.finding.details["holiday"] == "Good Friday"
    assert {event.finding.severity for event in episode.events} == {"minor"}


def test_a_lone_sensor_may_keep_a_known_holiday_like_a_sunday(easter):
    past, future = (only(history, "loop-1") for history in easter)
    assert replay(future, fit(past, BERLIN))
    assert replay(future, fit(past, BERLIN, holidays="DE-NW")) == []
