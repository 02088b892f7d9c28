"""The agencies' own files, against the values that are recorded beside them."""

import re

import pytest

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
