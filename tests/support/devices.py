"""Build messages as each kind of device sends them, and decode them with one source."""

import json
import struct
from functools import reduce
from operator import xor
from zoneinfo import ZoneInfo

from google.transit import gtfs_realtime_pb2

from kerbwatch.commands.decode import as_json
from kerbwatch.config.keys import load_config
from kerbwatch.core.readings import Presence
from kerbwatch.core.times import format_utc
from kerbwatch.formats.router import Router
from kerbwatch.formats.source import Source

AT_S, AT = 1_772_352_000, "2026-03-01T08:00:00Z"
IMEI, SERIAL, PLATE, PERSON = "350000000000017", "ACCC8E0000A7", "KW77XYZ", "Alex Example"


def as_bytes(payload):
    return payload if isinstance(payload, bytes) else json.dumps(payload).encode()


def router_of(folder, sources_yaml):
    """Return the router of a config that has this `sources` block."""
    path = folder / "config.yaml"
    brokers = "local: {url: 'mqtt://a'}\nupstream: {url: 'mqtt://b'}"
    path.write_text(f"gateway: g\nstate_dir: s\n{brokers}\n{sources_yaml}", "utf-8")
    return Router(load_config(path).sources, ZoneInfo("UTC"))


class Decoder:
    def __init__(self, format, topic="#", bundle_zone="UTC", **keys):
        self.sources = [Source(topic=topic, format=format, **keys)]
        self.zone = ZoneInfo(bundle_zone)
        self.router = Router(self.sources, self.zone)
        self._saved = None

    def decode(self, topic, payload, received_s=AT_S):
        return self.router.decode(topic, as_bytes(payload), received_s)

    def lines(self, topic, payload, received_s=AT_S):
        """Return a sound message's readings as `decode --all-fields` prints them, less nulls."""
        decoded = self.decode(topic, payload, received_s)
        assert decoded.rejection is None, decoded.rejection
        lines = [as_json(r, True) for r in decoded.readings if not isinstance(r, Presence)]
        return [{key: value for key, value in line.items() if value is not None} for line in lines]

    def restart(self):
        self._saved = self.router.changed_state() or self._saved
        self.router = Router(self.sources, self.zone)
        if self._saved:
            self.router.restore(self._saved)


def hfp(when="ongoing", **changes):
    event = {"tst": AT, "lat": 60.2, "long": 24.9, "spd": 10, "route": "1055", "dir": "1"}
    event |= {"oper": 6, "veh": 31, "oday": "2026-03-01", "start": "09:50"}
    return f"/hfp/v2/journey/{when}/vp/bus/0022/00031/1055/1/Kamppi", {"VP": event | changes}


def gtfs(*vehicles, header_s=AT_S + 5):
    feed = gtfs_realtime_pb2.FeedMessage(header={"gtfs_realtime_version": "2.0"})
    feed.header.timestamp = header_s
    for number, vehicle in enumerate(vehicles):
        feed.entity.add(id=f"e{number}", vehicle=vehicle)
    return "gtfsrt/vp", feed.SerializeToString()


def gtfs_vehicle(**changes):
    return {
        "vehicle": {"id": "41", "license_plate": PLATE},
        "position": {"latitude": 61.5, "longitude": 23.75, "speed": 5},
        "trip": {"route_id": "3", "direction_id": 0, "trip_id": "t9"},
        "timestamp": AT_S,
    } | changes


def nmea(*bodies):
    lines = [f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies]
    return "fleet/bus-2/nmea", "".join(lines).encode()


RMC = "GNRMC,080000.00,A,3748.6000,S,14457.6000,E,10.0,45.0,010326,,,A"
GGA = "GPGGA,080000.00,3748.6000,S,14457.6000,E,1,08,1.0,30.0,M,0.0,M,,"


def owntracks(**changes):
    location = {"_type": "location", "lat": 51.5, "lon": -0.1, "tst": AT_S, "vel": 22}
    return "owntracks/depot/bus-2", location | {"poi": PERSON} | changes


def teltonika(**changes):
    record = {"ts": AT_S * 1000, "latlng": "54.7,25.3", "sat": 9, "sp": 31, "11": 8937000}
    return f"{IMEI}/data", {"state": {"reported": record | changes}}


def axis(time_s=AT_S, total=12, **changes):
    data = {"resetTime": "2026-01-01T00:00:00Z", "total": str(total), "totalCar": "7"}
    data |= {"totalBus": "1", "totalHuman": "4"}
    event = "CameraApplicationPlatform/ObjectAnalytics/Device1Scenario3"
    payload = {"topic": f"axis:{event}", "timestamp": round(time_s * 1000), "serial": SERIAL}
    return f"axis/{SERIAL}/event/{event}", payload | {"message": {"data": data | changes}}


