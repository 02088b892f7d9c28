import csv
import math

import pytest

from kerbwatch.core.errors import InputError
from kerbwatch.core.readings import Count, Fix, Rain
from kerbwatch.store import export
from kerbwatch.store.export import StoreReader
from kerbwatch_exporters.history.reader import ReadOptions, read_history
from tests.support.scenario import LIVE_S

NAMES = ["007", "=SUM(A1)", "a,b", 'say "hi"', "'; DROP TABLE counts; --", "Straße\n2", "NA"]


def test_what_is_exported_reads_back_the_same_and_starts_no_formula(store, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "CHUNK_ROWS", 3)
    times = [LIVE_S + 900 * n for n in range(3)]
    readings = [Count(name, time_s, 12, 900, 0.5, 47.25) for name in NAMES for time_s in times]
    readings += [Fix(name, LIVE_S + 0.25, -37.81, 144.96, None, name, "0", name) for name in NAMES]
    readings += [Rain(time_s, 4.2) for time_s in times]
    store.readings.add("source", readings, LIVE_S)
    store.commit()
    paths = [tmp_path / f"{content}.csv" for content in ("counts", "fixes", "rain")]
    for path in paths:
        path.write_text("".join(StoreReader(tmp_path).lines(path.stem)), encoding="utf-8")
    assert "\n'=SUM(A1)," in paths[0].read_text(encoding="utf-8")
    history = read_history(paths, ReadOptions())
    assert sorted(map(repr, history.readings())) == sorted(map(repr, map(as_floats, readings)))
    assert len(list(StoreReader(tmp_path, times[1], times[2]).readings(Count))) == len(NAMES)


def test_a_speed_without_a_count_is_stored_once_and_exported_blank(store, tmp_path):
    reading = Count("a", LIVE_S, math.nan, 60, None, 47.5)
    assert [len(part) for part in store.readings.add("s", [reading, reading], LIVE_S)] == [1, 1]
    assert not store.readings.differs(reading)
    store.commit()
    (row,) = csv.DictReader(StoreReader(tmp_path).lines("counts"))
    assert (row["count"], row["speed_kmh"]) == ("", "47.5")


def as_floats(reading):
    values = (getattr(reading, name) for name in reading.__struct_fields__)
    return type(reading)(*(float(v) if isinstance(v, int) else v for v in values))


def test_a_missing_store_is_explained(tmp_path):
    with pytest.raises(InputError, match="no store yet"):
        StoreReader(tmp_path)
