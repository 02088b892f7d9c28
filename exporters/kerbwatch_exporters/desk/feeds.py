"""Write open incidents as GeoJSON, as GTFS-Realtime service alerts and as Waze's CIFS."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from xml.etree import ElementTree

import msgspec
from google.transit import gtfs_realtime_pb2 as gtfs

from kerbwatch.buses.plane import distance_m
from kerbwatch.core.times import HOUR_S, parse_time
from kerbwatch_exporters.desk.views import Entry
from kerbwatch_exporters.incidents.alert_state import AlertState, Report
from kerbwatch_exporters.incidents.incident import standing_reports
from kerbwatch_exporters.incidents.wording import kind_of

CIFS_SCHEMA = "https://www.gstatic.com/road-incidents/cifsv2.xsd"
CIFS_LASTS_S = HOUR_S  # Without an end time, Waze would keep an incident for two weeks.
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")

# These are read by passengers and drivers, so they give no vehicle, sensor or advice to operators.
_GTFS = {
    "detour": ("DETOUR", "Buses are on a detour", "Some stops may not be served."),
    "closure": ("SIGNIFICANT_DELAYS", "The road may be blocked", "Expect delays or a detour."),
    "congestion": ("SIGNIFICANT_DELAYS", "Buses are delayed", "Buses are being held up."),
    "service_gap": ("REDUCED_SERVICE", "Long waits", "Buses are further apart than usual."),
}
_GTFS_SEVERITIES = {"minor": "INFO", "major": "WARNING", "critical": "SEVERE"}
_CIFS_JAMS = {
    "minor": "JAM_MODERATE_TRAFFIC",
    "major": "JAM_HEAVY_TRAFFIC",
    "critical": "JAM_STAND_STILL_TRAFFIC",
}
CIFS_KINDS = ("closure", "congestion")
_PROPERTIES = (
    "id",
    "kind",
    "severity",
    "started",
    "opened",
    "summary",
    "subjects",
    "routes",
    "mark",
)


def geojson(entries: Iterable[Entry]) -> bytes:
    """Return an RFC 7946 FeatureCollection. What has no place has a null geometry."""
    features = []
    for entry in entries:
        point = (
            None if entry.lat is None else {"type": "Point", "coordinates": [entry.lon, entry.lat]}
        )
        properties = {name: getattr(entry, name) for name in _PROPERTIES}
        features.append(
            {"type": "Feature", "id": entry.id, "geometry": point, "properties": properties}
        )
    return msgspec.json.encode({"type": "FeatureCollection", "features": features})


def service_alerts(entries: Iterable[Entry], now_s: float) -> bytes:
    """Return a full dataset of those that touch a bus route, as an alert must name an entity."""
    feed = gtfs.FeedMessage()
    feed.header.gtfs_realtime_version = "2.0"
    feed.header.incrementality = gtfs.FeedHeader.FULL_DATASET
    feed.header.timestamp = int(now_s)
    for entry in entries:
        if not entry.routes or entry.kind not in _GTFS:
            continue
        effect, header, description = _GTFS[entry.kind]
        alert = feed.entity.add(id=entry.id).alert
        alert.active_period.add(start=int(max(0, min(parse_time(entry.started, UTC), now_s))))
        for route in entry.routes:
            alert.informed_entity.add(route_id=route)
        alert.cause = gtfs.Alert.UNKNOWN_CAUSE
        alert.effect = getattr(gtfs.Alert, effect)
        alert.severity_level = getattr(gtfs.Alert, _GTFS_SEVERITIES[entry.severity])
        alert.header_text.translation.add(text=header, language="en")
        alert.description_text.translation.add(text=description, language="en")
    return feed.SerializeToString()


def cifs(incidents: Iterable[tuple[Entry, Sequence[AlertState]]], now_s: float) -> bytes:
    """Return those of `CIFS_KINDS` that have a placed and named sensor, as CIFS needs a street."""
    root = ElementTree.Element("incidents", timestamp=_cifs_time(now_s))
    root.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    root.set("xsi:noNamespaceSchemaLocation", CIFS_SCHEMA)
    for entry, alerts in incidents:
        if fields := _cifs_fields(entry, alerts, now_s):
            element = ElementTree.SubElement(root, "incident", id=entry.id)
            for tag, text in fields.items():
                ElementTree.SubElement(element, tag).text = _NOT_XML.sub("\ufffd", text)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _cifs_fields(entry: Entry, alerts: Sequence[AlertState], now_s: float) -> dict[str, str]:
    named = [(a, r) for a, r in standing_reports(alerts) if a.place and len(_street(r)) > 1]
    named = [pair for pair in named if kind_of(pair[1]) == entry.kind] or named
    if not named:
        return {}
    # A straight line between two streets would cross others, so only one street is drawn.
    names = [_street(report) for _, report in named]
    street = max(names, key=names.count)
    line = _in_line({alert.place for alert, report in named if _street(report) == street})
    if entry.kind == "congestion":
        kind, subtype, words = "JAM", _CIFS_JAMS[entry.severity], "Slow traffic"
    elif entry.mark == "real" and len(line) > 1:  # This one reroutes drivers.
        kind, subtype, words = "ROAD_CLOSED", "ROAD_CLOSED_HAZARD", "Road closed"
    else:
        kind, subtype, words = "HAZARD", "HAZARD_ON_ROAD", "The road may be blocked"
    return {
        "creationtime": _cifs_time(min(parse_time(entry.opened, UTC), now_s)),
        "type": kind,
        "subtype": subtype,
        "description": words,
        "street": street,
        # The schema asks for two points at least.
        "polyline": " ".join(
            f"{lat:.6f} {lon:.6f}" for lat, lon in (line * 2)[: max(2, len(line))]
        ),
        "direction": "BOTH_DIRECTIONS",
        "starttime": _cifs_time(min(parse_time(entry.started, UTC), now_s)),
        "endtime": _cifs_time(now_s + CIFS_LASTS_S),
    }


def _street(report: Report) -> str:
    return (report.kind == "queue" and report.road) or report.name.strip()


def _in_line(places: set[tuple[float, ...]]) -> list[tuple[float, ...]]:
    """Order places from one end of their street to the other."""
    ordered = sorted(places)
    end = max(ordered, key=lambda place: distance_m(*place, *ordered[0]))
    return sorted(ordered, key=lambda place: distance_m(*place, *end))


def _cifs_time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")
