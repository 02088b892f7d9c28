"""What a page holds is what the detectors saw, and stays within its limits."""

import base64
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.times import parse_time
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.history.tables import History, combine
from kerbwatch_exporters.report import page, tape
from kerbwatch_exporters.report.clock import Clock
from tests.support.reports import alerts_in, evidence_in, features_in, made_up, write_report
from tests.support.street import at


def test_a_drop_is_shown_with_its_own_counts_below_its_band_and_its_peers(street, street_page):
    shown = evidence_in(street_page, "flow_drop")["counts"]
    time_s = np.cumsum(shown["time"]) - 450 - 13 * 3600
    sent = street[0].counts.query("sensor == 'loop-2'").set_index("time_s")["count"]
    assert shown["count"] == sent[time_s].tolist()
    closed = (time_s >= at(31)) & (time_s < at(34))
    assert closed.sum() == 12 and time_s[0] <= at(31 - 24)
    for name in ("low", "estimate", "expected"):
        assert (np.array(shown["count"]) < np.array(shown[name], float) / 4)[closed].all()


def test_a_histogram_or_a_plane_is_there_just_where_its_detector_fired(street, tmp_path):
    history = simulate.plant_closure(street[0], "loop-5", at(17), at(18.5), share=1.6)
    events = [
        *made_up("loop-5", "unusual_pattern", at(17), at(20)),
        *made_up("loop-6", "unusual_pattern", at(17), at(20)),
    ]
    path = write_report(tmp_path / "report.html", history, street[1], events)
    seen = set()
    for _, evidence in alerts_in(path).values():
        for verdict in evidence.get("detectors", ()):
            if verdict["name"] in ("distribution", "density"):
                assert (verdict["name"] in evidence) == verdict["fired"]
                seen.add((verdict["name"], verdict["fired"]))
    assert len(seen) == 4


def test_a_standstill_is_a_long_run_of_one_colour_with_its_stretch_marked(street_page):
    evidence = evidence_in(street_page, "bus_delay")
    strips = evidence["strips"]
    trip = np.frombuffer(base64.b64decode(strips["trip"]), np.uint8).reshape(-1, 3).astype(int)
    first, last = strips["marked"]
    assert 20 <= (last - first) * strips["step_min"] < 23
    assert np.ptp(trip[first + 20 : last - 20], axis=0).max() < 10
    assert all(len(base64.b64decode(normal)) / 3 < len(trip) - 80 for normal in strips["normal"])
    assert len(evidence["colours"]["lat"]) == len(trip)
    assert evidence["plane"]["checks"][-1][0] == pytest.approx(len(trip) / 6, abs=0.1)
    assert evidence["stretch"]["km"][0] == pytest.approx(3, abs=0.6)


def test_geojson_has_each_sensors_health_and_each_alerts_place(street, street_page):
    sensors = {f["properties"]["subject"]: f for f in features_in(street_page, "sensor")}
    healths = {name: feature["properties"]["health"] for name, feature in sensors.items()}
    assert healths == {f"loop-{n}": "faulty" if n == 4 else "healthy" for n in range(1, 10)}
    alerts = {f["properties"]["kind"]: f for f in features_in(street_page, "alert")}
    site = street[0].sites.set_index("sensor").loc["loop-2"]
    assert alerts["flow_drop"]["geometry"]["coordinates"] == pytest.approx([site.lon, site.lat])
    assert alerts["flow_drop"]["properties"]["started_local"] == "2026-02-10T07:00:00+13:00"
    assert alerts["sensor_fault"]["properties"]["ended"] is None


