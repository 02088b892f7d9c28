"""The agencies' own files, against the values that are recorded beside them."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from kerbwatch.core.times import format_utc

ZONES = {
    "melbourne-pedestrians-2019-01.csv": "Australia/Melbourne",
    "vicroads-scats-2006-10.csv": "Australia/Melbourne",
    "muenster-cars-2015_03_29_24mq.csv": "Europe/Berlin",
    "muenster-bicycles-neutor-2024-10.csv": "Europe/Berlin",
    "montreal-bicycles-2012.csv": "America/Toronto",
    "seattle-fremont-bridge-2014-03.csv": "America/Los_Angeles",
    "auckland-pedestrians-2024-04.csv": "Pacific/Auckland",
    "caltrans-pems-2016-03.csv": "America/Los_Angeles",
    "berlin-detectors-2024-01.csv": "Europe/Berlin",
    "dvrpc-eco-counter-2023-09.csv": "America/New_York",
    "dvrpc-jamar-2024-01.txt": "America/New_York",
    "boston-pearl-street-2017-01-11.xlsx": "America/New_York",
}
VICROADS = "vicroads-scats-2006-10.csv"


def read(data, files, name, timezone):
    return files.counts((data / "as-published" / name).read_bytes(), name, timezone=timezone)


@pytest.mark.parametrize("name", ZONES)
def test_a_published_file_gives_its_recorded_values_with_no_flag(data, files, name):
    record = (data / "as-published/EXPECTED.md").read_text().split(f"## {name}")[1].split("##")[0]
    figures = re.search(r"\*\*([\d,]+)\*\* from (\d+) \w+, (\S+) to (\S+);.* is ([\d,]+)", record)
    readings, sensors, first, last, total = (text.replace(",", "") for text in figures.groups())
    # The record counts this file's skipped hour, which only a zone with no summer time has.
    counts = read(data, files, name, "Australia/Brisbane" if name == VICROADS else ZONES[name])
    times = sorted(time.replace(" ", "T") for _, time in counts)
    assert (len(counts), sum(counts.values())) == (int(readings), int(total))
    assert (len({sensor for sensor, _ in counts}), times[0], times[-1]) == (
        int(sensors),
        first,
        last,
    )
    samples = re.findall(r"\| (.+) \| (\S+)T(\S+) \| (\d+) \|", record)
    assert len(samples) == 3
    for sensor, day, clock, value in samples:
        assert counts[re.sub(r"\(loc (\d)\)", r"\1", sensor), f"{day} {clock}"] == int(value)


def test_a_filled_in_skipped_hour_is_all_that_its_own_zone_drops(data, files):
    whole = read(data, files, VICROADS, "Australia/Brisbane")
    real = {key: count for key, count in whole.items() if not key[1].startswith("2006-10-29 02:")}
    assert read(data, files, VICROADS, ZONES[VICROADS]) == real
    assert "Dropped 24 readings in the hour that the clocks skipped" in files.notes


# For each file that stops: what its message says, and how a person would correct its draft layout.
STOPPED = {
    "madrid-aforos-permanentes.csv": ("hours of half a day", {}),
    "magdeburg-turning-counts.csv": ("--date", {"1970-01-01": "2012-05-08"}),
    "israel-mot-siri.log": (
        "look like coordinates",
        {"time: column 7": "time: column 10\n  vehicle: column 8"},
    ),
}


def more_files(data):
    cases = json.loads((data / "more-files/cases.json").read_text())
    return [case for case in cases if "kind" in case]


def assert_as_recorded(history, case):
    expect, kind = case["expect"], case["kind"]
    table = getattr(history, kind)
    subjects = table["sensor" if kind == "counts" else "vehicle"]
    assert (len(table), len(history)) == (expect["readings"],) * 2
    assert subjects.nunique() == expect.get("sensors", expect.get("vehicles"))
    times = table["time_s"].map(format_utc)
    assert (times.min(), times.max()) == (expect["first_utc"], expect["last_utc"])
    if kind == "counts":
        assert table["count"].sum() == expect["sum_count"]
        assert set(table["interval_s"]) == {expect["interval_s"]}
    if "max_speed_kmh" in expect:
        assert table["speed_kmh"].max() == pytest.approx(expect["max_speed_kmh"], abs=0.1)
    values = table[["count"] if kind == "counts" else ["lat", "lon"]]
    for _, time, value in expect["spots"]:  # Names are free.
        assert np.isclose(values[times == time], value, rtol=0, atol=1e-5).all(axis=1).any()


@pytest.mark.slow
def test_fourteen_more_files_are_right_with_no_flag(data, files):
    cases = [case for case in more_files(data) if case["file"] not in STOPPED]
    assert len(cases) == 14
    for case in cases:
        content = (data / "more-files" / case["file"]).read_bytes()
        assert_as_recorded(files.read(content, case["file"], case["timezone"]), case)


@pytest.mark.parametrize("name", STOPPED)
def test_the_others_stop_and_are_right_with_their_draft_layout_corrected(data, files, name):
    [case] = [case for case in more_files(data) if case["file"] == name]
    file = (data / "more-files" / name).read_bytes(), name
    cause, changes = STOPPED[name]
    assert cause in files.refusal(*file, timezone=case["timezone"])
    layout = files.corrected(*file, timezone=case["timezone"], changes=changes)
    history = files.read(*file, timezone=None, layout=layout)
    if name.startswith("magdeburg"):  # Each class is a sensor, and the record has their sums.
        streams = history.counts["sensor"].str.rpartition(" ")[0].rename("sensor")
        sums = history.counts.groupby([streams, "time_s", "interval_s"])["count"].sum()
        history = replace(history, counts=sums.reset_index())
    assert_as_recorded(history, case)
