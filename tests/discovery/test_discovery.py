"""Discovery proposes sources that read what was heard, and owns up to what it assumed."""

import tracemalloc

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from kerbwatch.discovery import survey as bounds
from kerbwatch.discovery.findings import conclude
from kerbwatch.discovery.survey import Survey
from tests.support import devices as make
from tests.support.devices import AT, AT_S, IMEI, PERSON, PLATE, SAMPLES, as_bytes

RADAR = {"ts": AT, "lanes": [{"lane": n, "volume": 3, "speed": 40} for n in (1, 2)]}
TRACKER = {"id": 8, "time": AT, "gps": {"latitude": 1.5, "longitude": 2.5}}


def discover(*messages):
    survey = Survey()
    for topic, payload in messages:
        survey.hear(topic, as_bytes(payload))
    return conclude(survey, AT_S)


def sources(findings):
    return yaml.safe_load(findings.as_yaml())["sources"]


def read(tmp_path, findings, topic, payload):
    return make.router_of(tmp_path, findings.as_yaml()).decode(topic, as_bytes(payload), AT_S)


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_is_recognised_and_its_message_is_read(tmp_path, name):
    findings = discover(SAMPLES[name])
    assert [source["format"] for source in sources(findings)] == [name]
    assert read(tmp_path, findings, *SAMPLES[name]).readings and findings.unplaced == []


def test_a_source_takes_in_the_fleets_other_devices(tmp_path):
    findings = discover(SAMPLES["nmea"])
    (fix,) = read(tmp_path, findings, "fleet/bus-9/nmea", SAMPLES["nmea"][1]).readings
    assert fix.vehicle == "bus-9"


def test_a_filter_is_not_widened_over_other_kinds_of_message():
    heard = [("site/1", SAMPLES["count"][1]), ("site/2", SAMPLES["nmea"][1])]
    heard += [("loops/1/count", 4), ("loops/2/count", {"battery": 3})]
    assert {s["topic"] for s in sources(discover(*heard))} == {"site/1", "site/2", "loops/1/count"}


def test_lanes_of_an_unknown_device_are_sensors_of_their_own(tmp_path):
    message = ("radar/12/report", RADAR)
    readings = read(tmp_path, discover(message), *message).readings
    assert [(each.sensor, each.count) for each in readings] == [
        ("radar/12/1", 3),
        ("radar/12/2", 3),
    ]


@pytest.mark.parametrize(
    ("member", "speed_kmh"), [("speed", None), ("speedMph", 16.09344), ("speed_kmh", 10)]
)
def test_a_speed_is_read_only_if_its_name_gives_the_unit(tmp_path, member, speed_kmh):
    message = ("fleet/7", TRACKER | {member: 10})
    findings = discover(message)
    assert read(tmp_path, findings, *message).readings[0].speed_kmh == speed_kmh
    assert ("`speed_unit`" in " ".join(findings.found[0].checks)) == (speed_kmh is None)


@pytest.mark.parametrize(
    ("message", "named"),
    [
        (make.things_stack(period_in=4), "`interval_s` is a guess"),
        (make.things_stack(counter_a=4), "a running total"),
        (make.things_stack(total_in=4, north_cnt=2), "adds them: north_cnt"),
        (make.fiware(), "`kind: rate`"),
        (make.sensorthings(), "Datastream"),
        (("counters/a/count", 12), "running total"),
        (("radar/1", RADAR | {"ts": "2026-03-01 08:00:00"}), "`timezone`"),
        (("radar/1", RADAR | {"ts": "01/03/2026 08:00"}), "`time_format`"),
        (("fleet/7", {"lat": 555000000, "lon": 125000000}), "ten million"),
    ],
)
def test_each_assumption_is_stated_beside_its_source(message, named):
    comments = " ".join(discover(message).as_yaml().replace("#", "").split())
    assert named in comments.partition("CHECK:")[2]


def test_a_sensor_of_speed_alone_gets_a_source_if_its_unit_is_named(tmp_path):
    message = ("radar/1", {"ts": AT, "speed_mph": 10})
    assert read(tmp_path, discover(message), *message).readings[0].speed_kmh == 16.09344
    assert "`speed_unit`" in discover(("radar/1", {"ts": AT, "speed": 10})).unplaced[0]


def test_two_sources_that_give_one_name_are_pointed_out():
    findings = discover(("north/loop/1/count", 4), ("radar/1", {"vehicles": 3}))
    assert ["same names" in " ".join(each.checks) for each in findings.found] == [True, True]


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (("home/temperature", 21), "A bare number"),
        (("home/lamp", b"ON"), "Text of 2 bytes"),
        (("frigate/gate/car", 2), "only `events`"),
        (("weather", {"lat": 1, "lon": 2, "humidity": 80}), "lat, lon, humidity"),
        (("shop/stock", {"count": 4}), "JSON with count"),
        (make.things_stack(temperature=4, frame_counter=9), "temperature"),
        (("camera", b"\xff\xd8\xff\xe0"), "Binary data"),
    ],
)
def test_what_is_not_traffic_is_listed_and_gets_no_source(message, said):
    findings = discover(message)
    assert sources(findings) == [] and said in findings.unplaced[0]


def test_no_value_or_serial_is_shown():
    other = (f"{IMEI}/status", {"driver": PERSON, "plate": PLATE})
    findings = discover(*SAMPLES.values(), other)
    shown = findings.as_yaml() + "".join(findings.unplaced)
    assert "driver" in shown
    assert not [s for s in (IMEI, PERSON, PLATE, make.SERIAL) if s.lower() in shown.lower()]


def test_a_topic_stays_text():
    topic = 'a: [b] "c" *d &e \u00e4/nmea'
    findings = discover((topic, SAMPLES["nmea"][1]), ("x\n  - y/nmea", SAMPLES["nmea"][1]))
    assert sources(findings) == [{"topic": topic, "format": "nmea"}]
    assert len(findings.unplaced) == 1 and "\n" not in findings.unplaced[0]


NAMES = "id type data body lat lon time count state reported latlng object VP veh tst n v u entity"
NAMES += " deviceInfo devEui end_device_ids history timestamp result objects lanes speed sensor"
JSON = st.recursive(
    st.sampled_from([None, True, 1, 2.5, 1e300, "", "a|b", AT, "TrafficFlowObserved"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(NAMES.split()), inner, max_size=6)
    ),
)


@given(st.lists(st.tuples(st.sampled_from([topic for topic, _ in SAMPLES.values()]), JSON)))
def test_any_json_gives_a_list_of_sources_and_no_failure(messages):
    findings = discover(*messages)
    assert isinstance(sources(findings), list)
    assert "Please report" not in findings.as_yaml() + "".join(findings.unplaced)


@pytest.mark.slow
def test_a_flood_leaves_bounded_memory_and_hides_no_device(monkeypatch):
    monkeypatch.setattr(bounds, "MAX_TRACKED_TOPICS", 200)
    survey, held_bytes = Survey(), []
    tracemalloc.start()
    for number in range(1500):
        word = "".join(chr(ord("a") + int(digit)) for digit in f"{number:04}")
        survey.hear(f"{word}/{word}", word.encode() * 100)
        survey.hear(f"{word}/{word}/{word}", SAMPLES["nmea"][1])
        held_bytes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    survey.hear(SAMPLES["xovis"][0], as_bytes(SAMPLES["xovis"][1]))
    findings = conclude(survey, AT_S)
    assert held_bytes[-1] - held_bytes[500] < 50_000
    assert "xovis" in {source["format"] for source in sources(findings)}
    assert "too many kinds" in findings.unplaced[-1]
