"""Feeds as agencies send them: depot runs, layovers, blank and wrong labels, wild fixes."""

from functools import cache

import pytest
from msgspec import structs

from kerbwatch.buses.routes import load_routes
from kerbwatch.core.times import DAY_S, HOUR_S
from tests.support.bus_town import (
    BEND,
    CORNER,
    END,
    LATER_S,
    MIDDLE,
    MONDAY_S,
    OUT,
    START,
    TOWN,
    Speed,
    Wait,
    alerts_of,
    drive,
    endings,
    episode,
    fit,
    metres_from,
    relabelled,
    story,
    timetable,
    via_middle,
)

AROUND = (MIDDLE - 600, CORNER - 600)
DEPOT, GATE = 1000 - 9000j, 1000 + 0j  # The depot road meets the route at the gate.
BACK = OUT[::-1]
NAMELESS = {"route": None, "direction": None}


def shift(parts, start_s=LATER_S, vehicle="7", **options):
    """Return the fixes of scripts that are driven one after another, each with its direction."""
    fixes = []
    for direction, script in parts:
        own = {"direction": direction, "period_s": 30} | options
        fixes += drive(script, fixes[-1].time_s + 30 if fixes else start_s, vehicle, **own)
    return fixes


def working_day(*second_trip):
    """The feed names a direction from the depot on, and none on the way home."""
    out, back = ("0", [*OUT, Wait(400)]), ("1", [*BACK, Wait(400)])
    pull_out = "0", [DEPOT, Wait(300), GATE, START, Wait(400)]
    middle = ("0", [*second_trip, Wait(400)]) if second_trip else out
    return [pull_out, out, back, middle, back, (None, [START, GATE, DEPOT, Wait(300)])]


@cache
def with_depot():
    days = [shift(working_day(), MONDAY_S + day * DAY_S + 7 * HOUR_S) for day in range(4)]
    return fit([fix for day in days for fix in day])


def test_terminals_and_the_depot_are_learnt_and_no_path_leads_to_the_depot():
    route = load_routes(with_depot().bundle)["A"]

    def local(place):
        return route.plane.position(*TOWN.lat_lon(place))

    assert [abs(depot - local(DEPOT)) < 100 for depot in route.stands.depots] == [True]
    assert [route.stands.at_terminal(local(p)) for p in (START, MIDDLE, END)] == [True, False, True]
    assert [path.length_m for path in route.paths] == pytest.approx([7500, 7500], abs=300)


def test_each_direction_is_watched_although_the_depot_road_is_longer_than_the_route():
    assert [("bus_off_route" in line) for line in with_depot().fitted] == [True, True]
    for script, kind in (
        (via_middle(*AROUND), "bus_off_route"),
        (via_middle(Wait(600)), "bus_delay"),
    ):
        alerts = alerts_of(shift(working_day(*script)), bundle=with_depot().bundle)
        assert story(alerts) == episode(kind) and endings(alerts) == ["normal"]


def test_a_run_from_the_depot_that_follows_the_route_for_a_while_raises_nothing():
    new_way = [DEPOT, Wait(300), GATE, GATE + 700, 1700 - 1200j, -1200j, START, Wait(900)]
    assert alerts_of(shift([("0", new_way), *working_day()[1:]]), bundle=with_depot().bundle) == []


def test_a_bus_that_goes_home_by_a_new_way_raises_nothing():
    home = None, [START, BEND, 3500 - 1000j, DEPOT, Wait(3000)]
    assert alerts_of(shift([*working_day()[:-1], home]), bundle=with_depot().bundle) == []


def test_a_bus_that_abandons_its_trip_ends_its_alert_at_the_depot():
    script = [START, BEND, MIDDLE, 4000 + 1500j, Speed(12), DEPOT, Wait(900)]
    alerts = alerts_of(drive(script), bundle=with_depot().bundle)
    assert story(alerts) == episode("bus_off_route") and endings(alerts) == ["trip_ended"]
    assert "has gone to the depot" in alerts[-1].finding.summary