def frigate(time_s=AT_S, type="end", **changes):
    tracked = {"id": f"{time_s}-ab", "camera": "gate", "label": "car", "start_time": time_s}
    tracked |= {"entered_zones": ["north"], "false_positive": False}
    tracked |= {"sub_label": [PERSON, 0.9], "recognized_license_plate": [PLATE, 0.9]}
    return "frigate/events", {"type": type, "before": tracked, "after": tracked | changes}


def milesight(**changes):
    return "counters/door", {
        "device_info": {"device_sn": SERIAL},
        "network_info": {"imei": IMEI},
        "line_periodic_data": [{"line": 2, "in": 6, "out": "1"}],
        "line_total_data": [{"line": 2, "total": {"in_counted": 60, "out_counted": 50}}],
        "time_info": {
            "start_time": "2026-03-01T09:00:00+01:00",
            "end_time": "2026-03-01T08:05:00Z",
        },
    } | changes


def xovis(**changes):
    counts = [{"name": "fw", "value": 5}, {"name": "fw-male", "value": 2}]
    record = {"from": AT_S, "to": AT_S + 60, "counts": counts} | changes
    logics = {"sensor_info": {"serial_number": SERIAL}, "logics": [{"id": 4, "records": [record]}]}
    return "xovis/bridge/logics", {"logics_data": logics}


def sensorthings(time_s=AT_S, result=33, **changes):
    period = f"{format_utc(time_s)}/{format_utc(time_s + 899)}"
    return "v1.1/Datastreams(52)/Observations", {
        "phenomenonTime": period,
        "result": result,
    } | changes


def fiware(**changes):
    entity = {"id": "loop-4", "type": "TrafficFlowObserved", "intensity": 80, "occupancy": 0.07}
    return "city/flow", entity | {"dateObserved": "2026-03-01T08:00/2026-03-01T08:05"} | changes


def chirpstack(**decoded):
    event = {"time": "2026-03-01T08:00:00.000000400+00:00", "deviceInfo": {"devEui": SERIAL}}
    return f"application/7/device/{SERIAL.lower()}/event/up", event | {"object": decoded}


def things_stack(**decoded):
    uplink = {"received_at": AT, "decoded_payload": decoded}
    return "v3/a/devices/path/up", {
        "end_device_ids": {"device_id": "path"},
        "uplink_message": uplink,
    }


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _protobuf_field(number, value):
    if isinstance(value, float):
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    content = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def sparkplug_metrics(*metrics):
    """Encode the metrics of a payload, or the members of a template."""
    numbers = {"name": 1, "alias": 2, "ms": 3, "type": 4, "historical": 5, "null": 7, "int": 10}
    numbers |= {"long": 11, "double": 13, "bool": 14, "text": 15, "template": 18}
    encoded = (b"".join(_protobuf_field(numbers[k], v) for k, v in m.items()) for m in metrics)
    return b"".join(_protobuf_field(2, content) for content in encoded)


def sparkplug(event, *metrics, node="cab", time_s=AT_S):
    """Encode by the specification's field numbers, independently of the decoder's schema."""
    payload = _protobuf_field(1, round(time_s * 1000)) + sparkplug_metrics(*metrics)
    return f"spBv1.0/city/{event}/{node}" + ("/io" if event.startswith("D") else ""), payload


SAMPLES = {  # A message of each format that gives a reading with no key but `topic` and `format`.
    "count": ("sensors/a", {"sensor": "a", "time": AT, "count": 4, "speed_kmh": 50}),
    "position": ("buses/b", {"vehicle": "b", "time": AT, "lat": 1.5, "lon": 2.5, "route": "7"}),
    "rain": ("rain", {"time": AT, "rain_mm_per_h": 0.4}),
    "json": ("loops/a", {"sensor": "a", "time": AT, "state": "on"}),
    "hsl-hfp": hfp(),
    "gtfs-rt": gtfs(gtfs_vehicle()),
    "nmea": nmea(GGA, RMC),
    "owntracks": owntracks(),
    "teltonika": teltonika(),
    "axis-aoa": axis(),
    "frigate": frigate(),
    "milesight": milesight(),
    "xovis": xovis(),
    "sensorthings": sensorthings(),
    "fiware": fiware(),
    "digitraffic-tms": ("tms-v2/20002/5119", {"value": 240, "time": AT_S + 300}),
    "chirpstack": chirpstack(total_in=9, frame_counter=3, battery=80),
    "things-stack": things_stack(counter_a=9),
    "senml": ("senml/x", [{"bn": "l/", "bt": AT_S, "n": "1", "u": "count", "v": 3}]),
    "sparkplug-b": sparkplug("DBIRTH", {"name": "Lane1/Total", "alias": 1, "type": 8, "long": 70}),
}
