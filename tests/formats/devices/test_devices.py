"""Each device format reads its usual message, and the ways in which real devices vary it."""

import gzip
import zlib

import pytest

from kerbwatch.formats.catalog import FORMATS
from tests.support import devices as make
from tests.support.devices import AT, AT_S, GGA, IMEI, RMC, SAMPLES, SERIAL, Decoder


def fix(vehicle, lat, lon, **more):
    return {"vehicle": vehicle, "time": AT, "lat": lat, "lon": lon, **more}


def at(sensor, **more):
    return {"sensor": sensor, "time": AT, **more}


HFP = fix("0022/00031", 60.2, 24.9, speed_kmh=36, route="1055", direction="1")
HFP |= {"trip": "2026-03-01/1055/1/09:50"}
GTFS = fix("41", 61.5, 23.75, speed_kmh=18, route="3", direction="0", trip="t9")
AXIS = at(f"{SERIAL}/Device1Scenario3", total=12, reset="2026-01-01T00:00:00Z")
FIWARE = at("loop-4", interval_s=300, count=80, occupancy_pct=7)
OBJECT = {"object_id": f"{AT_S}-ab"}
EXPANDED = "https://smartdatamodels.org/dataModel.Transportation/"
MEASUREMENT = {"from": AT, "to": AT_S + 60, "value": [{"label": "fw", "value": 5}]}
XOVIS_4 = {"content": {"element": [{"element-id": 4, "measurement": [MEASUREMENT]}]}}
EARLIER = "2026-03-01T07:50:00Z"
TRACKER = {"lat": "lat", "lon": "lon", "used": "count"}
PERIODS = {"interval_s": 600}

USUAL = {
    "count": [at("a", count=4, speed_kmh=50)],
    "position": [fix("b", 1.5, 2.5, route="7")],
    "rain": [{"time": AT, "rain_mm_per_h": 0.4}],
    "json": [at("a", occupied=True)],
    "hsl-hfp": [HFP],
    "gtfs-rt": [GTFS],
    "nmea": [fix("bus-2", -37.81, 144.96, speed_kmh=18.52)],
    "owntracks": [fix("depot/bus-2", 51.5, -0.1, speed_kmh=22)],
    "teltonika": [fix(IMEI, 54.7, 25.3, speed_kmh=31)],
    "axis-aoa": [AXIS],
    "frigate": [at("gate/north", **OBJECT)],
    "milesight": [
        at(f"{SERIAL}/2/{way}", interval_s=300, count=n) for way, n in [("in", 6), ("out", 1)]
    ],
    "xovis": [at("bridge/4/fw", interval_s=60, count=5)],
    "sensorthings": [at("52", interval_s=900, count=33)],
    "fiware": [FIWARE],
    "digitraffic-tms": [at("20002/5119", interval_s=300, rate_per_h=240)],
    "chirpstack": [at(f"{SERIAL}/total_in", total=9)],
    "things-stack": [at("path/counter_a", total=9)],
    "senml": [at("l/1", count=3)],
    "sparkplug-b": [at("city/cab/io/Lane1/Total", total=70)],
}

