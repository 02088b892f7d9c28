from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from kerbwatch.buses.settings import BusSettings
from kerbwatch.buses.trips import GAP_S
from kerbwatch.core.bundle import Bundle, BundleError
from kerbwatch.core.readings import Fix, Rain
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from tests.support.bus_town import (
    BEND,
    LATER_S,
    MIDDLE,
    OUT,
    START,
    TOWN,
    Speed,
    Wait,
    alerts_of,
    drive,
    episode,
    fit,
    in_order,
    route_a,
    story,
    timetable,
    via_middle,
)

BROKEN_DOWN = [START, BEND, MIDDLE, Wait(500)]


def busy_hour():
    lost = drive(OUT, LATER_S + 50, "lost", 30)
    lost[8:25] = [structs.replace(fix, lat=0.0, lon=0.0) for fix in lost[8:25]]
    return in_order(
        [Rain(LATER_S, 3.0)],
        lost,
        drive(via_middle(Wait(700)), LATER_S, "held", 30),
        drive(BROKEN_DOWN, LATER_S + 100, "broken", 30),
        drive(via_middle(MIDDLE + 700 + 700j), LATER_S + 200, "strayed", 30),
        drive([START, Speed(3.6), *OUT[1:]], LATER_S + 1500, "slow", 30),
    )


def test_a_restart_after_every_fix_changes_no_alert_and_no_score():
    def rows(scores):
        return [(s.detector, s.subjects, s.time_s[0], s.score[0]) for s in scores]

    steady, restarted, alerts = [], [], []
    expected = alerts_of(busy_hour(), on_scores=steady.append)
    pipeline = Pipeline(route_a(), Settings(), restarted.append)
    for reading in busy_hour():
        pipeline.feed("buses", [reading])
        alerts += pipeline.drain_alerts()
        state = pipeline.snapshot()
        pipeline = Pipeline(route_a(), Settings(), restarted.append)
        pipeline.restore(state)
        assert pipeline.snapshot() == state
    assert alerts + pipeline.finish() == expected
    assert rows(restarted) == rows(steady)
    assert len({alert.finding.kind for alert in expected}) == 4


def test_a_fix_changes_only_its_own_vehicles_piece():
    pipeline = Pipeline(route_a(), Settings())
    *earlier, last = busy_hour()[:60]
    pipeline.feed("buses", earlier)
    before = pipeline.snapshot()
    pipeline.feed("buses", [last])
    after = pipeline.snapshot()
    changed = [key for key in after if "/vehicle/" in key and after[key] != before[key]]
    assert changed == [f"fixes/vehicle/{last.vehicle}"]


def test_a_silence_ends_a_trip_at_the_same_time_however_it_is_noticed():
    fixes = drive(BROKEN_DOWN)
    by_itself = alerts_of(fixes, drive(OUT, LATER_S + 2 * HOUR_S))
    by_another = alerts_of(fixes, drive(OUT * 3, LATER_S + 600, "other", route="B"))
    waiting = Pipeline(route_a(), Settings())
    waiting.feed("buses", fixes)
    for quiet_s in range(30, 1500, 30):
        waiting.settle("buses", quiet_s)
    assert story(by_itself) == episode("bus_delay")
    assert by_itself == by_another == waiting.drain_alerts()
    assert by_itself[-1].ending == "data_lost"
    assert by_itself[-1].time_s == fixes[-1].time_s + GAP_S
    assert not [key for key in waiting.snapshot() if "/vehicle/" in key]


def test_a_backlog_from_yesterday_is_judged_among_live_buses():
    backlog = drive(via_middle(Wait(600)), LATER_S - DAY_S, "late")
    live = drive(OUT * 2, vehicle="live", route="B")
    pipeline = Pipeline(route_a(), Settings())
    pipeline.feed("buses", [fix for pair in zip(live, backlog, strict=False) for fix in pair])
    assert pipeline.finish() == alerts_of(backlog) != []


@pytest.mark.parametrize(
    ("script", "buses", "silent"),
    [([START, BEND], 3, True), ([START, BEND], 2, False), (OUT, 5, False)],
)
def test_a_feed_is_silent_only_if_several_buses_were_mid_trip(script, buses, silent):
    pipeline = Pipeline(route_a(), Settings())
    pipeline.feed("buses", in_order(*(drive(script, LATER_S + n, str(n)) for n in range(buses))))
    pipeline.settle("buses", HOUR_S)
    assert story(pipeline.drain_alerts()) == [("feed_silent", "opened")] * silent


def carried_over(bundle, settings):
    fixes = drive(via_middle(Wait(900)))
    old, new = Pipeline(route_a(), Settings()), Pipeline(bundle, settings)
    old.feed("buses", fixes[:75])
    new.restore(old.snapshot())
    new.feed("buses", fixes[75:])
    assert story(old.drain_alerts()) == [("bus_delay", "opened")]
    return new.finish()


def test_a_delay_outlasts_new_settings_and_new_models_of_other_routes():
    more = fit(timetable(OUT) + timetable(OUT, days=1, hours=(8, 10), route="B")).bundle
    (resolved,) = carried_over(more, Settings(buses=BusSettings(delay_s=200)))
    assert "is moving again" in resolved.finding.summary


def test_a_delay_is_resolved_when_its_routes_model_is_replaced_or_removed():
    for bundle in (fit(timetable(OUT, days=1)).bundle, Bundle()):
        (resolved,) = carried_over(bundle, Settings())
        assert resolved.ending == "unwatched" and "replaced" in resolved.finding.summary


def test_models_that_cannot_be_loaded_are_refused_at_once():
    good = route_a()
    ((network, _),), ((file, arrays),) = good.networks.items(), good.arrays.items()
    for bad, cause in (
        (replace(good, networks={network: b"not a network"}), "can't be run"),
        (replace(good, networks={}), "onnx is missing"),
        (replace(good, arrays={}), "npz is missing"),
        (replace(good, arrays={file: arrays | {"0.wait_s": arrays["0.wait_s"][:, :3]}}), "wait_s"),
        (replace(good, sections={"buses": {"routes": [{"name": 3}]}}), "malformed"),
    ):
        with pytest.raises(BundleError, match=cause):
            Pipeline(bad, Settings())


PLACES = st.one_of(
    st.builds(complex, st.floats(-500, 5000), st.floats(-500, 3500)).map(TOWN.lat_lon),
    st.tuples(st.floats(-100, 100), st.floats(-1000, 1000)),
)
MISHAPS = st.tuples(st.integers(0, 120), st.integers(1, 30), PLACES, st.sampled_from([0, 70, 1300]))


@given(st.lists(MISHAPS, max_size=6))
def test_whatever_befalls_a_trips_fixes_every_episode_opens_once_and_resolves(mishaps):
    fixes = drive(via_middle(Wait(600)))
    for first, count, (lat, lon), gap_s in mishaps:
        for index in range(first, len(fixes)):
            fix = fixes[index]
            place = (lat, lon) if index < first + count else (fix.lat, fix.lon)
            fixes[index] = Fix("7", fix.time_s + gap_s, *place, None, "A", "0")
    pipeline = Pipeline(route_a(), Settings())
    pipeline.feed("buses", fixes)
    pipeline.settle("buses", DAY_S)
    alerts = pipeline.drain_alerts()
    assert len(pipeline.episodes) == 0
    assert all(alert.ending for alert in alerts if alert.change == "resolved")
    assert len({alert.id for alert in alerts}) == len(alerts)
