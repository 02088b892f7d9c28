"""A source's keys are checked at the door, and every example config loads and reads its device."""

from pathlib import Path

import pytest

from kerbwatch.config.keys import load_config
from kerbwatch.core.errors import InputError
from kerbwatch.core.times import time_zone
from kerbwatch.formats.catalog import FORMATS
from kerbwatch.formats.router import Router
from tests.support.devices import AT_S, SAMPLES, as_bytes

EXAMPLES = Path(__file__).parents[2] / "configs" / "devices"
HEAD = "gateway: g\nstate_dir: s\nlocal: {url: 'mqtt://a'}\nupstream: {url: 'mqtt://b'}\n"
RADAR = {"ts": "01/03/2026 08:00:00", "type": "flow", "lanes": [{"lane": 1, "volume": 3}]}
MESSAGES = {name: SAMPLES[name] for name in FORMATS.keys() - {"count", "position", "rain"}} | {
    "json": ("radar/12/report", RADAR),
    "bare-number": ("counters/mill-road/count", 12),
    "loop-events": ("junction/227/detector/5", {"time": AT_S, "state": "on"}),
}


def test_every_device_format_has_an_example():
    assert {path.stem for path in EXAMPLES.glob("*.yaml")} == MESSAGES.keys()


@pytest.mark.parametrize("name", sorted(MESSAGES))
def test_each_example_reads_its_devices_message(name):
    router = Router(load_config(EXAMPLES / f"{name}.yaml").sources, time_zone("UTC"))
    topic, payload = MESSAGES[name]
    decoded = router.decode(topic, as_bytes(payload), AT_S)
    assert decoded.readings
    assert decoded.rejection is None


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("format: frigat", "Did you mean 'frigate'"),
        ("format: nmea, zone: a", "zone: format nmea has no use for this"),
        ("format: count, timezone: Melbourne", "Australia/Melbourne"),
        ("format: axis-aoa, labels: [cars]", "Did you mean 'car'"),
        ("format: senml, kind: rain", "takes only: interval"),
        ("format: senml, time_is: end", "interval_s: missing"),
        ("format: chirpstack, field: n, kind: interval", "interval_s: missing"),
        ("format: json, kind: rate", "interval_s: missing"),
        ("format: json, paths: {cuont: n}", "Did you mean 'count'"),
        ("format: json, paths: {count: a, total: b}", "one kind of reading"),
        ("format: json, paths: {count: a..b}", "not a path"),
        ("format: json, sensor: '{topic.0}'", "count from 1"),
        ("format: json, sensor: 'a{b'", "in braces"),
        ("format: json, time_format: DD/MM/YYYY", "strptime"),
        ("format: json, scale: {route: 2}", "a factor above 0"),
        ("format: json, paths: {count: a, speed: [b, c]}", "one for each of count's"),
        ("format: json, names: {a: ''}", "1 to 200 characters"),
    ],
)
def test_a_bad_key_is_refused_with_its_line_and_the_fix(tmp_path, keys, said):
    path = tmp_path / "c.yaml"
    path.write_text(f"{HEAD}sources:\n  - {{topic: a, {keys}}}\n")
    with pytest.raises(InputError, match=r"c\.yaml:6: ") as error:
        load_config(path)
    assert said in str(error.value)
