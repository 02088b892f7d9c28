"""Trips are cut from feeds that name little or nothing, in the history and live alike."""

import pytest

from kerbwatch.buses.routes import load_routes
from tests.support.bus_town import (
    BEND,
    CORNER,
    END,
    LATER_S,
    MIDDLE,
    OUT,
    START,
    Wait,
    alerts_of,
    drive,
    episode,
    fit,
    story,
    timetable,
    via_middle,
)

THERE_AND_BACK = [*OUT, Wait(600), *OUT[-2::-1], Wait(480)]
LAP = [START, BEND, CORNER, 3000j, START, Wait(420)]
NAMELESS = {"route": None, "direction": None}


def whole_trips(fixes, bundle=None):
    scores = []
    alerts = alerts_of(fixes, bundle=bundle, on_scores=scores.append)
    return sum(s.detector == "trip" and s.evidence["final"][0] for s in scores), story(alerts)


@pytest.fixture(scope="module")
def shuttle():
    return fit(timetable(THERE_AND_BACK * 2, hours=(7, 13), period_s=30, **NAMELESS)).bundle


def test_a_shuttle_with_no_labels_is_cut_at_its_terminals(shuttle):
    lengths_m = [path.length_m for path in load_routes(shuttle)[None].paths]
    assert lengths_m == pytest.approx([7500, 7500], abs=300)
    assert whole_trips(drive(THERE_AND_BACK * 2, **NAMELESS), shuttle) == (4, [])


def test_a_shuttle_is_watched_on_its_way_back(shuttle):
    script = [*OUT, Wait(600), CORNER, MIDDLE, Wait(600), BEND, START]
    assert story(alerts_of(drive(script, **NAMELESS), bundle=shuttle)) == episode("bus_delay")


def test_a_short_turn_starts_a_new_trip_and_raises_nothing(shuttle):
    script = [START, BEND, MIDDLE, CORNER, Wait(120), MIDDLE, BEND, START]
    assert whole_trips(drive(script, **NAMELESS), shuttle) == (1, [])


def test_a_short_turn_in_the_timetable_may_lie_over():
    short = [START, BEND, MIDDLE, CORNER, Wait(900)]
    bundle = fit(timetable(lambda _, hour: short if hour > 14 else OUT)).bundle
    assert alerts_of(drive(short), bundle=bundle) == []


def test_a_loop_is_cut_at_its_stand():
    bundle = fit(timetable(LAP * 4, hours=(7,), period_s=30)).bundle
    assert load_routes(bundle)["A"].paths[0].length_m == pytest.approx(10_000, abs=400)
    assert whole_trips(drive(LAP * 3), bundle) == (3, [])
    held = drive([*LAP, START, BEND, MIDDLE, Wait(600), *LAP[2:]])
    assert story(alerts_of(held, bundle=bundle)) == episode("bus_delay")


def test_a_fork_that_falls_in_a_gap_of_the_fixes_does_not_split_the_trip():
    branch = [START, BEND, BEND + 700j, 1300 + 700j, 1300 + 3000j, CORNER, END]
    bundle = fit(timetable(lambda _, hour: branch if hour > 14 else OUT)).bundle
    fixes, scores = drive(branch), []
    assert alerts_of(fixes[:14] + fixes[42:], bundle=bundle, on_scores=scores.append) == []
    checks = [s.evidence for s in scores if s.detector == "trip"]
    assert len({check["started_s"][0] for check in checks}) == 1 and checks[-1]["final"][0]


def test_a_relief_vehicle_takes_over_mid_route_and_is_watched():
    first = drive([START, BEND], vehicle="old", trip="t1")
    relief = drive([BEND, MIDDLE, Wait(600), CORNER, END], LATER_S + 500, "new", trip="t1")
    alerts = alerts_of(first, relief)
    assert story(alerts) == episode("bus_delay") and alerts[0].finding.subject == "new"


def test_a_bus_that_drops_its_route_is_out_of_service():
    in_service = drive([START, BEND])
    deadhead = drive([BEND, MIDDLE, Wait(900), -2000 + 0j], in_service[-1].time_s + 15, **NAMELESS)
    assert alerts_of(in_service, deadhead) == []


def test_the_only_route_serves_a_feed_that_names_none():
    assert story(alerts_of(drive(via_middle(Wait(600)), **NAMELESS))) == episode("bus_delay")


def test_an_unknown_route_is_not_judged():
    assert alerts_of(drive(via_middle(Wait(900)), route="B")) == []
