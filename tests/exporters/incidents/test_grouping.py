"""Which alerts make one incident, and what is said of it."""

import json
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kerbwatch_exporters.incidents.alert_state import fold, read_event
from kerbwatch_exporters.incidents.grouping import group_incidents
from kerbwatch_exporters.incidents.links import are_linked, traits_of
from tests.support.events import ALERTS, NOON_S, episode, updated

HOUR_S = 3600


def groups(*episodes):
    return [set(i.subjects) for i in group_incidents(e for events in episodes for e in events)]


def only(*episodes):
    (incident,) = group_incidents(event for events in episodes for event in events)
    return incident


def bus(name, east_m, kind="bus_delay", route="7", **more):
    return episode(name, east_m, kind=kind, route=route, **more)


def test_five_neighbours_on_two_gateways_are_one_closure_and_a_far_one_is_another():
    street = [
        episode(f"loop-{n}", 300 * n, gateway="ab"[n % 2], name="Quay Street") for n in range(5)
    ]
    assert groups(*street, episode("far", 4000)) == [{f"loop-{n}" for n in range(5)}, {"far"}]
    incident = only(*street, bus("b1", 650, severity="critical"))
    assert (incident.kind, incident.severity, incident.ended) == ("closure", "critical", None)
    assert (incident.gateways, incident.routes) == (["a", "b", "north"], ["7"])
    assert incident.summary == (
        "Traffic has stopped at 5 sensors (Quay Street), and a bus on route 7 has been held up. "
        "Look for a closure or a blockage."
    )


def test_an_incident_keeps_its_id_as_it_grows_even_by_an_alert_that_started_earlier():
    first, second = episode("b"), episode("a", 200, at_s=NOON_S + 900, minutes=30)
    for event in second:
        event["data"]["started"] = "2026-03-01T11:00:00Z"
    grown = only(first, second)
    assert grown.id == only(first).id
    assert (grown.started, grown.opened) == ("2026-03-01T11:00:00Z", "2026-03-01T12:00:00Z")


@pytest.mark.parametrize(
    "other",
    [
        episode("x", 50, kind="sensor_fault"),
        episode("x", 50, kind="unusual_pattern"),
        episode("x", 50, kind="kind_of_the_future"),
        episode("x", None),
        episode("x", None, kind="citywide_change"),
        episode("x", 50, at_s=NOON_S - 2 * HOUR_S, minutes=30),
        episode("x", 50, at_s=NOON_S + 48 * HOUR_S),
        bus("x", 1500),
    ],
)
def test_unrelated_trouble_stays_apart_and_is_still_shown(other):
    assert sorted(map(sorted, groups(episode("loop"), other))) == [["loop"], ["x"]]


def test_passes_of_a_detour_in_both_directions_are_one_but_another_route_is_not():
    passes = [
        bus(f"b{n}", 1400 * (n % 2), "bus_off_route", at_s=NOON_S + 2400 * n, minutes=5)
        for n in range(6)
    ]
    assert {"x"} in groups(*passes, bus("x", 2400, "bus_off_route", route="9"))
    assert only(*passes).summary == "6 buses on route 7 left the route, near -36.8500, 174.7600."
    ends = [bus(name, m, "bus_off_route", diversion="d") for name, m in (("a", 0), ("b", 5000))]
    assert only(*ends).kind == "detour"


def test_a_gap_in_service_joins_the_nearest_trouble_on_its_route_and_ties_none_together():
    gap = episode("7", 7000, kind="service_gap", at_s=NOON_S + 600)
    assert groups(bus("a", 0, at_s=NOON_S - 60), bus("b", 9000), gap) == [{"a"}, {"b", "7"}]
    assert only(gap).kind == "service_gap"


def test_a_queue_is_congestion_and_a_drop_is_a_closure_only_if_traffic_has_stopped():
    assert only(episode("a", kind="queue"), episode("b", 500, road="queue")).kind == "congestion"
    assert only(episode("a", observed=100)).kind == "flow_drop"
    assert only(episode("a", minutes=60)).kind == "closure"


def test_a_drop_that_turns_out_to_be_a_fault_stays_with_its_neighbours():
    (opened,) = episode("a")
    fault = updated(opened, kind="sensor_fault", severity="minor")
    assert only([opened, fault]).kind == "sensor_fault"
    assert only([opened, fault], episode("b", 100)).kind == "closure"


def test_neighbours_across_the_date_line_are_one():
    east, west = episode("a"), episode("b")
    east[0]["data"]["lon"], west[0]["data"]["lon"] = 179.999, -179.999
    assert len(groups(east, west)) == 1


@pytest.mark.parametrize(
    ("endings", "expected"),
    [
        (("normal", "normal"), "normal"),
        (("data_lost", "normal"), "data_lost"),
        (("normal", "new_level"), "new_level"),
        ((None, "normal"), "unknown"),
    ],
)
def test_it_is_an_all_clear_only_if_every_sensor_says_so(endings, expected):
    sensors = [episode(f"s{n}", minutes=10 + n, ending=e) for n, e in enumerate(endings)]
    assert only(*sensors).ending == expected
    assert only(*sensors, episode("open")).ending is None


@pytest.mark.parametrize("spoilt", [b"junk", b"[]", {"time": "soon"}, {"data": {}}, {"type": "x"}])
def test_what_is_no_alert_is_refused(spoilt):
    with pytest.raises(ValueError):
        read_event(spoilt if isinstance(spoilt, bytes) else episode("a")[0] | spoilt)


@given(ALERTS, st.randoms(use_true_random=False))
def test_order_and_repeats_change_nothing_and_no_link_is_missed(alerts, random):
    episodes = [episode(f"s{n}", **alert) for n, alert in enumerate(alerts)]
    events = [e for own in episodes for e in (*own, updated(own[0], severity="critical"))]
    incidents = group_incidents(events)
    jumbled = [json.dumps(event) for event in events + events[::3]]
    random.shuffle(jumbled)
    assert group_incidents(jumbled) == incidents

    homes = {name: incident.id for incident in incidents for name in incident.episodes}
    assert len(homes) == sum(len(incident.episodes) for incident in incidents) == len(alerts)
    for one, other in combinations(fold(map(read_event, events)), 2):
        pair = traits_of(one), traits_of(other)
        if are_linked(*pair) and not any(traits.is_route_wide for traits in pair):
            assert homes[one.episode] == homes[other.episode]
