"""Queues at a lone sensor and along a road, from the fit to the alerts."""

import json
import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from kerbwatch.alerts.events import encode_event
from kerbwatch.core.bundle import write_bundle
from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S, format_utc
from kerbwatch.counts.settings import CountSettings, SensorSettings
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.demo.road import ROAD, plant_queue, simulate_road
from kerbwatch_exporters.fit.counts.sensors import fit_counts
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.history.tables import History
from tests.support.count_trials import at, changed, episodes_of, fit, replay, without
from tests.support.ingest import Offline

MONDAY_S = at("2026-01-12")
NOON_S = MONDAY_S + 12 * HOUR_S
HOUR = NOON_S, NOON_S + HOUR_S
SENDS = {  # The columns that are blank.
    "all": (),
    "count and speed": ("occupancy_pct",),
    "count and occupancy": ("speed_kmh",),
    "speed": ("count", "occupancy_pct"),
    "occupancy": ("count", "speed_kmh"),
}
QUEUES = {
    "crawl": {"times": 0.9, "speed_kmh": 15, "occupancy_pct": 45},
    "standstill": {"count": 0, "speed_kmh": 0, "occupancy_pct": 100},
    "half": {"times": 0.5, "speed_kmh": 8, "occupancy_pct": 60},
}


def sending(history, sends):
    return changed(history, **dict.fromkeys(SENDS[sends], np.nan))


@cache
def lone(sends="all", interval_s=60):
    """Return a bundle for one sensor on no road, and the Monday after it with every column."""
    history = simulate_road(stations=1, days=8, interval_s=interval_s)
    history = replace(history, sites=History().sites)
    return fit(sending(history.between(until_s=MONDAY_S), sends)), history.between(MONDAY_S)


@cache
def road():
    """Return a bundle for six stations of three lanes, and the Monday after it."""
    history = simulate_road(stations=6, lanes=3, days=8)
    return fit(history.between(until_s=MONDAY_S)), history.between(MONDAY_S)


def around_noon(history, hours=2):
    return history.between(NOON_S - HOUR_S / 4, NOON_S + hours * HOUR_S)


def lanes(*stations):
    return [f"motorway-{station}-{lane}" for station in stations for lane in (1, 2, 3)]


@pytest.mark.parametrize("sends", SENDS)
@pytest.mark.parametrize("name", QUEUES)
def test_a_lone_sensor_raises_one_queue_within_minutes_from_what_it_sends(name, sends):
    bundle, monday = lone(sends)
    counts = sending(changed(around_noon(monday), None, *HOUR, **QUEUES[name]), sends)
    (episode,) = replay(counts, bundle)
    assert episode.kinds == ["queue"]
    assert episode.opened_s <= NOON_S + 5 * MINUTE_S
    assert (episode.finding.started_s, episode.ended_s) == HOUR
    assert episode.events[-1].ending == "normal"


@pytest.mark.parametrize("interval_s", [20, 30, 300, 900])
def test_a_crawl_is_found_at_any_interval(interval_s):
    bundle, monday = lone(interval_s=interval_s)
    (episode,) = replay(changed(around_noon(monday), None, *HOUR, **QUEUES["crawl"]), bundle)
    assert episode.kind == "queue"
    assert episode.opened_s <= NOON_S + max(2 * MINUTE_S, interval_s)


@pytest.mark.parametrize("sends", SENDS)
def test_the_daily_jam_raises_nothing_but_a_far_worse_one_does(sends):
    bundle, monday = lone(sends)
    morning = monday.between(MONDAY_S + 6 * HOUR_S, MONDAY_S + 10 * HOUR_S)
    assert morning.counts["speed_kmh"].min() < 40
    assert replay(sending(morning, sends), bundle) == []
    jam = MONDAY_S + 7.8 * HOUR_S, MONDAY_S + 8.2 * HOUR_S
    worse = changed(morning, None, *jam, times=0.5, speed_kmh=6, occupancy_pct=85)
    assert [episode.kind for episode in replay(sending(worse, sends), bundle)] == ["queue"]


