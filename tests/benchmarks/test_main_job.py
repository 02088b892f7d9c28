"""Real histories through mosquitto to an install without the `fit` extra, beside `replay`."""

import csv
import io
import json
from datetime import UTC

import pytest

from kerbwatch.core.times import parse_time, time_zone
from tests.support.programs import kerbwatch

CASES = {  # The file, its time zone, and what is played. All before that is fitted.
    "melbourne-pedestrians": (
        "counts",
        "counts",
        "Australia/Melbourne",
        "2015-04-01",
        "2015-04-15",
    ),
    "buffalo-nfta": ("buses", "fixes", "America/New_York", "2020-07-31", "2020-08-01"),
}


@pytest.mark.parametrize("name", CASES)
def test_every_reading_is_stored_once_and_the_alerts_are_those_of_replay(
    mosquitto_site, gateway_install, data, tmp_path, figure, name
):
    folder, content, zone, start, end = CASES[name]
    site, path, models = mosquitto_site, data / folder / name / f"{content}.csv.gz", tmp_path / "m"
    kerbwatch("fit", path, "--timezone", zone, "--until", start, "--out", models, "--jobs", 2)
    daemon = site.daemon(command=gateway_install, models=models)
    span = ["--from", start, "--until", end]
    replayed = kerbwatch(
        "replay", path, "--models", models, "--config", daemon.config, *span
    ).stdout
    ids = [json.loads(line)["id"] for line in replayed.splitlines()]
    daemon.start()
    kerbwatch("play", path, "--timezone", zone, "--broker", site.local.url, *span)
    clean = csv.DictReader(io.StringIO(kerbwatch("convert", path, "--timezone", zone).stdout))
    start_s, end_s = (parse_time(text, time_zone(zone)) for text in (start, end))
    sent = sorted(sorted_cells(r) for r in clean if start_s <= parse_time(r["time"], UTC) < end_s)
    daemon.wait_for(readings_stored=len(sent), detector_errors=0, timeout_s=300)
    site.wait_for_alerts(ids)
    assert sorted(map(sorted_cells, daemon.export(content))) == sent
    figure(f"{name}: readings stored once", len(sent), at_least=1)
    figure(f"{name}: alerts upstream, with the ids of replay", len(ids), at_least=1)


def sorted_cells(row):
    return sorted((name, value) for name, value in row.items() if value)
