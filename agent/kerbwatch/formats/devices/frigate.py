"""Frigate's tracked objects. Plates, faces and names are in the payload, and are never read."""

from typing import Any

from kerbwatch.core.readings import Sighting
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped

VEHICLES = ("car", "bus", "truck", "motorcycle", "school_bus", "garbage_truck")


def recognise(sample: Sample) -> Proposal | None:
    if sample.levels[-1] == "events" and {"camera", "label"} <= sample.at("after").keys():
        check = "Vehicles are counted, in every zone. Choose others with `labels` and `zone`."
        return Proposal("frigate", sample.topic, checks=(check,))
    if "frigate" in sample.levels[:-1]:
        raise Skipped("Of Frigate's topics, only `events` gives counts.")
    return None


def read(message: DeviceMessage) -> None:
    if message.levels[-1] == "available":
        _read_availability(message)
    if message.levels[-1] != "events":
        raise Skipped("Objects are counted from the `events` topic alone.")
    for item in message.batch():
        with message.item:
            if values.members(item).get("type") != "end":
                raise Skipped("An object is counted once, at its `end` message.")
            _read_object(message, values.members(item.get("after"), "after"))


def _read_availability(message: DeviceMessage) -> None:
    state = message.payload.strip(b'" \r\n').lower()
    if state in (b"online", b"offline", b"stopped"):
        message.announce(state == b"online", _instance(message))
        raise Skipped(f"Frigate is {state.decode()}, and so are its cameras.")


def _instance(message: DeviceMessage) -> str:
    return "/".join(message.levels[:-1])


def _read_object(message: DeviceMessage, tracked: dict[str, Any]) -> None:
    source = message.source
    if tracked.get("label") not in (source.labels or VEHICLES) or tracked.get("false_positive"):
        raise Skipped("The object is a false positive, or is none of the source's `labels`.")
    if tracked.get("position_changes") == 0:
        raise Skipped("The object never moved, so it is parked and was only detected again.")
    entered = values.one_or_many(tracked.get("entered_zones") or [])
    zones = dict.fromkeys(values.identifier(zone, "entered_zones") for zone in entered)
    places = [[zone] for zone in zones if not source.zone or zone in source.zone]
    if source.zone and not places:
        raise Skipped("The object did not enter the source's `zone`.")
    camera = values.identifier(tracked.get("camera"), "camera")
    object_id = values.identifier(tracked.get("id"), "id")
    for place in places or [[]]:
        sensor = message.sender(camera, "camera", *place)
        time_s = message.instant_s(tracked.get("start_time"), "start_time", sensor)
        message.channel.memory.attach(sensor, _instance(message))
        message.add(Sighting(sensor, time_s, object_id))