@pytest.mark.parametrize("times", [0.8, 0.2])
def test_a_free_flowing_dip_is_no_queue_and_no_empty_road(times):
    bundle, monday = lone()
    counts = changed(around_noon(monday, 4), None, NOON_S, times=times, occupancy_pct=8 * times)
    episodes = replay(counts, bundle)
    assert "queue" not in {episode.kind for episode in episodes}
    assert episodes or times > 0.5
    assert not any("empty" in e.finding.summary for episode in episodes for e in episode.events)


def test_a_few_slow_vehicles_at_night_are_no_queue():
    bundle, monday = lone()
    night = monday.between(MONDAY_S + HOUR_S, MONDAY_S + 3 * HOUR_S)
    span = MONDAY_S + 2 * HOUR_S, MONDAY_S + 2.1 * HOUR_S
    assert replay(changed(night, None, *span, count=1, speed_kmh=20, occupancy_pct=2), bundle) == []


def test_stop_and_go_waves_are_one_queue():
    bundle, monday = lone()
    counts = around_noon(monday)
    for start_s in np.arange(*HOUR, 10 * MINUTE_S):
        counts = changed(counts, None, start_s, start_s + 4 * MINUTE_S, **QUEUES["crawl"])
    assert len(replay(counts, bundle)) == 1


def test_a_lone_sensor_that_stands_for_hours_is_a_fault_and_no_all_clear():
    bundle, monday = lone()
    counts = changed(around_noon(monday, 3), None, NOON_S, **QUEUES["standstill"])
    queue, fault = replay(counts, bundle)
    assert queue.events[-1].ending == "data_lost"
    assert fault.finding.details["fault"] == "locked_on"


@pytest.mark.parametrize("sends", ["all", "count and occupancy"])
def test_a_loop_that_is_fully_occupied_while_it_counts_is_locked_on(sends):
    bundle, monday = lone(sends)
    counts = sending(changed(around_noon(monday, 1), None, NOON_S, occupancy_pct=100), sends)
    assert [episode.kinds for episode in replay(counts, bundle)] == [["sensor_fault"]]


@pytest.mark.parametrize("locked", [["motorway-3-2"], lanes(3)], ids=["a lane", "a station"])
def test_locked_loops_on_a_road_that_flows_are_no_queue(locked):
    bundle, monday = road()
    counts = changed(around_noon(monday, 1), locked, NOON_S, **QUEUES["standstill"])
    episodes = replay(counts, bundle)
    assert {e.subject: e.kinds[-1] for e in episodes} == dict.fromkeys(locked, "sensor_fault")
    assert not any("queue" in event.finding.summary for e in episodes for event in e.events)


def test_a_long_standstill_on_a_road_is_one_alert_and_no_fault():
    bundle, monday = road()
    span = NOON_S, NOON_S + 3 * HOUR_S
    counts = changed(around_noon(monday, 3.5), lanes(1, 2, 3), *span, **QUEUES["standstill"])
    counts = changed(counts, lanes(4, 5, 6), *span, count=0, occupancy_pct=0, speed_kmh=np.nan)
    (episode,) = replay(counts, bundle)
    assert (episode.kinds, episode.finding.severity) == (["queue"], "critical")
    assert episode.subject in lanes(3)
    assert (episode.ended_s, episode.events[-1].ending) == (span[1], "normal")


def test_a_blockage_is_one_alert_at_its_head_that_is_updated_as_the_queue_grows():
    bundle, monday = road()
    counts = plant_queue(around_noon(monday), 1700, *HOUR)
    counts = changed(counts, "motorway-5-2", *HOUR, count=0, occupancy_pct=0, speed_kmh=np.nan)
    (episode,) = replay(counts, bundle)
    assert episode.subject in lanes(4)
    told = [json.loads(encode_event(event, "north"))["data"] for event in episode.events]
    assert list(dict.fromkeys(data["length_m"] for data in told)) == [0, 500, 1000, 1500]
    last = told[-2]
    assert (last["road"], last["position_m"], last["lanes"]) == (ROAD, 1500, ["2"])
    assert last["sensors"] == lanes(1, 2, 3, 4)
    assert 10 < last["observed"] < 14 < 85 < last["expected"]
    assert "at least 1.5 km. Lane 2 seems blocked" in last["summary"]
    assert told[0]["recent"]["observed"][0] > 85 > 15 > told[0]["recent"]["observed"][-1]


