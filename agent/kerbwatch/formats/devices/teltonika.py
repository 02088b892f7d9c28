"""Teltonika trackers' Codec JSON. Only the topic says which tracker it is."""

import re
from typing import Any

from kerbwatch.core.readings import Fix
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, number, optional_number

_IMEI = re.compile(r"\d{15,16}")


def recognise(sample: Sample) -> Proposal | None:
    reported = sample.at("state").get("reported")
    is_tracker = any(isinstance(r, dict) and "latlng" in r for r in values.one_or_many(reported))
    return Proposal("teltonika") if is_tracker else None


def read(message: DeviceMessage) -> None:
    if message.levels[-1] == "commands":
        raise Skipped("This is a command to the tracker.")
    imei = next(filter(_IMEI.fullmatch, message.levels), None)
    for item in message.batch():
        with message.item:
            if "RSP" in values.members(item):
                raise Skipped("This is the tracker's answer to a command.")
            for record in values.one_or_many(
                values.members(item.get("state"), "state").get("reported")
            ):
                with message.item:
                    message.add(_fix(message, imei, values.members(record, "state.reported")))


def _fix(message: DeviceMessage, imei: str | None, record: dict[str, Any]) -> Fix:
    place = record.get("latlng")
    if place is None or optional_number(record.get("sat"), "sat") == 0:
        raise Skipped("The tracker has no fix, so any position is its last known one.")
    if not isinstance(place, str) or place.count(",") != 1:
        raise values.bad_field("latlng", place, "latitude and longitude, with a comma between")
    lat, lon = (number(part, "latlng") for part in place.split(","))
    if lat == lon == 0:
        raise Skipped("The tracker has no fix.")
    vehicle = message.sender(imei, "the IMEI")
    time_s = message.instant_s(record.get("ts"), "ts", vehicle)
    return Fix(vehicle, time_s, lat, lon, optional_number(record.get("sp"), "sp"))
