import pytest
from msgspec import structs

from tests.support.bus_town import (
    BEND,
    CORNER,
    END,
    MIDDLE,
    OUT,
    START,
    Wait,
    alerts_of,
    drive,
    episode,
    fit,
    metres_from,
    story,
    timetable,
    via_middle,
)

AROUND = (MIDDLE - 600, CORNER - 600)
DEPOT = 6000 + 1000j


@pytest.mark.parametrize("period_s", [1, 15, 60])
def test_a_detour_is_one_alert_with_where_the_bus_left(period_s):
    alerts = alerts_of(drive(via_middle(*AROUND), period_s=period_s))
    assert story(alerts) == episode("bus_off_route")
    assert metres_from(MIDDLE, alerts[0]) < 400
    assert alerts[1].finding.observed == pytest.approx(600, abs=30)
    assert "is back on its route" in alerts[1].finding.summary


def test_a_detour_that_crosses_the_route_is_still_one_alert():
    crossing = (MIDDLE - 600, MIDDLE - 600 + 600j, MIDDLE + 600 + 600j, CORNER + 600)
    script = [START, BEND, MIDDLE, *crossing, END]
    assert story(alerts_of(drive(script))) == episode("bus_off_route")


@pytest.mark.parametrize(("period_s", "told"), [(30, []), (120, episode("bus_off_route"))])
def test_one_fix_off_the_route_is_a_detour_only_where_fixes_are_sparse(period_s, told):
    fixes, index = drive(OUT, period_s=period_s), 600 // period_s
    fixes[index] = structs.replace(fixes[index], lon=fixes[index].lon + 0.007)
    assert story(alerts_of(fixes)) == told


def test_the_next_street_is_no_detour():
    assert alerts_of(drive(via_middle(MIDDLE - 160, CORNER - 160))) == []


def test_a_bus_held_on_its_detour_is_also_delayed():
    alerts = alerts_of(drive(via_middle(AROUND[0], Wait(600), AROUND[1])))
    assert sorted(story(alerts)) == episode("bus_delay") + episode("bus_off_route")


def test_runs_from_and_to_the_depot_raise_nothing():
    script = [DEPOT, 3000 - 1500j, START, Wait(300), *OUT[1:], DEPOT, Wait(3600)]
    assert alerts_of(drive(script)) == []


def test_a_bus_that_never_comes_back_has_its_alert_resolved():
    alerts = alerts_of(drive([START, BEND, MIDDLE, -3000 + 1500j, Wait(3 * 3600)]))
    assert story(alerts) == episode("bus_off_route")


def test_a_branch_in_the_history_is_no_detour_and_is_watched_for_delays():
    branch = via_middle(*AROUND)
    bundle = fit(timetable(lambda _, hour: branch if hour > 14 else OUT)).bundle
    assert alerts_of(drive(branch), bundle=bundle) == []
    held = drive(via_middle(AROUND[0], AROUND[0] + 700j, Wait(700), AROUND[1]))
    assert story(alerts_of(held, bundle=bundle)) == episode("bus_delay")
    other_side = drive([START, BEND, MIDDLE, MIDDLE + 700, CORNER + 700, END])
    assert story(alerts_of(other_side, bundle=bundle)) == episode("bus_off_route")
