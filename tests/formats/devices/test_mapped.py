"""The `json` format reads any other device from config alone."""

import pytest

from kerbwatch.config.keys import load_config
from kerbwatch.core.times import time_zone
from kerbwatch.formats.router import Router
from tests.support.devices import AT, AT_S, Decoder

HEAD = "gateway: g\nstate_dir: s\nlocal: {url: 'mqtt://a'}\nupstream: {url: 'mqtt://b'}\n"
EARLIER = "2026-03-01T07:55:00Z"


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