def test_a_queue_with_a_clear_road_ahead_is_found_at_the_hour_of_the_daily_jam():
    bundle, monday = road()
    morning = monday.between(MONDAY_S + 6.5 * HOUR_S, MONDAY_S + 9.5 * HOUR_S)
    assert replay(morning, bundle) == []
    span = MONDAY_S + 7.8 * HOUR_S, MONDAY_S + 8.2 * HOUR_S
    cleared = changed(morning, lanes(4, 5, 6), *span, speed_kmh=90, occupancy_pct=10)
    (episode,) = replay(changed(cleared, lanes(1, 2, 3), *span, speed_kmh=38), bundle)
    assert (episode.kind, episode.finding.details["position_m"]) == ("queue", 1000)


@pytest.mark.parametrize(("others", "found"), [(1.5, True), (1, False)], ids=["blocked", "dead"])
def test_an_empty_lane_is_blocked_only_if_the_others_take_its_traffic(others, found):
    bundle, monday = road()
    counts = changed(around_noon(monday, 0.25), lanes(3), NOON_S, times=others, speed_kmh=75)
    counts = changed(counts, "motorway-3-2", NOON_S, count=0, occupancy_pct=0, speed_kmh=np.nan)
    queues = [episode.finding for episode in replay(counts, bundle) if episode.kind == "queue"]
    assert [finding.details["lanes"] for finding in queues] == [["2"]] * found


def test_a_lane_that_is_empty_along_the_road_and_slows_nobody_is_one_drop():
    bundle, monday = road()
    counts = changed(around_noon(monday, 0.5), lanes(3, 4, 5), NOON_S, times=1.5)
    counts = changed(
        counts, lanes(3, 4, 5)[::3], NOON_S, count=0, occupancy_pct=0, speed_kmh=np.nan
    )
    assert [episode.kind for episode in replay(counts, bundle)] == ["flow_drop"]


def test_an_early_peak_on_a_road_is_no_surge_but_a_diverted_road_is_a_drop_in_every_lane():
    bundle, monday = road()
    dawn = monday.between(MONDAY_S + 3.5 * HOUR_S, MONDAY_S + 6.5 * HOUR_S)
    assert replay(changed(dawn, time_s=dawn.counts["time_s"] - 25 * MINUTE_S), bundle) == []
    episodes = replay(changed(around_noon(monday, 0.5), lanes(5, 6), NOON_S, times=0.1), bundle)
    assert {e.subject: e.kind for e in episodes} == dict.fromkeys(lanes(5, 6), "flow_drop")


@pytest.mark.parametrize(("slowed", "found"), [((3,), 1), (range(1, 7), 0)], ids=["local", "rain"])
def test_a_mild_slowing_is_a_queue_only_if_traffic_runs_as_usual_just_ahead(slowed, found):
    bundle, monday = road()
    counts = changed(around_noon(monday, 0.25), lanes(*slowed), NOON_S, speed_kmh=67)
    assert [episode.kind for episode in replay(counts, bundle)] == ["queue"] * found


def test_two_queues_that_grow_together_become_one():
    bundle, monday = road()
    counts = changed(around_noon(monday), lanes(1), *HOUR, **QUEUES["crawl"])
    counts = changed(counts, lanes(6), NOON_S - 5 * MINUTE_S, HOUR[1], **QUEUES["crawl"])
    counts = changed(counts, None, NOON_S + 20 * MINUTE_S, HOUR[1], **QUEUES["crawl"])
    older, younger = replay(counts, bundle)
    assert (older.events[-1].ending, younger.events[-1].ending) == ("normal", "handed_over")
    assert older.events[-1].finding.details["length_m"] == 2500


def test_a_second_blockage_within_a_queue_gets_its_own_alert_once_the_road_between_clears():
    bundle, monday = road()
    counts = changed(around_noon(monday), None, NOON_S, NOON_S + 10 * MINUTE_S, **QUEUES["crawl"])
    first, second = replay(changed(counts, lanes(1, 6), *HOUR, **QUEUES["crawl"]), bundle)
    assert any("slow at km 0.0 too" in event.finding.summary for event in first.events)
    assert [e.finding.details["position_m"] for e in (first, second)] == [2500, 0]