def passes(count, around=AROUND, every_s=900):
    trips = [drive(via_middle(*around), LATER_S + n * every_s, f"b{n}") for n in range(count)]
    return [
        relabelled(trip, lambda at, _: at.imag > 1400 and at.real < 1900, direction=None)
        for trip in trips
    ]


def test_a_diversion_with_blank_directions_is_reported_for_each_pass_and_becomes_known():
    opened = [a for a in alerts_of(*passes(4)) if a.change == "opened"]
    assert [a.finding.severity for a in opened] == ["major", "major", "minor", "minor"]
    assert [a.finding.details["known_diversion"] for a in opened] == [False, False, True, True]
    assert len({a.finding.details["diversion"] for a in opened}) == 1
    assert all(
        metres_from(MIDDLE, a) < 200 and a.finding.details["direction"] == "0" for a in opened
    )


def test_a_diversion_is_not_known_on_other_streets_nor_days_later():
    elsewhere = drive([START, BEND, BEND + 900, MIDDLE + 900, *OUT[2:]], LATER_S + HOUR_S, "other")
    later = drive(via_middle(*AROUND), LATER_S + 2 * DAY_S, "later")
    opened = [a.finding for a in alerts_of(*passes(3), elsewhere, later) if a.change == "opened"]
    assert [f.details["known_diversion"] for f in opened] == [False, False, True, False, False]


def test_a_diversion_of_one_morning_in_the_history_is_still_reported():
    def script(day, hour):
        return via_middle(*AROUND) if day == 1 and hour < 9 else OUT

    bundle = fit(
        timetable(script, days=5, hours=(7, 7.3, 7.6, 8, 8.3, 12, 13, 14, 15, 16, 17), period_s=60)
    ).bundle
    assert story(alerts_of(drive(via_middle(*AROUND)), bundle=bundle)) == episode("bus_off_route")


@pytest.mark.parametrize("labels", [{"direction": None}, {"direction": "1"}, {"trip": "other"}])
def test_a_long_standstill_is_one_alert_whatever_the_feed_calls_the_bus_meanwhile(labels):
    fixes = drive(via_middle(Wait(2 * HOUR_S)), period_s=30, trip="t")
    alerts = alerts_of(relabelled(fixes, lambda _, s: 1000 < s < 7500 and s % 900 < 600, **labels))
    assert len({a.episode for a in alerts}) == 1 and endings(alerts) == ["normal"]
    assert alerts[-1].finding.details["minutes_lost"] == pytest.approx(120, abs=2)


def test_a_jam_is_one_alert_for_each_bus_that_creeps_through_it():
    jam = [START, BEND, Speed(0.3), MIDDLE, Speed(6), CORNER, END]
    buses = [drive(jam, LATER_S + 600 * n, f"b{n}", 30) for n in range(3)]
    flickering = [
        relabelled(bus, lambda _, s: s > 400 and s % 600 > 200, direction=None) for bus in buses
    ]
    alerts = [a for a in alerts_of(*flickering) if a.finding.kind == "bus_delay"]
    assert endings(alerts) == ["normal"] * 3


@pytest.mark.parametrize("labels", [{"direction": "1"}, {"route": "B"}, NAMELESS])
def test_a_wrong_label_for_a_minute_does_not_split_the_trip(labels):
    scores, fixes = [], drive(via_middle(Wait(600)))
    fixes = relabelled(fixes, lambda _, s: 200 < s < 260, **labels)
    assert story(alerts_of(fixes, on_scores=scores.append)) == episode("bus_delay")
    assert len({s.evidence["started_s"][0] for s in scores if s.detector == "delay"}) == 1


def test_a_bus_with_the_other_directions_label_throughout_is_watched():
    fixes = drive(via_middle(Wait(600)), direction="1")
    assert story(alerts_of(fixes, bundle=with_depot().bundle)) == episode("bus_delay")


def test_a_relabelled_bus_may_lie_over_mid_route_but_not_for_good():
    def turned_short(wait_s):
        return shift([("0", [START, BEND, MIDDLE]), ("1", [MIDDLE, Wait(wait_s), BEND, START])])

    assert alerts_of(turned_short(600), bundle=with_depot().bundle) == []
    assert story(alerts_of(turned_short(1100), bundle=with_depot().bundle)) == episode("bus_delay")


