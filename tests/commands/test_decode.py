"""`kerbwatch decode` shows how a message is read, or why it is not."""

import json

import pytest

from tests.support.devices import AT, SAMPLES, as_bytes, frigate, sparkplug
from tests.support.programs import kerbwatch

COUNT = {"sensor": "a", "time": AT, "interval_s": None, "count": 4}


def decode(*options, payload, status=0):
    done = kerbwatch("decode", *options, "-", input=json.dumps(payload), status=status)
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr


def test_a_reading_is_one_json_line_and_all_fields_adds_the_rest():
    options, payload = ("--format", "count", "--topic", "s"), SAMPLES["count"][1]
    assert decode(*options, payload=payload) == ([COUNT], "")
    assert decode(*options, "--all-fields", payload=payload)[0][0]["speed_kmh"] == 50


def test_a_rejected_item_says_why_and_exits_2_beside_the_good_one():
    payload = [SAMPLES["count"][1], SAMPLES["count"][1] | {"count": "many"}]
    lines, said = decode("--format", "count", "--topic", "s", payload=payload, status=2)
    assert lines == [COUNT]
    assert "`count` must be a finite number" in said


def test_a_message_that_rightly_gives_nothing_says_why_and_exits_0():
    topic, payload = frigate(type="new")
    lines, said = decode("--format", "frigate", "--topic", topic, payload=payload)
    assert lines == []
    assert "at its `end` message" in said


def test_an_undated_payload_takes_the_time_given_unless_it_is_retained():
    options = "--format", "json", "--topic", "a", "--received-at", AT
    assert decode(*options, payload=4)[0] == [COUNT]
    assert "no_time" in decode(*options, "--retained", payload=4, status=2)[1]


def test_files_pass_through_one_decoder_in_order(tmp_path):
    arguments = []
    messages = SAMPLES["sparkplug-b"], sparkplug("DDATA", {"alias": 1, "long": 71})
    for number, (topic, payload) in enumerate(messages):
        (tmp_path / str(number)).write_bytes(as_bytes(payload))
        arguments += ["--topic", topic, tmp_path / str(number)]
    printed = kerbwatch("decode", "--format", "sparkplug-b", *arguments).stdout
    assert [json.loads(line)["total"] for line in printed.splitlines()] == [70, 71]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--topic", "a"], "either --format or --config"),
        (["--format", "nmae", "--topic", "a"], "Did you mean 'nmea'"),
        (["--format", "json", "--topic", "a", "--received-at", "noon"], "is not a time"),
        (["--format", "json", "--topic", "a", "nowhere.json"], "nowhere.json"),
        (["--config", "configs/devices/nmea.yaml", "--topic", "a"], "no source's `topic` matches"),
    ],
)
def test_bad_usage_names_its_cause(options, said, request, monkeypatch):
    monkeypatch.chdir(request.config.rootpath)
    assert said in decode(*options, payload=1, status=2)[1]
