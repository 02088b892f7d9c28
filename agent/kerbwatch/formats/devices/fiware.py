"""FIWARE TrafficFlowObserved and its kin: NGSI v2 or LD, plain or normalized, bare or notified."""

from typing import Any

from kerbwatch.core.readings import Count
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage, Period
from kerbwatch.formats.values import Skipped, optional_number

_TYPES = ("TrafficFlowObserved", "ItemFlowObserved", "CrowdFlowObserved")


def read(message: DeviceMessage) -> None:
    for item in message.batch():
        with message.item:
            body = values.optional_members(values.members(item), "body") or item
            for entity in values.one_or_many(body.get("data", body)):
                with message.item:
                    message.add(_count(message, values.members(entity, "data")))


def _short(name: str) -> str:
    """Return a name without the URI that JSON-LD may have expanded it to."""
    return name.rpartition("/")[2].rpartition("#")[2].removeprefix("@")


def _plain(attribute: Any) -> Any:
    for wrapper in ("value", "@value"):
        if isinstance(attribute, dict) and wrapper in attribute:
            attribute = attribute[wrapper]
    return attribute


def _count(message: DeviceMessage, wrapped: dict[str, Any]) -> Count:
    entity = {_short(name): _plain(attribute) for name, attribute in wrapped.items()}
    types = values.one_or_many(entity.get("type", _TYPES[0]))
    if not any(_short(str(name)) in _TYPES for name in types):
        raise Skipped(f"The entity's type is none of: {', '.join(_TYPES)}.")
    sensor = message.name(entity.get("id"), "id")
    count = values.first(entity, "intensity", "peopleCount")
    if count is None:
        raise Skipped("`intensity` is absent or null, which is missing data and not zero.")
    start_s, interval_s = _period(message, sensor, entity, wrapped.get("intensity"))
    speed = values.first(entity, "averageVehicleSpeed", "averageSpeed")
    return Count(
        sensor,
        start_s,
        values.number(count, "intensity"),
        interval_s,
        optional_number(entity.get("occupancy"), "occupancy", scale=100),
        optional_number(speed, "averageVehicleSpeed"),
    )


def _period(message: DeviceMessage, sensor: str, entity: dict[str, Any], intensity: Any) -> Period:
    start, end = entity.get("dateObservedFrom"), entity.get("dateObservedTo")
    if start and end:
        return message.period_between(start, end, "dateObservedFrom` to `dateObservedTo", sensor)
    observed = entity.get("dateObserved") or start
    if observed is None and isinstance(intensity, dict):
        observed = intensity.get("observedAt")
    if observed is None:
        raise values.bad_field("dateObserved", None, "a time, or two with / between")
    start, _, end = str(observed).partition("/")
    if end:
        return message.period_between(start, end, "dateObserved", sensor)
    return message.period(start, "dateObserved", sensor)