SPARSE = {"direction": None, "period_s": 120}
ROUND_TRIP = [*OUT[1:], Wait(1200), *BACK[1:], Wait(1200)]


@cache
def one_trip_id_a_day():
    return fit(timetable([START, *ROUND_TRIP * 3], hours=(7,), trip="t", **SPARSE)).bundle


def test_a_layover_under_the_same_trip_id_raises_nothing():
    longer = [START, *ROUND_TRIP, Wait(1500), *OUT[1:], Wait(2400), *BACK[1:]]
    assert alerts_of(drive(longer, trip="t", **SPARSE), bundle=one_trip_id_a_day()) == []
    held = drive(via_middle(Wait(900)), trip="t", **SPARSE)
    assert story(alerts_of(held, bundle=one_trip_id_a_day())) == episode("bus_delay")


def test_a_few_bad_trips_in_the_history_do_not_raise_the_threshold():
    def script(day, hour):
        return [START, BEND, BEND + 600j * day, Wait(1500), *OUT[3:]] if hour == 9 else OUT

    hours = (6, 7, 8, 9, 10, 11, 12, 13, 14)
    bundle = fit(timetable(script, hours=hours, period_s=120)).bundle
    opened, _ = alerts_of(drive(via_middle(Wait(900)), period_s=120), bundle=bundle)
    assert opened.time_s - opened.finding.started_s <= 480


def misplaced(fixes, first, count, north=0.3):
    wild = {"lat": fixes[first].lat + north, "lon": fixes[first].lon}
    return [
        structs.replace(f, **wild) if 0 <= n - first < count else f for n, f in enumerate(fixes)
    ]


def test_wild_first_fixes_of_a_parked_bus_raise_no_fault_and_hide_nothing():
    fixes = misplaced(drive([START, Wait(1200), BEND, MIDDLE, Wait(600), CORNER, END]), 0, 2)
    assert story(alerts_of(fixes)) == episode("bus_delay")
    assert alerts_of(misplaced(drive([DEPOT, Wait(1200)]), 0, 2)) == []


def test_a_wild_fix_that_was_believed_does_not_discredit_the_true_ones():
    fixes = drive([START, Speed(5), *OUT[1:]])
    fixes = misplaced(fixes[:10] + fixes[13:], 10, 1, north=0.018)
    assert alerts_of(fixes) == []


def test_a_unit_may_lose_its_position_under_the_terminals_roof_but_not_all_day():
    fixes = drive([*OUT, Wait(HOUR_S)], period_s=30)
    assert alerts_of(misplaced(fixes, 45, 20)) == []
    lost = fixes[:45] + [structs.replace(fix, lat=0.0, lon=0.0) for fix in fixes[45:]]
    assert story(alerts_of(lost)) == [("sensor_fault", "opened")]


def spoke(number):
    """One of many routes that share their first street."""
    return [START, BEND, BEND + 800j * number - 8000j, 3500 + 800j * number - 8000j]


@pytest.mark.slow
def test_plain_trackers_are_judged_by_the_streets_of_the_whole_fleet():
    def script(_, hour):
        return [*spoke(hour), Wait(300), *spoke(hour)[-2::-1]]

    bundle = fit(timetable(script, days=5, hours=range(0, 21), period_s=60, **NAMELESS)).bundle
    usual = [drive(script(0, n), LATER_S, f"b{n}", 30, **NAMELESS) for n in range(21)]
    assert alerts_of(*usual, bundle=bundle) == []
    strayed = drive([START, BEND, MIDDLE, MIDDLE - 1000, CORNER - 1000, CORNER], **NAMELESS)
    assert story(alerts_of(strayed, bundle=bundle))[0] == ("bus_off_route", "opened")
    held = drive([START, BEND, MIDDLE, Wait(700), *spoke(20)[2:]], **NAMELESS)
    assert story(alerts_of(held, bundle=bundle)) == episode("bus_delay")
