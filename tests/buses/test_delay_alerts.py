from importlib.resources import files

import jsonschema
import msgspec
import pytest

from kerbwatch.alerts.episodes import Finding
from kerbwatch.alerts.events import encode_event
from kerbwatch.buses.settings import BusSettings
from kerbwatch.core.times import HOUR_S
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from tests.support.bus_town import (
    BEND,
    CORNER,
    END,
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
    metres_from,
    route_a,
    story,
    timetable,
    via_middle,
)


@pytest.mark.parametrize("period_s", [1, 15, 60])
def test_an_ordinary_trip_raises_nothing_but_is_scored(period_s):
    scores = []
    assert alerts_of(drive(OUT, period_s=period_s), on_scores=scores.append) == []
    assert {s.detector for s in scores} == {"delay", "trip"}


@pytest.mark.parametrize("period_s", [1, 15, 60])
def test_a_standstill_is_reported_while_it_lasts_with_its_place(period_s):
    alerts = alerts_of(drive(via_middle(Wait(900)), period_s=period_s))
    assert story(alerts) == episode("bus_delay")
    opened, resolved = alerts
    assert 300 <= opened.time_s - opened.finding.started_s <= 480
    assert metres_from(MIDDLE, opened) < 50
    assert "Bus 7 on route A" in opened.finding.summary
    assert "3.5 km along" in opened.finding.summary
    assert resolved.finding.details["minutes_lost"] == pytest.approx(15, abs=1.5)
    assert "is moving again" in resolved.finding.summary
    assert resolved.time_s - resolved.ended_s <= 180


def test_a_crawl_is_one_delay():
    script = [START, BEND, Speed(1.5), 2000 + 2000j, Speed(6), CORNER, END]
    alerts = alerts_of(drive(script))
    assert story(alerts) == episode("bus_delay")
    assert "that usually take" in alerts[0].finding.summary


def test_a_queue_that_creeps_forward_is_one_delay():
    creeping = [Wait(400), MIDDLE + 100j, Wait(200), MIDDLE + 200j, Wait(200)]
    assert story(alerts_of(drive(via_middle(*creeping)))) == episode("bus_delay")


def test_a_short_stop_is_a_delay_only_if_the_setting_says_so():
    fixes = drive(via_middle(Wait(150)))
    assert alerts_of(fixes) == []
    eager = Settings(buses=BusSettings(delay_s=90))
    assert story(alerts_of(fixes, settings=eager)) == episode("bus_delay")


def test_layovers_at_both_terminals_raise_nothing():
    assert alerts_of(drive([START, Wait(1800), *OUT[1:], Wait(1800)])) == []


def test_a_timing_point_is_free_for_its_usual_wait_but_not_for_longer():
    bundle = fit(timetable(via_middle(Wait(420)))).bundle
    assert alerts_of(drive(via_middle(Wait(480))), bundle=bundle) == []
    assert story(alerts_of(drive(via_middle(Wait(1200))), bundle=bundle)) == episode("bus_delay")


def test_the_peak_hours_queue_is_a_delay_at_noon():
    queue = via_middle(Wait(500))
    hours = (7, 7.5, 8, 8.5, 9, 11, 11.5, 12, 12.5, 13)
    bundle = fit(timetable(lambda _, hour: queue if hour < 10 else OUT, hours=hours)).bundle
    assert alerts_of(drive(queue, LATER_S - 3 * HOUR_S), bundle=bundle) == []
    assert story(alerts_of(drive(queue), bundle=bundle)) == episode("bus_delay")


def test_one_past_incident_does_not_make_a_wait_usual():
    def script(day, hour):
        return via_middle(Wait(1500)) if day == 1 and hour < 9 else OUT

    bundle = fit(timetable(script, hours=(7, 7.2, 7.4, 12, 16, 20))).bundle
    alerts = alerts_of(drive(via_middle(Wait(600)), LATER_S - 4 * HOUR_S), bundle=bundle)
    assert story(alerts) == episode("bus_delay")


def test_buses_held_on_one_stretch_name_each_other_and_raise_the_severity():
    buses = [drive(via_middle(Wait(1000)), LATER_S + 200 * n, f"b{n}") for n in range(3)]
    elsewhere = drive([START, BEND, Wait(1000), *OUT[2:]], LATER_S + 100, "far")
    alerts = [a for a in alerts_of(*buses, elsewhere) if a.change != "resolved"]
    first = [a.finding for a in alerts if a.finding.subject == "b0"]
    assert [finding.severity for finding in first] == ["minor", "major", "critical"]
    assert "3 buses are held on this stretch (also b1, b2)" in first[-1].summary
    assert [a.finding.severity for a in alerts if a.finding.subject == "far"] == ["minor"]


def test_a_nearby_loops_flow_drop_is_named():
    pipeline = Pipeline(route_a(), Settings())
    for sensor, place in (("loop-near", MIDDLE + 150j), ("loop-far", END)):
        lat, lon = TOWN.lat_lon(place)
        drop = Finding(
            subject=sensor,
            concern="counts/flow",
            kind="flow_drop",
            severity="major",
            started_s=LATER_S,
            summary="Few.",
            lat=lat,
            lon=lon,
        )
        pipeline.episodes.report(drop, LATER_S)
    pipeline.feed("buses", drive(via_middle(Wait(600))))
    summaries = [a.finding.summary for a in pipeline.finish() if a.finding.kind == "bus_delay"]
    assert len(summaries) == 2
    assert all("loop-near" in text and "loop-far" not in text for text in summaries)


def test_every_kind_of_bus_alert_meets_the_schema():
    schema = msgspec.json.decode((files("kerbwatch.alerts") / "alert.schema.json").read_bytes())
    alerts = alerts_of(
        drive(via_middle(Wait(600)), vehicle="held"),
        drive(via_middle(MIDDLE + 700 + 700j), LATER_S + HOUR_S, "strayed"),
        drive([START, Speed(3.6), *OUT[1:]], LATER_S + 2 * HOUR_S, "slow"),
    )
    assert {a.finding.kind for a in alerts} == {"bus_delay", "bus_off_route", "unusual_trip"}
    for alert in alerts:
        jsonschema.validate(msgspec.json.decode(encode_event(alert, "north")), schema)
