"""Any bytes give readings or a bounded rejection, within the stated limits."""

import json
import math
import random
import subprocess
import sys
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from kerbwatch.core.readings import MAX_ID_CHARS, Count, Reading
from kerbwatch.core.state import pack, unpack
from kerbwatch.core.times import format_utc
from kerbwatch.formats.catalog import FORMATS
from kerbwatch.formats.values import MAX_DEPTH, MAX_ITEMS, MAX_PAYLOAD_BYTES
from tests.support import devices as make
from tests.support.devices import AT_S, SAMPLES, Decoder, as_bytes

GOOD = SAMPLES["count"][1]
ODD_VALUES = [
    *(None, True, False, 0, -1, 0.5, 1e20, -1e308, 10**400, math.nan, math.inf, 2**63),
    *("", " ", "x", "NaN", "1e999", "1.2.3", "\0", "\ud800", "é" * 201, "a/b", ",", "/", "\u0663"),
    *("0001-01-01T00:00:00", "9999-12-31T23:59:59-23:59", "2026-10-25T02:30", "2026-02-30"),
    *([], {}, [[]], [None], [{}], {"value": {}}, [1, "a"]),
]
CONFIGURED = [
    ("json", {"items": "*", "sensor": "{$key}/{topic.2}", "time_format": "%d.%m.%Y %H:%M"}),
    ("json", {"paths": {"rate_per_h": ("total", "value"), "end": ("time",)}}),
    ("json", {"kind": "position", "time_format": "epoch_ns"}),
    ("milesight", {"kind": "cumulative", "names": {make.SERIAL: "n" * 200}}),
    ("axis-aoa", {"labels": ("car", "bike")}),
    ("chirpstack", {"field": ("*",), "kind": "passage"}),
    ("senml", {"kind": "rate", "interval_s": 60, "time_is": "end"}),
]
SOURCES = [(name, {}) for name in FORMATS] + CONFIGURED
any_json = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)


def assert_sound(decoded):
    if rejection := decoded.rejection:
        assert rejection.cause != "decoder_error", rejection
        assert all(len(text) <= 2100 and text.isprintable() for text in structs.astuple(rejection))
    for reading in decoded.readings:
        if isinstance(reading, Count) and math.isnan(reading.count):
            assert (reading.speed_kmh, reading.occupancy_pct) != (None, None)
            reading = structs.replace(reading, count=0.0)
        assert unpack(pack([reading]), list[Reading]) == [reading]
        format_utc(reading.time_s)
        assert getattr(reading, "interval_s", None) is None or reading.interval_s > 0
        for value in structs.astuple(reading):
            assert not isinstance(value, float) or math.isfinite(value)
            assert not isinstance(value, str) or (
                0 < len(value) <= MAX_ID_CHARS and "\0" not in value
            )


def with_one_change(value):
    """Yield copies of some JSON, each with one part of it replaced or left out."""
    yield from ODD_VALUES
    if isinstance(value, dict):
        for key, member in value.items():
            yield {k: v for k, v in value.items() if k != key}
            yield from (value | {key: changed} for changed in with_one_change(member))
    elif isinstance(value, list) and value:
        yield from ([changed, *value[1:]] for changed in with_one_change(value[0]))


@given(st.text(max_size=30), st.binary(max_size=200) | any_json, st.none() | st.floats(0, 4e9))
def test_arbitrary_bytes_and_json_are_survived_by_every_format(topic, payload, received_s):
    for name, keys in SOURCES:
        decoder = Decoder(name, **keys)
        for each in (f"a/{topic}", SAMPLES[name][0]):
            assert_sound(decoder.decode(each, payload, received_s))


@pytest.mark.parametrize(("name", "keys"), SOURCES)
def test_a_real_message_survives_any_odd_value_or_damaged_byte(name, keys):
    rng, (topic, payload) = random.Random(7), SAMPLES[name]
    decoder = Decoder(name, bundle_zone="Europe/Berlin", **keys)
    for changed in with_one_change(payload):
        assert_sound(decoder.decode(topic, changed))
    for _ in range(500):
        content = bytearray(as_bytes(payload))
        at = rng.randrange(len(content))
        content[at : at + rng.choice([0, 1, 1, 9])] = rng.randbytes(rng.choice([0, 1, 1, 2]))
        assert_sound(decoder.decode(topic, bytes(content)))


@pytest.mark.parametrize("sentence", [make.RMC, make.GGA])
def test_nmea_with_a_right_checksum_survives_any_odd_field(sentence):
    fields = sentence.split(",")
    for at in range(1, len(fields)):
        assert_sound(Decoder("nmea").decode(*make.nmea(",".join(fields[: at + 1]))))
        for odd in ("", "x", "nan", "inf", "-1", "1e400", "9" * 30, "246161", "0"):
            changed = ",".join([*fields[:at], odd, *fields[at + 1 :]])
            assert_sound(Decoder("nmea").decode(*make.nmea(changed)))


