import pandas as pd
import pytest

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.demo.simulate import simulate_loops
from kerbwatch_exporters.history import spool as spooling
from kerbwatch_exporters.history.reader import ReadOptions, read_history
from kerbwatch_exporters.history.writer import write_history
from tests.support.scenario import START_S
from tests.support.tables import HOURS, long


@pytest.fixture
def spool(monkeypatch):
    monkeypatch.setattr(spooling, "ROWS_IN_MEMORY", 700)
    with spooling.Spool() as spool:
        yield spool


def files_of(folder, *histories):
    return [write_history(history, folder / f"{n}")[0] for n, history in enumerate(histories)]


def assert_same(counts, expected):
    pd.testing.assert_frame_equal(counts.copy(), expected, check_categorical=False)


@pytest.mark.parametrize("repeats", [None, "sum"])
def test_a_history_on_disk_is_the_one_that_memory_would_hold(tmp_path, spool, repeats):
    paths = files_of(
        tmp_path,
        simulate_loops(sensors=12, days=2, start="2026-01-07"),
        simulate_loops(sensors=3, days=2.1, with_occupancy_and_speed=True, seed=1),
        simulate_loops(sensors=2, days=4, interval_s=3600, prefix="Älv"),
    )
    options = ReadOptions(repeats=repeats)
    expected, history = read_history(paths, options), read_history(paths, options, spool)
    assert spool.is_used
    assert_same(history.counts, expected.counts)
    assert any("the time of an" in note or "Added" in note for note in history.notes)
    for until_s in (START_S + 250_000, START_S):
        assert_same(spool.until(history, until_s).counts, expected.between(until_s=until_s).counts)


def test_files_that_give_one_name_to_different_sensors_are_still_refused(tmp_path, spool):
    paths = files_of(tmp_path, *(simulate_loops(days=2, seed=seed) for seed in (1, 2)))
    with pytest.raises(InputError, match="--sensor-name"):
        read_history(paths, ReadOptions(), spool)


def test_counts_on_disk_are_named_anew_when_a_later_file_needs_the_lane(files, spool, monkeypatch):
    monkeypatch.setattr(spooling, "ROWS_IN_MEMORY", 10)
    parts = ("A", HOURS[:12]), ("A", HOURS[12:24]), ("AB", HOURS[24:])
    for number, (lanes, times) in enumerate(parts):
        files.write(long("Site,Lane,Time,Volume", "7,{s},{t},{n}", lanes, times), f"{number}.csv")
    counts = read_history([files.folder], ReadOptions(timezone="UTC"), spool).counts
    assert spool.is_used
    assert counts["sensor"].value_counts().to_dict() == {"7 A": 48, "7 B": 24}
