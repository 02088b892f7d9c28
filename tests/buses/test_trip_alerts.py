import numpy as np
import pytest

from kerbwatch.buses.routes import load_routes
from kerbwatch.core.readings import Rain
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


def trip_scores(*readings, bundle=None):
    scores = []
    alerts_of(*readings, bundle=bundle, on_scores=scores.append)
    return [s for s in scores if s.detector == "trip"]


def test_a_trip_is_checked_every_three_minutes_and_at_its_end():
    *checks, last = trip_scores(drive(OUT, period_s=5))
    assert len(checks) >= 4
    assert np.diff([check.time_s[0] for check in checks]).tolist() == [180] * (len(checks) - 1)
    assert last.evidence["final"][0] and not any(check.evidence["final"][0] for check in checks)
    assert last.evidence["strip"].shape == (1, last.evidence["steps"][0], 3)


def test_a_slow_trip_is_class_a_with_the_stretch_that_differs():
    alerts = alerts_of(drive([START, BEND, Speed(2.9), CORNER, Speed(6), END]))
    assert {alert.finding.kind for alert in alerts} == {"unusual_trip"}
    assert len({alert.episode for alert in alerts}) == 1 and alerts[-1].change == "resolved"
    details = alerts[-1].finding.details
    assert details["class"] == "A"
    assert details["stretch"]["from_m"] == pytest.approx(2000, abs=400)
    assert details["stretch"]["to_m"] == pytest.approx(5000, abs=400)
    assert metres_from(MIDDLE, alerts[-1]) < 400


def test_a_trip_that_makes_up_for_a_wait_is_class_b():
    alerts = alerts_of(drive([START, BEND, Wait(240), Speed(8.2), MIDDLE, CORNER, END]))
    assert story(alerts) == episode("unusual_trip")
    assert alerts[-1].finding.details["class"] == "B"
    assert metres_from(BEND, alerts[-1]) < 300


def test_a_reported_delay_scores_high_but_is_not_repeated_as_an_unusual_trip():
    fixes = drive(via_middle(Wait(1100)))
    assert trip_scores(fixes)[-1].score[0] > 3
    assert {alert.finding.kind for alert in alerts_of(fixes)} == {"bus_delay"}


def test_a_bus_that_joins_late_is_judged_on_what_it_drove():
    last = trip_scores(drive(OUT[1:]))[-1]
    assert last.evidence["final"][0] and last.score[0] < 1


def test_the_evidence_can_be_drawn_on_the_route():
    last = trip_scores(drive(OUT))[-1]
    route = load_routes(route_a())[last.evidence["route"][0]]
    lat, lon = route.lat_lon(last.evidence["path"][0], last.evidence["strip_along_m"][0])
    assert (lat[-1], lon[-1]) == pytest.approx(
        (last.evidence["lat"][0], last.evidence["lon"][0]), abs=0.006
    )


def showers(day_s, mm_per_h):
    return [Rain(day_s + hour * HOUR_S, mm_per_h) for hour in range(24)]


WET_WAY = [START, Speed(4.2), *OUT[1:]]
LATER_DAY_S = LATER_S - LATER_S % DAY_S


@pytest.fixture(scope="module")
def wet_and_dry():
    rain = [r for day in range(8) for r in showers(MONDAY_S + day * DAY_S, 8.0 * (day % 3 == 0))]
    return fit(timetable(lambda day, _: OUT if day % 3 else WET_WAY, days=8), rain).bundle


def test_a_wet_days_slow_trip_is_ordinary_where_the_history_has_wet_days(wet_and_dry):
    wet = showers(LATER_DAY_S, 8.0), drive(WET_WAY)
    assert alerts_of(*wet, bundle=wet_and_dry) == []
    assert trip_scores(*wet, bundle=wet_and_dry)[-1].score[0] < 1
    assert trip_scores(*wet)[-1].score[0] > 1


def test_rain_changes_the_colours_until_it_is_stale(wet_and_dry):
    def strip(*rain):
        return trip_scores(rain, drive(OUT), bundle=wet_and_dry)[-1].evidence["strip"].astype(int)

    assert np.abs(strip(Rain(LATER_S - 600, 8.0)) - strip()).mean() > 20
    assert (strip(Rain(LATER_S - 3 * HOUR_S, 8.0)) == strip()).all()


def test_rain_is_ignored_by_a_model_that_never_saw_any():
    wet, dry = (trip_scores(showers(LATER_DAY_S, mm), drive(OUT))[-1] for mm in (8.0, 0.0))
    assert (wet.evidence["strip"] == dry.evidence["strip"]).all()
