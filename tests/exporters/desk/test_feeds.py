"""The feeds against the rules of their specifications, and the labels against their reader."""

import json
import re
from datetime import datetime
from xml.etree import ElementTree

import pytest
from google.transit import gtfs_realtime_pb2 as gtfs

from kerbwatch_exporters.evaluate.label_columns import LabelOptions
from kerbwatch_exporters.evaluate.labels import Names, read_labels
from kerbwatch_exporters.history.options import ReadOptions
from tests.support.events import NOON_S, episode

STREET = "Quay <St> & \x07Co"
CIFS_SUBTYPES = {  # Of those that the schema lists for each type.
    "ROAD_CLOSED": {"ROAD_CLOSED_HAZARD", "ROAD_CLOSED_CONSTRUCTION", "ROAD_CLOSED_EVENT"},
    "HAZARD": {"HAZARD_ON_ROAD"},
    "JAM": {f"JAM_{word}_TRAFFIC" for word in ("LIGHT", "MODERATE", "HEAVY", "STAND_STILL")},
}


@pytest.fixture
def town(desk):
    """Its incidents, by their first subject."""
    desk.hear(
        *(
            e
            for n in (0, 2, 1)
            for e in episode(f"=loop-{n}", 200 * n, name=STREET, at_s=NOON_S + n)
        ),
        *episode("bus-1", 100, kind="bus_delay", route="7", at_s=NOON_S + 9),
        *episode("bus-2", 9000, kind="bus_off_route", route="9"),
        *episode("head", 20_000, kind="queue", road="M1 north"),
        *episode("nowhere", None, kind="sensor_fault"),
        *episode("false", 30_000, name="Mill Road"),
        *episode("over", 40_000, name="Ford Lane", minutes=1),
    )
    incidents = {incident["subjects"][0]: incident for incident in desk.get("/api/search")}
    desk.act(incidents["false"], "mark", mark="false")
    return incidents


def test_geojson_follows_rfc_7946(desk, town):
    response = desk.client.get("/feeds/incidents.geojson")
    collection = json.loads(response.data)
    assert (response.mimetype, collection["type"]) == ("application/geo+json", "FeatureCollection")
    features = {feature["id"]: feature for feature in collection["features"]}
    assert features.keys() == {town[name]["id"] for name in ("=loop-0", "bus-2", "head", "nowhere")}
    assert all(f.keys() == {"type", "id", "geometry", "properties"} for f in features.values())
    assert features[town["nowhere"]["id"]]["geometry"] is None
    closure = town["=loop-0"]
    point = {"type": "Point", "coordinates": [closure["lon"], closure["lat"]]}
    assert features[closure["id"]]["geometry"] == point


def test_service_alerts_have_what_the_gtfs_realtime_reference_requires(desk, town):
    feed = gtfs.FeedMessage.FromString(desk.get("/feeds/gtfs-rt.pb"))
    header = feed.header
    assert feed.IsInitialized() and header.HasField("incrementality")
    assert (header.gtfs_realtime_version, header.timestamp) == ("2.0", int(desk.now_s))
    assert {
        entity.id: ([named.route_id for named in entity.alert.informed_entity], entity.alert.effect)
        for entity in feed.entity
    } == {
        town["=loop-0"]["id"]: (["7"], gtfs.Alert.SIGNIFICANT_DELAYS),
        town["bus-2"]["id"]: (["9"], gtfs.Alert.DETOUR),
    }
    for alert in (entity.alert for entity in feed.entity):
        assert alert.header_text.translation[0].text and alert.description_text.translation[0].text
        assert [period.start for period in alert.active_period] == [NOON_S - 300]


def cifs(desk):
    """Return each incident's elements by its id, once they have passed the schema's rules."""
    root = ElementTree.fromstring(desk.get("/feeds/cifs.xml"))
    assert root.tag == "incidents" and all(element.tag == "incident" for element in root)
    incidents = {e.get("id"): {child.tag: child.text for child in e} for e in root}
    for fields in incidents.values():
        assert fields["subtype"] in CIFS_SUBTYPES[fields["type"]]
        assert fields["description"] and len(fields["street"]) >= 2
        assert fields["direction"] in ("ONE_DIRECTION", "BOTH_DIRECTIONS")
        assert re.fullmatch(r"(-?\d+\.\d{6} -?\d+\.\d{6} ){2,}", fields["polyline"] + " ")
        start, end = (datetime.fromisoformat(fields[tag]) for tag in ("starttime", "endtime"))
        assert start.tzinfo and start.timestamp() <= desk.now_s < end.timestamp()
    return incidents


def test_cifs_closes_a_road_only_once_an_operator_has_marked_it_real(desk, town):
    closure, queue = town["=loop-0"]["id"], town["head"]["id"]
    assert {i: (fields["type"], fields["street"]) for i, fields in cifs(desk).items()} == {
        closure: ("HAZARD", "Quay <St> & \ufffdCo"),
        queue: ("JAM", "M1 north"),
    }
    desk.act(town["=loop-0"], "mark", mark="real")
    fields = cifs(desk)[closure]
    lons = [float(number) for number in fields["polyline"].split()[1::2]]
    assert fields["type"] == "ROAD_CLOSED" and len(lons) == 3
    assert lons in (sorted(lons), sorted(lons, reverse=True))


def test_marks_export_as_labels_that_the_workstation_reads(desk, town, tmp_path):
    for name in "=loop-0", "over", "nowhere":
        desk.act(town[name], "mark", mark="real")
    names = ["=loop-0", "=loop-1", "=loop-2", "over", "false", "bus-1"]

    def read(which):
        (tmp_path / which).write_bytes(desk.get(f"/api/labels/{which}"))
        labels = read_labels(
            tmp_path / which, Names(names), ReadOptions(timezone="Asia/Tokyo"), LabelOptions()
        )
        return labels.rows.set_index("subject")

    sensors = read("sensors.csv")
    assert sensors.anomalous.to_dict() == {name: name != "false" for name in names[:5]}
    assert tuple(sensors.loc["over", ["start_s", "end_s"]]) == (NOON_S - 300, NOON_S + 60)
    assert "\n=" not in (tmp_path / "sensors.csv").read_text()
    assert list(read("vehicles.csv").index) == ["bus-1"]