def test_health_tells_gaps_from_silence_and_from_a_mended_fault(street, tmp_path):
    counts = street[0].between(until_s=at(8)).counts
    patchy = (counts["sensor"] == "loop-1") & (counts.index % 4 == 1)
    history = History(counts=counts[~patchy & (counts["sensor"] != "loop-3")])
    events = made_up("loop-5", "sensor_fault", at(1), at(2))
    path = write_report(tmp_path / "report.html", history, street[1], events)
    healths = [feature["properties"]["health"] for feature in features_in(path, "sensor")]
    assert (healths[0], healths[1], healths[4]) == ("gaps", "healthy", "had a fault")
    assert healths[2] == "no readings"
    assert ">75%<" in path.read_text(encoding="utf-8")


def test_a_flood_is_cut_to_size_without_hiding_a_rare_kind(street, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_ALERTS", 100)
    monkeypatch.setattr(page, "MAX_BYTES", 2_300_000)
    flood = [
        e for n in range(400) for e in made_up("loop-1", "flow_drop", at(9) + n, None, "major")
    ]
    path = write_report(tmp_path / "report.html", *street, flood)
    listed = list(alerts_in(path).values())
    assert len(listed) == 100 and path.stat().st_size <= 2_300_000
    assert 5 < sum(evidence is not None for _, evidence in listed) < 100
    assert "counts" in evidence_in(path, "sensor_fault")
    everything = len(features_in(path, "alert"))
    assert everything > 400 and f"100 most serious of {everything}" in path.read_text("utf-8")


def test_a_wild_clock_and_absurd_values_spoil_nothing(street, tmp_path):
    counts = street[0].counts
    wild = counts[counts["sensor"] == "loop-1"].head(5).assign(time_s=np.arange(5) * 900.0)
    counts = counts.assign(count=counts["count"].mask(counts.index == 400, 1e300))
    fixes = street[0].fixes.assign(lat=lambda fixes: fixes["lat"].mask(fixes.index % 50 == 0, 99))
    history = combine([replace(street[0], counts=counts, fixes=fixes), History(counts=wild)])
    path = write_report(tmp_path / "report.html", history, street[1])
    assert "Mon 9 Feb 2026, 00:00 NZDT to Thu 12 Feb 2026" in path.read_text("utf-8")
    assert max(evidence_in(path, "bus_delay")["track"]["lat"]) < 0


def test_alerts_without_readings_give_the_page_its_time(tmp_path):
    events = made_up("loop-1", "flow_drop", at(13), at(15))
    text = write_report(tmp_path / "report.html", History(), Bundle(), events).read_text("utf-8")
    assert "Mon 9 Feb 2026, 00:00 UTC to Mon 9 Feb 2026, 02:00 UTC" in text


def test_the_hour_that_comes_twice_is_told_apart_by_its_zone():
    clock = Clock(ZoneInfo("Australia/Melbourne"))
    first_s = parse_time("2015-04-04T15:30Z", UTC)
    times = [clock.full(first_s), clock.full(first_s + 3600)]
    assert times == ["Sun 5 Apr 2015, 02:30 AEDT", "Sun 5 Apr 2015, 02:30 AEST"]
    walls = np.cumsum(clock.series(first_s + np.array([0, 3600, 7200])))
    assert [datetime.fromtimestamp(wall, UTC).hour for wall in walls] == [2, 2, 3]


def test_the_tape_gives_back_what_a_plain_list_would(monkeypatch):
    monkeypatch.setattr(tape, "_ROWS_IN_MEMORY", 50)
    rng, recorded, plain = np.random.default_rng(0), tape.Tape(), []
    for _ in range(100):
        subjects, time_s = rng.choice(["a", "b", "c'"], 7).tolist(), rng.uniform(0, 100, 7)
        recorded.add("table", subjects, {"time_s": time_s})
        plain += zip(subjects, time_s, strict=True)
    for subject in ("a", "c'"):
        wanted = sorted(time_s for name, time_s in plain if name == subject and 20 <= time_s <= 30)
        assert recorded.rows("table", subject, 20, 30)["time_s"].tolist() == wanted
    assert recorded.rows("table", "d") is None and recorded.rows("other", "a") is None
    recorded.close()
