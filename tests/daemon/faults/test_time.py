"""Wrong clocks on the gateway and on its devices, and daylight saving."""

import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from msgspec import structs

from kerbwatch.core.bundle import write_bundle
from kerbwatch.core.readings import Count
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.demo.simulate import simulate_loops
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from tests.support.scenario import LIVE_S, message
from tests.support.staging import with_wall_clock

YEAR_S = 365 * DAY_S


def test_no_step_of_the_wall_clock_changes_an_alert_or_prunes_a_reading(site, scenario, tmp_path):
    offset = tmp_path / "offset"
    steps = [60 - time.time(), 0, HOUR_S, -HOUR_S, YEAR_S, -YEAR_S, 0]  # It boots in 1970.
    offset.write_text(str(steps[0]))
    daemon = site.daemon(command=with_wall_clock(offset), **scenario.settings)
    assert daemon.start()["time"].startswith("1970")
    share = len(scenario.messages) // len(steps) + 1
    for number, step_s in enumerate(steps):
        offset.write_text(str(step_s))
        site.sensors.publish(scenario.messages[number * share : (number + 1) * share])
        daemon.wait_for(readings_stored=min((number + 1) * share, len(scenario.messages)))
    scenario.check_nothing_lost(site, daemon)
    offset.write_text(str(-YEAR_S))
    site.local.stop(), site.local.start()
    daemon.wait_for(lambda _: "Trying again" in daemon.log(), state="online")


@pytest.mark.parametrize(
    "skew",
    [lambda s: s - 1024 * 7 * DAY_S, lambda s: s - LIVE_S, lambda s: s + YEAR_S],
    ids=["week rollover", "from zero", "a year ahead"],
)
def test_one_wrong_clock_moves_nothing_and_raises_one_fault(site, scenario, skew):
    def is_wrong(reading):
        within = LIVE_S + 26 * HOUR_S <= reading.time_s < LIVE_S + 32 * HOUR_S
        return within and getattr(reading, "sensor", "") == "loop-5"

    readings = [
        structs.replace(r, time_s=skew(r.time_s)) if is_wrong(r) else r for r in scenario.readings
    ]
    daemon = site.daemon(**scenario.settings)
    daemon.start()
    site.sensors.publish(map(message, readings))
    status = daemon.wait_for(readings_stored=len(readings), outbox_pending=0)
    assert status["readings_unscored"] == {
        "out_of_order": 0,
        "wrong_clock": 24,
        "over_subject_cap": 0,
    }
    news = [event for event in daemon.export("alerts") if event["id"] not in scenario.ids]
    assert [(e["subject"], e["data"]["kind"], e["type"].split(".")[-1]) for e in news] == [
        ("loop-5", "sensor_fault", "opened"),
        ("loop-5", "sensor_fault", "resolved"),
    ]
    assert len(daemon.export("alerts")) == len(scenario.ids) + 2


def test_a_time_in_milliseconds_moves_nothing(site, scenario):
    place = len(scenario.messages) // 2
    stray = "sensors/loop-5", {"sensor": "stray", "time": LIVE_S * 1e6, "count": 5}
    in_ms = "sensors/loop-5", {"sensor": "stray", "time": LIVE_S * 1000, "count": 5}
    daemon = site.daemon(**scenario.settings)
    daemon.start()
    site.sensors.publish([*scenario.messages[:place], stray, in_ms, *scenario.messages[place:]])
    daemon.wait_for(lambda s: s["readings_stored"] >= len(scenario.messages), outbox_pending=0)
    site.wait_for_alerts(scenario.ids)


@pytest.mark.parametrize("with_offsets", [True, False])
@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_a_day_of_23_or_25_hours_keeps_its_total_and_raises_nothing(
    site, tmp_path, day, hours, with_offsets
):
    zone = ZoneInfo("Europe/Berlin")
    midnight = datetime.fromisoformat(day).replace(tzinfo=zone)
    start = (midnight - timedelta(days=42)).date().isoformat()
    history = simulate_loops(days=44, interval_s=3600, start=start, timezone=zone.key)
    live_s = midnight.timestamp() - 6 * HOUR_S
    fitted = fit_models(history.between(until_s=live_s), FitOptions(timezone=zone.key))
    write_bundle(fitted.bundle, tmp_path / "models")
    counts = list(history.between(live_s).readings())

    def local(count: Count):
        moment = datetime.fromtimestamp(count.time_s, zone)
        topic, payload = message(count)
        return topic, payload | {"time": moment.isoformat()[: 25 if with_offsets else 19]}

    daemon = site.daemon(models=tmp_path / "models")
    daemon.start()
    site.sensors.publish(map(local, counts))
    assert daemon.wait_for(readings_stored=len(counts))["alerts_raised"] == 0
    rows = [
        row
        for row in daemon.export("counts")
        if datetime.fromisoformat(row["time"]).astimezone(zone).date() == midnight.date()
    ]
    that_day = history.between(midnight.timestamp(), midnight.timestamp() + hours * HOUR_S).counts
    assert len(rows) == 6 * hours
    assert sum(float(row["count"]) for row in rows) == that_day["count"].sum()
