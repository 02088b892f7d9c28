"""Every recorded inbound payload gives its recorded readings, as `decode` prints them."""

import json
from datetime import UTC

import pytest
from click.testing import CliRunner

from kerbwatch.cli import cli
from kerbwatch.core.times import parse_time
from kerbwatch.formats.catalog import FORMATS

DEVICE_FORMATS = [name for name in FORMATS if name not in ("count", "position", "rain", "json")]
IN_ORDER = {"sparkplug-b"}
# The others' cases need an interval, which only the site knows.
READ_WITHOUT_CONFIG = [
    n for n in DEVICE_FORMATS if n not in ("chirpstack", "things-stack", "senml")
]


def comparable(line):
    close = {k: pytest.approx(v, abs=1e-5) for k, v in line.items() if type(v) in (int, float)}
    return line | close | {"time": pytest.approx(parse_time(line["time"], UTC), abs=1e-3, rel=0)}


def check(folder, how):
    cases = json.loads((folder / "cases.json").read_text())
    for number, case in enumerate(cases):
        run = cases[: number + 1] if folder.name in IN_ORDER else [case]
        arguments = ["decode", *how(case)]
        arguments += ["--received-at", case["received_at"]] if "received_at" in case else []
        for each in run:
            arguments += ["--topic", each["topic"], str(folder / each["payload_file"])]
        result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
        lines = [json.loads(line) for line in result.stdout.splitlines()]
        found = [line | {"time": parse_time(line["time"], UTC)} for line in lines]
        assert found == [comparable(line) for each in run for line in each["expect"]], number
        assert case["expect"] or case["payload_file"] in result.stderr, "it must say why"
        assert "decoder_error" not in result.stderr
        assert not [secret for secret in case.get("must_not_leak", []) if secret in result.output]


def test_every_inbound_folder_has_a_format(data):
    folders = {path.parent.name for path in data.glob("payloads/*/cases.json")}
    assert folders - {"cloudevents", "thin-edge"} == set(DEVICE_FORMATS)


@pytest.mark.parametrize("name", DEVICE_FORMATS)
def test_cases_decode_as_recorded_with_their_config(data, tmp_path, name):
    def with_config(case):
        broker = {"url": "mqtt://127.0.0.1:1883"}
        config = {"gateway": "g", "state_dir": "state", "local": broker, "upstream": broker}
        config["sources"] = [{"topic": "#", "format": name, **case.get("config", {})}]
        (tmp_path / "config.yaml").write_text(json.dumps(config))
        return "--config", str(tmp_path / "config.yaml")

    check(data / "payloads" / name, with_config)


@pytest.mark.parametrize("name", READ_WITHOUT_CONFIG)
def test_cases_decode_as_recorded_with_the_format_alone(data, name):
    check(data / "payloads" / name, lambda case: ("--format", name))