VARIED = {  # A claim: the format, its keys, the message, and the readings.
    "speed with no count": ("count", {}, ("s", at("a", speed_kmh=9)), [at("a", speed_kmh=9)]),
    "hfp behind a bridge": ("hsl-hfp", {}, ("hsl" + make.hfp()[0], make.hfp()[1]), [HFP]),
    "hfp off its topic": ("hsl-hfp", {}, ("x", make.hfp()[1]), [HFP | {"vehicle": "0006/00031"}]),
    "hfp with tsi alone": ("hsl-hfp", {}, make.hfp(tst=None, tsi=AT_S, dir=1), [HFP]),
    "hfp upcoming": ("hsl-hfp", {}, make.hfp("upcoming"), []),
    "hfp door event": ("hsl-hfp", {}, (make.hfp()[0], {"DOO": make.hfp()[1]["VP"]}), []),
    "gtfs with a place alone": (
        "gtfs-rt",
        {},
        make.gtfs({"position": {"latitude": 1, "longitude": 2}}, {"timestamp": 1}, header_s=AT_S),
        [fix("e0", 1, 2)],
    ),
    "gtfs as json": (
        "gtfs-rt",
        {},
        ("g", {"entity": [{"id": "1", "vehicle": make.gtfs_vehicle()}]}),
        [GTFS],
    ),
    "nmea gga alone": ("nmea", {}, make.nmea(GGA), [fix("bus-2", -37.81, 144.96)]),
    "nmea gga from before midnight": (
        "nmea",
        {},
        make.nmea(GGA.replace("080000", "235959")),
        [fix("bus-2", -37.81, 144.96) | {"time": "2026-02-28T23:59:59Z"}],
    ),
    "nmea among others, with a prefix": (
        "nmea",
        {},
        ("fleet/bus-2", b"id7," + make.nmea("GPGSV,1,1,00", RMC + ",V")[1]),
        USUAL["nmea"],
    ),
    "nmea named by config": (
        "nmea",
        {"vehicle": "{topic.1}-9"},
        make.nmea(RMC),
        [USUAL["nmea"][0] | {"vehicle": "fleet-9"}],
    ),
    "nmea void": ("nmea", {}, make.nmea(RMC.replace(",A,", ",V,")), []),
    "nmea estimated": ("nmea", {}, make.nmea(RMC[:-1] + "E"), []),
    "owntracks unknown speed": (
        "owntracks",
        {},
        make.owntracks(vel=-1),
        [fix("depot/bus-2", 51.5, -0.1)],
    ),
    "owntracks ping": ("owntracks", {}, make.owntracks(t="p"), []),
    "owntracks last known place": ("owntracks", {}, make.owntracks(t="l"), []),
    "owntracks subtopic": ("owntracks", {}, ("owntracks/a/b/event", make.owntracks()[1]), []),
    "teltonika strings": ("teltonika", {}, make.teltonika(sp="31", sat="9"), USUAL["teltonika"]),
    "teltonika no satellites": ("teltonika", {}, make.teltonika(sat="0"), []),
    "axis vehicles alone": (
        "axis-aoa",
        {"labels": ("car", "bus", "truck")},
        make.axis(),
        [AXIS | {"total": 8}],
    ),
    "axis without serial": (
        "axis-aoa",
        {},
        (make.axis()[0], make.axis()[1] | {"serial": None}),
        [AXIS],
    ),
    "axis occupancy": ("axis-aoa", {}, make.axis(resetTime=None), []),
    "frigate without zones": (
        "frigate",
        {},
        make.frigate(entered_zones=[]),
        [at("gate", **OBJECT)],
    ),
    "frigate in another zone": ("frigate", {"zone": ("south",)}, make.frigate(), []),
    "frigate person": ("frigate", {}, make.frigate(label="person"), []),
    "frigate people wanted": (
        "frigate",
        {"labels": ("person",)},
        make.frigate(label="person"),
        USUAL["frigate"],
    ),
    "frigate false positive": ("frigate", {}, make.frigate(false_positive=True), []),
    "frigate parked car": ("frigate", {}, make.frigate(position_changes=0), []),
    "frigate school bus": ("frigate", {}, make.frigate(label="school_bus"), USUAL["frigate"]),
    "frigate update": ("frigate", {}, make.frigate(type="update"), []),
    "frigate snapshot": ("frigate", {}, ("frigate/gate/car/snapshot", b"\xff\xd8"), []),
    "milesight totals": (
        "milesight",
        {"kind": "cumulative", "sensor": "door"},
        make.milesight(time_info={"end_time": AT}),
        [at("door/2/in", total=60), at("door/2/out", total=50)],
    ),
    "milesight trigger": ("milesight", {}, make.milesight(line_periodic_data=None), []),
    "xovis partial record": ("xovis", {}, make.xovis(samples=3, samples_expected=5), []),
    "xovis firmware 4": ("xovis", {}, (make.xovis()[0], XOVIS_4), USUAL["xovis"]),
    "xovis live data": ("xovis", {}, ("x", {"live_data": {}}), []),
    "xovis by serial": (
        "xovis",
        {"sensor": "{logics_data.sensor_info.serial_number}"},
        make.xovis(),
        [at(f"{SERIAL}/4/fw", interval_s=60, count=5)],
    ),
    "sensorthings instant": (
        "sensorthings",
        {"interval_s": 60, "time_is": "end"},
        make.sensorthings(phenomenonTime="2026-03-01T08:01:00Z"),
        [at("52", interval_s=60, count=33)],
    ),
    "sensorthings last millisecond": (
        "sensorthings",
        {},
        make.sensorthings(phenomenonTime=f"{AT}/2026-03-01T08:14:59.999Z"),
        USUAL["sensorthings"],
    ),
    "fiware is utc whatever the bundle": (
        "fiware",
        {"bundle_zone": "Asia/Tokyo"},
        make.fiware(),
        [FIWARE],
    ),
    "fiware ld notification": (
        "fiware",
        {},
        (
            "f",
            {
                "body": {
                    "data": [
                        make.fiware(type=EXPANDED + "TrafficFlowObserved")[1]
                        | {EXPANDED + "intensity": {"type": "Property", "value": 81}},
                        make.fiware(type="AirQualityObserved")[1],
                    ]
                }
            },
        ),
        [FIWARE | {"count": 81}],
    ),
    "fiware units of its own": (
        "fiware",
        {},
        make.fiware(
            averageSpeed={"value": 10, "metadata": {"unitCode": {"value": "MTS"}}},
            occupancy={"value": 7, "unitCode": "P1"},
        ),
        [FIWARE | {"speed_kmh": 36}],
    ),
    "fiware speed in an unknown unit": (
        "fiware",
        {},
        make.fiware(averageSpeed={"value": 10, "unitCode": "FS"}),
        [FIWARE],
    ),
    "fiware id with its time": ("fiware", {}, make.fiware(id=f"loop-4:{AT}"), [FIWARE]),
    "fiware id with another date": (
        "fiware",
        {},
        make.fiware(id="loop_20190301"),
        [FIWARE | {"sensor": "loop_20190301"}],
    ),
    "fiware rate, named by config": (
        "fiware",
        {"kind": "rate", "sensor": "{id}/{laneId}"},
        make.fiware(laneId={"value": 2}),
        [at("loop-4/2", interval_s=300, rate_per_h=80)],
    ),
    "lorawan counter beside its total": (
        "things-stack",
        PERIODS,
        make.things_stack(counterA=3, totalCounterA=90, interval=600),
        [
            at("path/counterA", interval_s=600, count=3) | {"time": EARLIER},
            at("path/totalCounterA", total=90),
        ],
    ),
    "lorawan periodic counter": (
        "things-stack",
        PERIODS,
        make.things_stack(periodic_counter=3),
        [at("path/periodic_counter", interval_s=600, count=3) | {"time": EARLIER}],
    ),
    "lorawan alarm within a period": (
        "things-stack",
        PERIODS,
        make.things_stack(period_in=3, period_count_alarm="alarm"),
        [],
    ),
    "lorawan own time": (
        "things-stack",
        {},
        make.things_stack(total=9, timestamp=AT_S - 600),
        [at("path/total", total=9) | {"time": EARLIER}],
    ),
    "lorawan clock that was never set": (
        "things-stack",
        {},
        make.things_stack(total=9, timestamp=4000),
        [at("path/total", total=9)],
    ),
    "lorawan stored records go first": (
        "things-stack",
        {},
        make.things_stack(total=9, history=[{"total": 7, "timestamp": AT_S - 600}]),
        [at("path/total", total=7) | {"time": EARLIER}, at("path/total", total=9)],
    ),
    "senml housekeeping": ("senml", {}, ("s", [{"n": "a/reboots", "u": "count", "v": 2}]), []),
    "senml tracker's own count": (
        "senml",
        {},
        ("s", [{"bn": "b7/", "n": n, "u": u, "v": 1} for n, u in TRACKER.items()]),
        [fix("b7", 1, 1)],
    ),
    "digitraffic speed": (
        "digitraffic-tms",
        {},
        ("tms-v2/1/5122", {"value": 80, "time": AT_S}),
        [],
    ),
    "lorawan interval ends at reception": (
        "things-stack",
        {"field": ("lane.n",), "interval_s": 600},
        make.things_stack(lane={"n": 0}),
        [at("path", interval_s=600, count=0) | {"time": "2026-03-01T07:50:00Z"}],
    ),
    "lorawan several fields": (
        "chirpstack",
        {"cumulative": ("n_*",), "sensor": "x"},
        make.chirpstack(n_in=1.0, n_out=2, t=3),
        [at("x/n_in", total=1), at("x/n_out", total=2)],
    ),
    "lorawan period of unknown length": ("chirpstack", {}, make.chirpstack(period_in=4), []),
    "senml position with speed": (
        "senml",
        {},
        (
            "s",
            [
                {"bn": "b7/", "n": "lat", "u": "lat", "v": 1},
                {"n": "lon", "u": "lon", "v": 2},
                {"n": "speed", "u": "m/s", "v": 10},
            ],
        ),
        [fix("b7", 1, 2, speed_kmh=36)],
    ),
    "senml rate": (
        "senml",
        {"kind": "rate", "interval_s": 60},
        ("s", [{"n": "a", "u": "1/min", "bv": 2, "v": 3, "t": AT_S}]),
        [at("a", interval_s=60, rate_per_h=300)],
    ),
}

