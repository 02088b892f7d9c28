"""Every recorded inbound payload gives its recorded readings, as `decode` prints them."""

import json
from datetime import UTC

import pytest
from click.testing import CliRunner

from kerbwatch.cli import cli
from kerbwatch.core.times import parse_time
from kerbwatch.formats.catalog import FORMATS
from tests.support.recorded import cases_of

DEVICE_FORMATS = [name for name in FORMATS if name not in ("count", "position", "rain", "json")]
# The others' cases need an interval, which only the site knows.
READ_WITHOUT_CONFIG = [
    n for n in DEVICE_FORMATS if n not in ("chirpstack", "things-stack", "senml")
]
# What a site must add to a case's recorded config, as the message doesn't say it.
FURTHER_KEYS = {
    "santander-hourly-rate.json": {"kind": "rate"},
    "ruptela-scaled.json": {"scale": {"lat": 1e-7, "lon": 1e-7}},
    "deepstream-minimal.json": {
        "split": "|",
        "where": {"-1": "Car"},
        "paths": {"sensor": "sensorId", "time": "@timestamp", "object_id": "0"},
    },
    "parametric-tcr.json": {
        "paths": {
            "count": ["cat1_ltr_cnt", "cat1_rtl_cnt"],
            "speed": ["cat1_ltr_spd", "cat1_rtl_spd"],
            "time": "received_at",
        },
        "names": {"cat1_ltr_cnt": "ltr", "cat1_rtl_cnt": "rtl"},
    },
}


def comparable(line):
    close = {k: pytest.approx(v, abs=1e-5) for k, v in line.items() if type(v) in (int, float)}
    return line | close | {"time": pytest.approx(parse_time(line["time"], UTC), abs=1e-3, rel=0)}


def decode(run, *arguments):
    """Decode some cases' messages in order. Return the readings, and the command's result."""
    arguments = ["decode", *arguments]
    arguments += ["--received-at", run[-1]["received_at"]] if "received_at" in run[-1] else []
    for case in run:
        arguments += ["--topic", case["topic"], str(case["path"])]
    result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    return [line | {"time": parse_time(line["time"], UTC)} for line in lines], result


def config_flags(folder, name, keys):
    broker = {"url": "mqtt://127.0.0.1:1883"}
    config = {"gateway": "g", "state_dir": "state", "local": broker, "upstream": broker}
    config["sources"] = [{"topic": "#", "format": name, **keys}]
    (folder / "config.yaml").write_text(json.dumps(config))
    return "--config", str(folder / "config.yaml")


def check(cases, how):
    for number, case in enumerate(cases):
        run = cases[: number + 1] if case["format"] == "sparkplug-b" else [case]
        found, result = decode(run, *how(case))
        assert found == [comparable(line) for each in run for line in each["expect"]], number
        assert case["expect"] or case["payload_file"] in result.stderr, "it must say why"
        assert "decoder_error" not in result.stderr
        assert not [secret for secret in case.get("must_not_leak", []) if secret in result.output]


def test_every_inbound_folder_has_a_format(data):
    assert {case["format"] for case in cases_of(data / "payloads")} == set(DEVICE_FORMATS)


@pytest.mark.parametrize("name", DEVICE_FORMATS)
def test_cases_decode_as_recorded_with_their_config(data, tmp_path, name):
    cases = cases_of(data / "payloads", name)
    check(cases, lambda case: config_flags(tmp_path, name, case.get("config", {})))


@pytest.mark.parametrize("name", READ_WITHOUT_CONFIG)
def test_cases_decode_as_recorded_with_the_format_alone(data, name):
    check(cases_of(data / "payloads", name), lambda case: ("--format", name))


def test_further_cases_have_their_recorded_values(data, tmp_path):
    cases = cases_of(data / "more-payloads")
    assert FURTHER_KEYS.keys() < {case["payload_file"] for case in cases}
    for case in cases:
        keys = case.get("config", {}) | FURTHER_KEYS.get(case["payload_file"], {})
        found, _ = decode([case], "--all-fields", *config_flags(tmp_path, case["format"], keys))
        assert len(found) == len(case["expect"]), case["path"]
        for line, expected in zip(found, case["expect"], strict=True):
            assert {key: line.get(key) for key in expected} == comparable(expected), case["path"]
