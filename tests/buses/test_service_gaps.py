from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from tests.support.bus_town import (
    END,
    MONDAY_S,
    OUT,
    Wait,
    alerts_of,
    drive,
    endings,
    episode,
    fit,
    history_of,
    in_order,
    story,
    timetable,
)
from tests.support.reports import evidence_in, write_report

HOURS = np.arange(7, 14, 1 / 3).tolist()  # A bus every 20 minutes.
DAY_LATER_S = MONDAY_S + 14 * DAY_S


@cache
def fitted():
    """Its second day had a gap, which must not become usual."""
    fixes = timetable(OUT, days=3, hours=HOURS, period_s=120)
    return fit([f for f in fixes if not 33 < (f.time_s - MONDAY_S) / HOUR_S < 34.6])


def service(without=(0, 0), day_s=DAY_LATER_S, feed_alive=True):
    hours = [hour for hour in HOURS if not without[0] < hour < without[1]]
    buses = [drive(OUT, day_s + hour * HOUR_S, f"bus-{hour}", 120) for hour in hours]
    other = drive([END, Wait(12 * HOUR_S)], day_s + 6 * HOUR_S, "other", 120, route="B")
    return in_order(*buses, other if feed_alive else [])


def gaps(fixes, bundle=None):
    alerts = alerts_of(fixes, bundle=bundle or fitted().bundle)
    return [alert for alert in alerts if alert.finding.kind == "service_gap"]


@pytest.mark.parametrize("without", [(0, 0), (9.1, 9.5), (0, 10)])
def test_the_days_start_and_end_and_one_missing_bus_are_no_gap(without):
    assert gaps(service(without)) == []


def test_missing_buses_are_one_gap_that_ends_when_one_has_come():
    opened, resolved = gaps(service((9.1, 10.9)))
    finding = opened.finding
    assert (finding.subject, finding.details["route"], finding.details["direction"]) == (
        "A",
        "A",
        "0",
    )
    assert finding.expected == pytest.approx(20, abs=3)
    assert opened.time_s - finding.started_s == pytest.approx(45 * MINUTE_S, abs=5 * MINUTE_S)
    assert resolved.ending == "normal" and resolved.finding.lat == finding.lat
    assert (resolved.time_s - DAY_LATER_S) / HOUR_S == pytest.approx(11.3, abs=0.1)


def test_a_gap_that_outlasts_the_days_service_is_no_all_clear():
    assert endings(gaps(service((10, 24)))) == ["unwatched"]


def test_a_dead_feed_is_no_gap_and_ends_one_as_lost():
    assert gaps(service((9.1, 10.9), feed_alive=False)) == []
    fixes = [f for f in service((9.1, 10.9)) if not 10.2 < (f.time_s - DAY_LATER_S) / HOUR_S < 10.7]
    assert endings(gaps(fixes)) == ["data_lost"]


def test_a_type_of_day_that_the_history_lacks_is_not_watched_and_fit_says_so():
    assert "service_gap (not on Saturdays or Sundays)" in fitted().fitted[0]
    assert gaps(service((9.1, 10.9), DAY_LATER_S - DAY_S)) == []


def test_a_bundle_without_usual_waits_raises_no_gap():
    bundle = fitted().bundle
    arrays = {
        file: {name: array for name, array in own.items() if "longest_waits" not in name}
        for file, own in bundle.arrays.items()
    }
    assert gaps(service((9.1, 10.9)), replace(bundle, arrays=arrays)) == []


def test_a_gap_outlasts_a_restart_but_not_its_routes_model():
    fixes = service((9.1, 10.9))
    first = sum(fix.time_s < DAY_LATER_S + 10.5 * HOUR_S for fix in fixes)
    old = Pipeline(fitted().bundle, Settings())
    old.feed("buses", fixes[:first])
    opened = old.drain_alerts()
    for bundle, ending in ((fitted().bundle, "normal"), (Bundle(), "unwatched")):
        new = Pipeline(bundle, Settings())
        new.restore(old.snapshot())
        new.feed("buses", fixes[first:])
        alerts = opened + new.finish()
        assert story(alerts) == episode("service_gap") and endings(alerts) == [ending]


@pytest.mark.slow
def test_the_report_shows_a_gap_under_its_route_with_the_path(tmp_path):
    page = write_report(tmp_path / "day.html", history_of(service((9.1, 10.9))), fitted().bundle)
    assert "Route <bdi>A</bdi>" in page.read_text(encoding="utf-8")
    assert "path" in evidence_in(page, "service_gap")
