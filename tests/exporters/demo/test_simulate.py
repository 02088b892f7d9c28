import numpy as np
import pandas as pd

from kerbwatch_exporters.demo.simulate import (
    plant_closure,
    plant_detour,
    plant_standstill,
    simulate_buses,
    simulate_loops,
)
from kerbwatch_exporters.history.reader import ReadOptions, read_history
from kerbwatch_exporters.history.tables import combine
from kerbwatch_exporters.history.writer import write_history


def test_a_seed_fixes_the_data():
    assert simulate_loops(days=2).counts.equals(simulate_loops(days=2).counts)
    assert not simulate_loops(days=2).counts.equals(simulate_loops(days=2, seed=1).counts)


def test_loops_peak_on_workday_mornings_by_local_time():
    counts = simulate_loops(days=7, interval_s=3600, timezone="Asia/Tokyo").counts
    by_hour = counts.groupby("time_s")["count"].sum().to_numpy().reshape(7, 24)
    assert by_hour[0, 8] > 2 * by_hour[6, 8] > 4 * by_hour[0, 2]


def test_a_closure_changes_only_its_sensor_and_time():
    history = simulate_loops(days=1)
    from_s = history.counts["time_s"].min() + 8 * 3600
    closed = plant_closure(history, "loop-2", from_s, from_s + 3600).counts
    changed = closed[closed["count"] != history.counts["count"]]
    assert list(changed["sensor"]) == ["loop-2"] * 4


def test_a_standstill_lengthens_its_trip():
    history = simulate_buses(days=1)
    before, after = (
        h.fixes.groupby("trip")["time_s"].agg(np.ptp)
        for h in (history, plant_standstill(history, "7-0-3", 1200))
    )
    assert before.between(20 * 60, 40 * 60).all()
    assert (after - before)[after != before].to_dict() == {"7-0-3": 1200}


def test_a_detour_leaves_the_route_by_its_offset():
    history = simulate_buses(days=1)
    moved = (
        plant_detour(history, "7-0-3", 500).fixes[["lat", "lon"]] - history.fixes[["lat", "lon"]]
    )
    assert 495 < np.hypot(moved["lat"], moved["lon"] * 0.8).max() * 111_195 < 505


def test_written_files_read_back_the_same(tmp_path):
    history = combine(
        [simulate_loops(days=1, with_occupancy_and_speed=True), simulate_buses(days=1)]
    )
    again = read_history(write_history(history, tmp_path), ReadOptions())
    for kind in ("counts", "fixes", "sites"):
        pd.testing.assert_frame_equal(getattr(again, kind), getattr(history, kind))
