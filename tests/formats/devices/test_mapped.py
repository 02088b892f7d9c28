"""The `json` format reads any other device from config alone."""

import pytest

from kerbwatch.config.keys import load_config
from kerbwatch.core.times import time_zone
from kerbwatch.formats.router import Router
from tests.support.devices import AT, AT_S, Decoder

HEAD = "gateway: g\nstate_dir: s\nlocal: {url: 'mqtt://a'}\nupstream: {url: 'mqtt://b'}\n"
EARLIER = "2026-03-01T07:55:00Z"
FIX = {"vehicle": "12", "time": AT, "lat": 1, "lon": 2}


def at(sensor, **more):
    return {"sensor": sensor, "time": AT, **more}


CASES = {  # A claim: the source's keys as YAML, the payload on site/12/data, and the readings.
    "a bare number": ("", b"17\n", [at("12", count=17)]),
    "a bare number covers the interval before it": (
        "interval_s: 300",
        b"+017.",
        [at("12", interval_s=300, count=17) | {"time": EARLIER}],
    ),
    "a bare total": (
        "kind: cumulative, sensor: 'loop-{topic.2}'",
        b'"90"',
        [at("loop-12", total=90)],
    ),
    "a bare ON": ("", b"ON", [at("12", occupied=True)]),
    "a bare 0 from a loop": ("kind: passage", b"0", [at("12", occupied=False)]),
    "bare rain": ("kind: rain", b"1.5", [{"time": AT, "rain_mm_per_h": 1.5}]),
    "lanes in a list, with units": (
        "items: d.lanes, sensor: '{id}-{no}', speed_unit: mph, occupancy_unit: fraction, "
        "paths: {time: d.ts, count: vol, speed: v.avg, occupancy: occ, interval_s: $.len}",
        {
            "id": 7,
            "len": 60,
            "d": {
                "ts": AT_S * 1000,
                "lanes": [
                    {"no": 1, "vol": "4", "v": {"avg": 25}, "occ": 0.1},
                    {"no": 2, "vol": 0},
                    {"no": 3},
                ],
            },
        },
        [
            at("7-1", interval_s=60, count=4, occupancy_pct=10, speed_kmh=40.2336),
            at("7-2", interval_s=60, count=0),
        ],
    ),
    "lanes as members": (
        "items: lanes.*",
        {"time": AT, "lanes": {"n": 3, "s": 4}},
        [at("12/n", count=3), at("12/s", count=4)],
    ),
    "objects as members": (
        "items: '*', sensor: '{$key}', paths: {total: n}",
        {"a": {"n": 3}},
        [at("a", total=3)],
    ),
    "rows as lists": (
        "items: rows, paths: {time: '0', count: '1'}",
        {"rows": [[AT_S, 5]]},
        [at("12", count=5)],
    ),
    "several counts in one object": (
        "paths: {count: [in, out], sensor: topic.-2}",
        {"in": 1, "out": 2},
        [at("12/in", count=1), at("12/out", count=2)],
    ),
    "a local date and hour apart": (
        "timezone: Europe/Paris, time_format: '%d/%m/%Y %I:%M %p', paths: {time: [day, hour]}",
        {"day": "01/03/2026", "hour": "09:00 AM", "count": 2},
        [at("12", count=2)],
    ),
    "start and end": (
        "paths: {time: a, end: b}",
        {"a": EARLIER, "b": AT, "count": 2},
        [at("12", interval_s=300, count=2) | {"time": EARLIER}],
    ),
    "an end alone": (
        "interval_s: 300, paths: {end: b}",
        {"b": "20260301080000", "count": 2},
        [at("12", interval_s=300, count=2) | {"time": EARLIER}],
    ),
    "a rate": (
        "interval_s: 60, paths: {rate_per_h: '[\"q.h\"]'}",
        {"q.h": 600, "time": AT},
        [at("12", interval_s=60, rate_per_h=600)],
    ),
    "some objects only": (
        "where: {class: [car, van], sure: true}, paths: {object_id: track}",
        [
            {"class": c, "sure": s, "track": 8}
            for c, s in [("car", True), ("dog", True), ("van", False)]
        ],
        [at("12", object_id="8")],
    ),
    "a GeoJSON position": (
        "speed_unit: m/s, paths: {vehicle: p.id, lat: 'g.c[1]', lon: 'g.c[0]', "
        "speed: p.v, route: p.r}",
        {"g": {"c": [2, 1]}, "p": {"id": "b", "v": 5, "r": 12}},
        [{"vehicle": "b", "time": AT, "lat": 1, "lon": 2, "speed_kmh": 18, "route": "12"}],
    ),
    "a loop's state in percent": ("kind: passage", b"100", [at("12", occupied=True)]),
    "scaled numbers": (
        "scale: {lat: 0.0000001, lon: 1e-7, speed: 0.1}",
        {"lat": 555000001, "lon": "-125000000", "speed_kmh": 461},
        [FIX | {"lat": 55.5000001, "lon": -12.5, "speed_kmh": 46.1}],
    ),
    "degrees and minutes, just west of Greenwich": (
        "",
        {
            "lat": {"deg": 1, "min": 30, "ref": "S"},
            "lon": {"degree": -0.0, "minute": 6, "second": 36},
        },
        [FIX | {"lat": -1.5, "lon": -0.11}],
    ),
    "a time of day is not taken unasked": (
        "paths: {lat: y, lon: x}",
        {"y": 1, "x": 2, "time": 143248},
        [FIX],
    ),
    "a heading is not taken unasked, even when it is north": (
        "",
        [{"lat": 1, "lon": 2, "direction": heading} for heading in (313, 12.5, 0)],
        [FIX] * 3,
    ),
    "a direction is": ("", {"lat": 1, "lon": 2, "direction": 1}, [FIX | {"direction": "1"}]),
    "a speed for each count": (
        "paths: {count: [a, b], speed: [va, vb]}",
        {"a": 1, "b": 2, "va": 30, "vb": 50},
        [at("12/a", count=1, speed_kmh=30), at("12/b", count=2, speed_kmh=50)],
    ),
    "one speed is not given to several counts": (
        "paths: {count: [a, b], speed: va}",
        {"a": 1, "b": 2, "va": 30},
        [at("12/a", count=1), at("12/b", count=2)],
    ),
    "items of delimited text": (
        "items: seen, split: '|', where: {'-1': Car}, paths: {object_id: '0'}",
        {"seen": ["7|40|Car", "8|41|Person"]},
        [at("12", object_id="7")],
    ),
    "lines of delimited text": (
        "split: ';', paths: {sensor: '0', count: '1'}",
        b"north; 4\r\nsouth; 5\r\n",
        [at("north", count=4), at("south", count=5)],
    ),
    "a speed with no count": (
        "paths: {speed: v}, speed_unit: m/s",
        [{"v": 10}, {"v": None}],
        [at("12", speed_kmh=36)],
    ),
    "null is not zero": ("", {"count": None}, []),
}


