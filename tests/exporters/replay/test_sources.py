"""`replay --config` raises the alerts of a daemon that has the config's sources."""

import json

import pytest
import yaml
from click.testing import CliRunner

from kerbwatch.cli import cli
from kerbwatch.core.bundle import Bundle, write_bundle
from kerbwatch.core.readings import Count
from kerbwatch.core.times import format_utc
from kerbwatch.counts.settings import CountSettings, SensorSettings
from tests.support.ingest import Offline
from tests.support.scenario import LIVE_S, message

SOURCES = [
    {"topic": "north/#", "format": "count"},
    {"topic": "south/#", "format": "count", "silent_after_s": 1000},
    {"topic": "gate", "format": "count"},
]


@pytest.mark.parametrize(
    ("south", "flags"), [("south-", []), ("s", ["--source", "south/#=s?"])], ids=["alike", "given"]
)
def test_a_gap_on_one_source_is_that_source_s_silence(tmp_path, south, flags):
    topics = {"north-1": "north/1", f"{south}1": "south/1", f"{south}2": "south/2", "gate": "gate"}
    counts = [
        Count(sensor, LIVE_S + 900 * step, 100 + step * 7 % 23, 900)
        for step in range(20)
        for sensor, topic in topics.items()
        if not (topic.startswith("south") and step in (8, 9))
    ]
    with Offline(tmp_path / "state", sources=SOURCES) as gateway:
        gateway.send([(topics[count.sensor], message(count)[1]) for count in counts])
        raised = gateway.events()
    assert [event["data"]["feed"] for event in raised] == ["south/#"] * 2

    rows = [f"{format_utc(c.time_s)},{c.sensor},{c.count},900\n" for c in counts]
    (tmp_path / "counts.csv").write_text("".join(["time,sensor,count,interval_s\n", *rows]))
    brokers = {name: {"url": "mqtt://127.0.0.1"} for name in ("local", "upstream")}
    config = {"gateway": "north", "state_dir": "state", "sources": SOURCES, **brokers}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    write_bundle(Bundle(), tmp_path / "models")
    files = [tmp_path / "counts.csv", "--models", tmp_path / "models"]
    arguments = ["replay", *map(str, [*files, "--config", tmp_path / "config.yaml"])]
    done = CliRunner().invoke(cli, [*arguments, *flags])
    assert [json.loads(line) for line in done.stdout.splitlines()] == raised
    assert "Took north-1 to come on north/#" in done.stderr
    assert CliRunner().invoke(cli, [*arguments, "--source", "west/#=w*"]).exit_code == 2


def test_an_empty_mute_undoes_that_of_a_pattern():
    sensors = {"*": SensorSettings(mute=("flow_drop",)), "a": SensorSettings(mute=())}
    settings = CountSettings(sensors=sensors | {"b": SensorSettings(max_per_hour=9)})
    assert [settings.of(name).mutes("flow_drop") for name in "abc"] == [False, True, True]
