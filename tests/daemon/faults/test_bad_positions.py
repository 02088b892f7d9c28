"""Positions that are missing, frozen or impossible raise no traffic alert, but one fault."""

import numpy as np
import pytest
from msgspec import structs

from kerbwatch.core.bundle import Bundle, write_bundle
from kerbwatch.core.times import format_utc
from tests.support.bus_town import (
    BEND,
    CORNER,
    END,
    MIDDLE,
    OUT,
    START,
    Speed,
    Wait,
    alerts_of,
    drive,
    episode,
    route_a,
    story,
    via_middle,
)
from tests.support.waiting import wait_until


def scattered(fix, _):
    north, east = np.random.default_rng(int(fix.time_s)).uniform(-0.15, 0.15, 2).tolist()
    return {"lat": fix.lat + north, "lon": fix.lon + east}


FLAWS = {
    "zero": (lambda fix, earlier: {"lat": 0.0, "lon": 0.0}, "no_fix"),
    "out of range": (lambda fix, earlier: {"lat": 99.0, "lon": 999.0}, "no_fix"),
    "shifted": (lambda fix, earlier: {"lat": fix.lat + 0.05}, "jump"),
    "far and still": (lambda fix, earlier: {"lat": 47.1, "lon": 8.0}, "jump"),
    "scattered": (scattered, "jump"),
    "frozen": (
        lambda fix, earlier: {"lat": earlier[-1].lat, "lon": earlier[-1].lon, "speed_kmh": 22.0},
        "frozen",
    ),
}


def spoilt(fixes, change, first, count):
    bad = [structs.replace(fix, **change(fix, fixes[:first])) for fix in fixes[first:][:count]]
    return fixes[:first] + bad + fixes[first + count :]


@pytest.mark.parametrize("period_s", [1, 15, 60])
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_few_bad_fixes_raise_nothing(flaw, period_s):
    fixes = spoilt(drive(OUT, period_s=period_s), FLAWS[flaw][0], 420 // period_s, 3)
    assert alerts_of(fixes) == []


@pytest.mark.parametrize("period_s", [1, 15, 60])
@pytest.mark.parametrize("flaw", FLAWS)
def test_lasting_bad_fixes_are_one_fault_and_the_bus_is_watched_again_after(flaw, period_s):
    change, fault = FLAWS[flaw]
    fixes = drive([START, BEND, MIDDLE, CORNER, 3000 + 3000j, Wait(600), END], period_s=period_s)
    alerts = alerts_of(spoilt(fixes, change, 180 // period_s, 540 // period_s))
    assert story(alerts) == episode("sensor_fault") + episode("bus_delay")
    assert alerts[0].finding.details["fault"] == fault


@pytest.mark.parametrize("period_s", [1, 15, 60])
def test_an_old_position_sent_again_raises_no_traffic_alert(period_s):
    def old(_, earlier):
        return {"lat": earlier[120 // period_s].lat, "lon": earlier[120 // period_s].lon}

    fixes = spoilt(drive(OUT, period_s=period_s), old, 420 // period_s, 480 // period_s)
    assert {alert.finding.kind for alert in alerts_of(fixes)} <= {"sensor_fault"}


def test_a_frozen_unit_that_reports_real_stops_is_no_delay():
    def frozen(fix, earlier):
        speed_kmh = 0.0 if fix.time_s % 180 < 75 else 20.0
        return {"lat": earlier[-1].lat, "lon": earlier[-1].lon, "speed_kmh": speed_kmh}

    assert story(alerts_of(spoilt(drive(OUT), frozen, 15, 50))) == episode("sensor_fault")


def test_a_shift_that_lasts_for_the_rest_of_the_trip_is_no_detour():
    fixes = spoilt(drive([START, Speed(3), *OUT[1:]]), FLAWS["shifted"][0], 30, 1000)
    assert {alert.finding.kind for alert in alerts_of(fixes)} == {"sensor_fault"}


def test_a_wrong_first_fix_does_not_hide_the_trip():
    fixes = spoilt(drive(via_middle(Wait(600))), FLAWS["shifted"][0], 0, 1)
    assert story(alerts_of(fixes)) == episode("bus_delay")


def test_a_freeze_without_a_speed_passes_for_a_standstill_until_the_bus_leaps():
    def frozen(_, earlier):
        return {"lat": earlier[-1].lat, "lon": earlier[-1].lon}

    alerts = alerts_of(spoilt(drive(OUT), frozen, 25, 32))
    assert story(alerts) == episode("bus_delay")
    assert "GPS was probably frozen" in alerts[-1].finding.summary


def test_units_are_checked_without_any_model():
    fixes = spoilt(drive(OUT), FLAWS["zero"][0], 10, 30)
    assert story(alerts_of(fixes, bundle=Bundle())) == episode("sensor_fault")


def test_the_daemon_tells_a_stopped_clock_from_a_repeated_fix(site, tmp_path):
    write_bundle(route_a(), tmp_path / "models")
    daemon = site.daemon(models=tmp_path / "models")
    daemon.start()
    stuck, repeating = (drive(OUT, vehicle=name) for name in ("stuck", "repeating"))
    stuck[21:50] = [structs.replace(fix, time_s=stuck[20].time_s) for fix in stuck[21:50]]
    repeating[21:50] = [repeating[20]] * 29
    for fixes in (repeating, stuck):
        site.sensors.publish(
            [
                (f"buses/{f.vehicle}", structs.asdict(f) | {"time": format_utc(f.time_s)})
                for f in fixes
            ]
        )
    daemon.wait_for(readings_stored=2 * (len(stuck) - 29))
    wait_until(lambda: len(site.room.alerts()) == 2)
    told = [(e["subject"], e["type"], e["data"].get("fault")) for e in daemon.export("alerts")]
    assert told == [
        ("stuck", "kerbwatch.alert.opened", "stuck_clock"),
        ("stuck", "kerbwatch.alert.resolved", "stuck_clock"),
    ]