@pytest.mark.parametrize("claim", CASES)
def test_config_alone_reads_it(tmp_path, claim):
    keys, payload, expected = CASES[claim]
    path = tmp_path / "c.yaml"
    path.write_text(f"{HEAD}sources: [{{topic: site/+/data, format: json, {keys}}}]")
    decoder = Decoder("json")
    decoder.router = Router(load_config(path).sources, time_zone("UTC"))
    assert decoder.lines("site/12/data", payload) == expected


@pytest.mark.parametrize(
    ("paths", "named"),
    [({"time": ("ts",)}, "`ts`"), ({"sensor": ("dev.id",)}, "`dev.id`")],
)
def test_a_mapped_time_or_id_that_is_absent_is_never_made_up(paths, named):
    decoded = Decoder("json", paths=paths).decode("a", {"count": 1})
    assert decoded.readings == []
    assert named in decoded.rejection.reason


def test_a_payload_of_unknown_shape_says_what_to_set():
    assert "`paths`" in Decoder("json").decode("a", {"volume": 1}).rejection.reason


@pytest.mark.parametrize(
    ("keys", "payload", "named"),
    [
        ({}, {"lat": 555000000, "lon": 125000000}, "`scale`"),
        ({"paths": {"speed": ("v",)}}, {"v": 1, "volume": 3}, "`paths`"),
        ({"kind": "object"}, ["1|409|Car"], "`split"),
    ],
)
def test_what_would_be_misread_is_rejected_with_the_key_that_mends_it(keys, payload, named):
    decoded = Decoder("json", **keys).decode("a", payload)
    assert decoded.readings == [] and named in decoded.rejection.reason


def test_each_event_is_an_object_of_its_own_unless_it_is_retained():
    decoder = Decoder("json", kind="event")
    first, second = (decoder.decode("a", {"time": AT}).readings[0] for _ in range(2))
    assert first.time_s == second.time_s and first.object_id != second.object_id
    assert decoder.decode("a", {"time": AT}, received_s=None).readings == []