@pytest.mark.parametrize("name", ["count", "position"])
def test_the_quick_way_and_the_general_way_agree(name):
    topic, payload = SAMPLES[name]
    decoder = Decoder(name)
    for item in with_one_change(payload | {"interval_s": 60, "trip": "t"}):
        if isinstance(item, dict):
            assert decoder.decode(topic, item).readings == decoder.decode(topic, [item]).readings


def nested(levels):
    return as_bytes(GOOD)[:-1] + b', "x": ' + b"[" * (levels - 1) + b"]" * (levels - 1) + b"}"


BAD = {
    "empty": (b"", "not_json"),
    "cut off": (as_bytes(GOOD)[:-9], "not_json"),
    "invalid utf-8": (as_bytes(GOOD).replace(b'"a"', b'"\xff"'), "not_json"),
    "NaN": (GOOD | {"count": math.nan}, "bad_field"),
    "true for a number": (GOOD | {"count": True}, "bad_field"),
    "no time": ({"sensor": "a", "count": 1}, "missing_field"),
    "no interval": (GOOD | {"interval_s": 0}, "bad_field"),
    "long id": (GOOD | {"sensor": "a" * (MAX_ID_CHARS + 1)}, "bad_field"),
    "blank id": (GOOD | {"sensor": " "}, "bad_field"),
    "a level too deep": (nested(MAX_DEPTH + 1), "too_large"),
    "very deep": (b"[" * 500_000, "too_large"),
    "long list": ([GOOD] * (MAX_ITEMS + 1), "too_large"),
    "many values": (b"[" + b"{}," * 300_000 + b"{}]", "too_large"),
    "5 MB": (b" " * 5_000_000, "too_large"),
}


@pytest.mark.parametrize("claim", BAD)
def test_a_bad_message_is_not_read_along_with_usual_ones(claim):
    decoder, usual = Decoder("count"), [as_bytes(GOOD)] * 50
    assert len(decoder.router.decode_usual(["s"], usual).readings) == 50
    assert decoder.router.decode_usual(["s"], [*usual, as_bytes(BAD[claim][0]), *usual]) is None


@pytest.mark.parametrize("claim", BAD)
def test_a_bad_message_is_refused_in_bounded_memory(claim):
    decoder, content = Decoder("count"), as_bytes(BAD[claim][0])
    tracemalloc.start()
    decoded = decoder.decode("s", content)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (decoded.readings, decoded.rejection.cause) == ([], BAD[claim][1])
    assert_sound(decoded)
    assert peak_bytes < 20_000_000


@pytest.mark.parametrize(
    "payload",
    [
        nested(MAX_DEPTH),
        GOOD | {"note": '[{\\"' * 99},
        as_bytes(GOOD).ljust(MAX_PAYLOAD_BYTES),
        b"\xef\xbb\xbf" + as_bytes(GOOD) + b"\r\n\0",
        GOOD | {"count": "4", "occupancy_pct": math.nan, "interval_s": "N/A"},
    ],
    ids=range(5),
)
def test_what_is_at_a_limit_or_merely_untidy_is_read(payload):
    assert Decoder("count").lines("s", payload) == Decoder("count").lines("s", GOOD)


def test_a_full_list_loses_only_its_bad_items():
    items = [GOOD | {"time": AT_S + n} for n in range(MAX_ITEMS)]
    items[5]["count"] = items[9]["count"] = math.nan
    decoded = Decoder("count").decode("s", items)
    assert len(decoded.readings) == MAX_ITEMS - 2
    assert "2 items" in decoded.rejection.reason


def test_a_decoders_bug_becomes_a_rejection_that_quotes_nothing(monkeypatch):
    monkeypatch.setattr("kerbwatch.formats.devices.frigate.read", lambda message: {}[make.PLATE])
    rejection = Decoder("frigate").decode(*make.frigate()).rejection
    assert rejection.cause == "decoder_error"
    assert make.PLATE not in repr(rejection)


def test_heavy_libraries_load_only_for_the_sources_that_use_them():
    script = (
        "import json, sys, zoneinfo; from kerbwatch.formats.router import Router, Source\n"
        "Router([Source(topic='a', format='frigate')], zoneinfo.ZoneInfo('UTC'))\n"
        "print(json.dumps(list(sys.modules)))"
    )
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert "kerbwatch.formats.devices.frigate" in loaded
    assert not {"google.protobuf", "pynmeagps"} & set(loaded)