def test_a_drop_that_came_before_its_queue_is_handed_over():
    bundle, monday = road()
    counts = changed(around_noon(monday), lanes(5), NOON_S, NOON_S + HOUR_S / 2, times=0.1)
    *drops, queue = replay(plant_queue(counts, 1700, NOON_S + HOUR_S / 2, HOUR[1]), bundle)
    assert queue.kind == "queue"
    assert [(drop.kind, drop.events[-1].ending) for drop in drops] == [
        ("flow_drop", "handed_over")
    ] * 3


def test_a_queue_whose_sensors_fall_silent_is_not_called_clear():
    bundle, monday = road()
    counts = plant_queue(around_noon(monday, 1), 200, *HOUR)
    episodes = replay(without(counts, lanes(1), NOON_S + 10 * MINUTE_S), bundle)
    assert [e.events[-1].ending for e in episodes if e.kind == "queue"] == ["data_lost"]


def test_a_muted_queue_hides_no_drop():
    bundle, monday = lone()
    counts = changed(around_noon(monday), None, *HOUR, times=0.2, speed_kmh=4, occupancy_pct=70)
    settings = CountSettings(sensors={"*": SensorSettings(mute=("queue",))})
    assert [episode.kind for episode in replay(counts, bundle, counts=settings)] == ["flow_drop"]


def test_speeds_alone_every_20_s_go_from_payloads_to_a_stored_alert(tmp_path):
    bundle, monday = lone("speed", 20)
    write_bundle(bundle, tmp_path / "models")
    counts = changed(around_noon(monday, 0.25), None, NOON_S, speed_kmh=15).counts
    with Offline(tmp_path / "state", models=tmp_path / "models") as gateway:
        gateway.send(
            (
                "sensors/all",
                {"sensor": "motorway-1", "time": format_utc(time_s), "speed_kmh": speed_kmh},
            )
            for time_s, speed_kmh in zip(counts["time_s"], counts["speed_kmh"], strict=True)
        )
        assert gateway.changes() == [("motorway-1", "opened")]
        assert gateway.events()[0]["data"]["kind"] == "queue"
        assert gateway.rows("SELECT count(*) FROM counts") == [(len(counts),)]


def test_restarts_change_no_event():
    bundle, monday = road()
    counts = plant_queue(around_noon(monday, 0.75), 1700, NOON_S, NOON_S + 20 * MINUTE_S)
    rng, readings, state, alerts = random.Random(1), list(counts.readings()), {}, []
    while readings:
        pipeline, number = Pipeline(bundle, Settings()), rng.randint(1, 90)
        pipeline.restore(state)
        pipeline.feed("counts", readings[:number])
        alerts += pipeline.drain_alerts()
        state, readings = pipeline.snapshot(), readings[number:]
    (whole,) = replay(counts, bundle)
    assert [episode.events for episode in episodes_of(alerts)] == [whole.events]


def test_a_queue_that_new_models_do_not_cover_ends_unwatched():
    bundle, monday = road()
    counts = plant_queue(around_noon(monday, 0.25), 1700, *HOUR)
    before, after = Pipeline(bundle, Settings()), Pipeline(lone()[0], Settings())
    before.feed("counts", counts.readings())
    before.drain_alerts()
    after.restore(before.snapshot())
    after.feed("counts", monday.between(NOON_S + HOUR_S / 4, NOON_S + HOUR_S / 3).readings())
    assert [(alert.finding.kind, alert.ending) for alert in after.drain_alerts()] == [
        ("queue", "unwatched")
    ]


def test_fit_says_which_sensors_can_raise_a_queue_and_what_the_others_lack():
    history = simulate_road(stations=4, days=6, interval_s=300)
    history = changed(history, "motorway-1", speed_kmh=np.nan, occupancy_pct=np.nan)
    history = replace(history, sites=history.sites[:3]).between(until_s=MONDAY_S - DAY_S)
    result = fit_counts(history, "UTC", Workers())
    assert f"3 sensors can raise queue, with 2 stations along {ROAD}." in result.fitted
    skipped = "\n".join(result.skipped)
    assert "Sensor motorway-1: no queue alerts, which need speed or occupancy." in skipped
    assert "Sensor motorway-4: each raises queue alerts alone" in skipped
