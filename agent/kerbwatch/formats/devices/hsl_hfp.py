"""Helsinki's High-Frequency Positioning: a vehicle's position, about once a second."""

from typing import Any

from kerbwatch.core.readings import Fix
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, optional_label, optional_number


def recognise(sample: Sample) -> Proposal | None:
    if not any({"veh", "tst"} <= sample.at(event).keys() for event in sample.at()):
        return None
    below = sample.topic.partition("hfp/v2/journey/")[2].split("/")
    if below[3:] and "hfp" in sample.levels:
        return Proposal("hsl-hfp", sample.filter_after("hfp", 2, "ongoing", "vp", below[2], "#"))
    return Proposal("hsl-hfp")


def read(message: DeviceMessage) -> None:
    if "upcoming" in message.levels_after("hfp")[:3]:
        raise Skipped("An `upcoming` message repeats a vehicle under its next journey.")
    for item in message.batch():
        with message.item:
            event = values.optional_members(values.members(item), "VP")
            if not event:
                raise Skipped("The event is not a vehicle position (`VP`).")
            message.add(_fix(message, event))


def _fix(message: DeviceMessage, event: dict[str, Any]) -> Fix:
    lat, lon = optional_number(event.get("lat"), "lat"), optional_number(event.get("long"), "long")
    if lat is None or lon is None:
        raise Skipped("The vehicle has no position.")
    vehicle = message.name(_vehicle_id(message, event), "the vehicle")
    route, direction, day, start = (
        optional_label(event.get(key), key) for key in ("route", "dir", "oday", "start")
    )
    trip = f"{day}/{route}/{direction}/{start}" if route and start else None
    return Fix(
        vehicle,
        message.instant_s(values.first(event, "tst", "tsi"), "tst", vehicle),
        lat,
        lon,
        optional_number(event.get("spd"), "spd", values.KMH_PER["m/s"]),
        route,
        direction,
        optional_label(trip, "start"),
    )


def _vehicle_id(message: DeviceMessage, event: dict[str, Any]) -> str:
    """Prefer the topic's operator, which owns the vehicle; the payload's may be a contractor."""
    numbers = message.levels_after("hfp")[5:7]
    if len(numbers) == 2 and all(number.isdecimal() for number in numbers):
        return "/".join(numbers)
    operator, number = (values.identifier(event.get(key), key) for key in ("oper", "veh"))
    return f"{operator:0>4}/{number:0>5}"
