"""A release's bundles raise the alerts that they were fitted for, through the released API."""

import pytest

import kerbwatch_exporters as kw

ALERT_COLUMNS = ["time", "change", "subject", "kind", "severity", "started", "ended", "observed"]
ALERT_COLUMNS += ["expected", "summary", "lat", "lon", "scores", "episode", "id"]


@pytest.fixture(scope="module")
def day(release):
    return kw.read_history(release / "day.zip", timezone="UTC")


def opened(replay):
    alerts = replay.alerts.query("change == 'opened' and kind != 'unusual_trip'")
    return sorted(zip(alerts.kind, alerts.subject, strict=True))


def test_a_bundle_of_counts_and_routes_finds_each_planted_event(release, pinned, day):
    replay = kw.replay_history(day, kw.load_bundle(release / "models"))
    assert opened(replay) == [
        ("bus_delay", "bus-7-2"),
        ("bus_delay", "bus-7-3"),
        ("bus_off_route", "bus-7-1"),
        ("flow_drop", "loop-2"),
        ("flow_drop", "loop-5"),
    ]
    kinds = pinned("interface")["alert"]["properties"]["data"]["properties"]["kind"]["enum"]
    assert set(replay.alerts.kind) <= set(kinds)
    assert list(replay.alerts)[: len(ALERT_COLUMNS)] == ALERT_COLUMNS
    assert list(replay.scores) == ["subject", "time", "detector", "score", "threshold"]
    assert {"percentile", "difference", "regression", "combined"} <= set(replay.scores.detector)


def test_one_gateways_share_of_a_city_alerts_on_its_own_sensors_alone(release, day):
    replay = kw.replay_history(day, kw.load_bundle(release / "city-models"))
    assert opened(replay) == [("flow_drop", "loop-2")]


def test_a_bundle_that_is_saved_again_has_lost_nothing(release, tmp_path):
    kw.save_bundle(kw.load_bundle(release / "models"), tmp_path / "again")
    before, after = (kw.load_bundle(path) for path in (release / "models", tmp_path / "again"))
    assert (after.sections, after.networks) == (before.sections, before.networks)
    assert after.arrays.keys() == before.arrays.keys()


def test_a_history_keeps_its_columns(day):
    counts = ["sensor", "time_s", "count", "interval_s", "occupancy_pct", "speed_kmh"]
    fixes = ["vehicle", "time_s", "lat", "lon", "speed_kmh", "route", "direction", "trip"]
    assert list(day.counts)[:6] == counts and list(day.fixes)[:8] == fixes
    assert list(day.sites)[:4] == ["sensor", "name", "lat", "lon"]
    assert list(day.rain)[:2] == ["time_s", "rain_mm_per_h"]
