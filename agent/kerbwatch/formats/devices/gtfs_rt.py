"""GTFS-Realtime VehiclePositions: a whole fleet or one vehicle, as protobuf or as its JSON."""

from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError
from google.transit.gtfs_realtime_pb2 import FeedMessage

from kerbwatch.core.readings import Fix
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, Unreadable, number, optional_label


def recognise(sample: Sample) -> Proposal | None:
    if sample.items and "entity" not in sample.at():
        return None
    feed = _parse(sample.payload)
    if not feed.header.gtfs_realtime_version and not sample.items:
        return None
    if not any(entity.vehicle.HasField("position") for entity in feed.entity):
        raise Skipped("GTFS-Realtime, but with no vehicle positions.")
    is_digitransit = "/gtfsrt/vp/" in f"/{sample.topic}"
    return Proposal("gtfs-rt", sample.filter_after("vp", 1, "#") if is_digitransit else None)


def read(message: DeviceMessage) -> None:
    feed = _parse(message.payload)
    values.check_length(len(feed.entity))
    for entity in feed.entity:
        with message.item:
            message.add(_fix(message, entity, feed.header.timestamp))


def _parse(payload: bytes) -> Any:
    feed = FeedMessage()
    try:
        if payload.startswith(b"{"):
            json_format.ParseDict(values.parse_json(payload), feed, ignore_unknown_fields=True)
        else:
            feed.ParseFromString(payload)
    except (DecodeError, json_format.ParseError, ValueError, TypeError):
        feed.Clear()
    if not feed.HasField("header") and not feed.entity:
        raise Unreadable("not_protobuf", "The payload is not a whole GTFS-Realtime FeedMessage.")
    return feed


def _fix(message: DeviceMessage, entity: Any, header_time_s: int) -> Fix:
    report = entity.vehicle
    position, trip = report.position, report.trip
    if entity.is_deleted or not (position.HasField("latitude") and position.HasField("longitude")):
        raise Skipped("The entity holds no vehicle position.")
    vehicle = message.name(report.vehicle.id or report.vehicle.label or entity.id, "vehicle.id")
    speed_m_per_s = position.speed if position.HasField("speed") else None
    speed_kmh = values.optional_number(speed_m_per_s, "speed", values.KMH_PER["m/s"])
    return Fix(
        vehicle,
        message.instant_or_arrival_s(
            report.timestamp or header_time_s or None, "timestamp", vehicle
        ),
        # These are 32-bit floats, whose further digits are noise.
        round(number(position.latitude, "latitude"), 6),
        round(number(position.longitude, "longitude"), 6),
        speed_kmh and round(speed_kmh, 5),
        optional_label(trip.route_id, "route_id"),
        str(trip.direction_id) if trip.HasField("direction_id") else None,
        optional_label(trip.trip_id, "trip_id"),
    )