REJECTED = {
    "count misnamed": ("count", ("s", at("a", speed_kmh=9, cnt=4)), "missing_field"),
    "gtfs cut short": ("gtfs-rt", ("g", SAMPLES["gtfs-rt"][1][:-3]), "not_protobuf"),
    "nmea wrong checksum": (
        "nmea",
        ("a", SAMPLES["nmea"][1].replace(b"3748", b"3749")),
        "bad_checksum",
    ),
    "nmea no checksum": ("nmea", ("a", b"$" + RMC.encode()), "bad_checksum"),
    "nmea no latitude": ("nmea", make.nmea(RMC.replace("3748.6000", "")), "bad_field"),
    "nmea week rollover": ("nmea", make.nmea(RMC.replace("010326", "160706")), "wrong_clock"),
    "owntracks encrypted": ("owntracks", make.owntracks(_type="encrypted"), "bad_field"),
    "senml extension": ("senml", ("s", [{"n": "a", "u": "count", "v": 1, "x_": 1}]), "bad_field"),
    "xovis of another kind": ("xovis", ("x", [{"type": "LineCrossing"}]), "missing_field"),
    "lorawan record with no clock": (
        "chirpstack",
        make.chirpstack(history=[{"total": 7, "timestamp": 60}]),
        "wrong_clock",
    ),
    "gzip cut short": ("count", ("s", gzip.compress(b"[]")[:-4]), "bad_compression"),
    "gzip that inflates too far": ("count", ("s", gzip.compress(b" " * 2**24)), "too_large"),
    "period ends before it starts": ("xovis", make.xovis(to=AT_S - 60), "bad_field"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_topic_and_format_are_enough_for_the_usual_message(name):
    topic, payload = SAMPLES[name]
    assert Decoder(name, topic).lines(topic, payload) == USUAL[name]


@pytest.mark.parametrize("name", [n for n in FORMATS if isinstance(SAMPLES[n][1], dict)])
def test_one_bad_item_in_a_batch_does_not_lose_the_good_ones(name):
    topic, payload = SAMPLES[name]
    alone = Decoder(name).decode(topic, payload).readings
    decoded = Decoder(name).decode(topic, [payload, "x?", payload])
    assert decoded.readings == alone * 2 != []
    assert decoded.rejection.cause == "bad_field"


@pytest.mark.parametrize("compress", [gzip.compress, zlib.compress], ids=["gzip", "zlib"])
def test_any_format_may_come_compressed(compress):
    for name, (topic, payload) in SAMPLES.items():
        assert Decoder(name, topic).lines(topic, compress(make.as_bytes(payload))) == USUAL[name]


@pytest.mark.parametrize("claim", VARIED)
def test_variations_are_read(claim):
    name, keys, (topic, payload), expected = VARIED[claim]
    assert Decoder(name, topic, **keys).lines(topic, payload) == expected


@pytest.mark.parametrize("claim", REJECTED)
def test_what_cannot_be_trusted_is_rejected(claim):
    name, message, cause = REJECTED[claim]
    decoded = Decoder(name).decode(*message)
    assert (decoded.readings, decoded.rejection.cause) == ([], cause)


def test_a_gateway_clock_in_1970_rejects_no_dated_fix():
    assert Decoder("nmea", "fleet/#").lines(*make.nmea(RMC), received_s=5.0) == USUAL["nmea"]


def test_gga_is_left_out_where_rmc_comes_in_other_messages():
    decoder = Decoder("nmea")
    decoder.decode(*make.nmea(RMC))
    assert decoder.lines(*make.nmea(GGA.replace("080000", "080001"))) == []


@pytest.mark.parametrize(
    ("topic_filter", "name"),
    [("+/+/nmea", "fleet/bus-2"), ("fleet/#", "bus-2"), ("fleet/bus-2/nmea", "bus-2")],
)
def test_the_wildcards_of_the_topic_name_a_sender(topic_filter, name):
    assert Decoder("nmea", topic_filter).lines(*make.nmea(RMC))[0]["vehicle"] == name
