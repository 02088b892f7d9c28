"""FIWARE TrafficFlowObserved and its kin: NGSI v2 or LD, plain or normalized, bare or notified."""

import re
from datetime import UTC, datetime
from typing import Any

from msgspec import structs

from kerbwatch.core.readings import Count, Rate
from kerbwatch.core.times import DAY_S
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage, Period, flow
from kerbwatch.formats.paths import Scope
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, optional_number

_TYPES = ("TrafficFlowObserved", "ItemFlowObserved", "CrowdFlowObserved")
_SPEED_UNITS = {"KMH": "km/h", "MTS": "m/s", "HM": "mph", "KNT": "knots"}  # By UN/CEFACT code.
_PERCENT = "P1"
_DATE_AT_END = re.compile(
    r"[_:-](20\d\d)-?(\d\d)-?(\d\d)([T_ -]?\d\d:?\d\d(:?\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?)?$"
)
_SAME_TIME_S = 7 * DAY_S


def recognise(sample: Sample) -> Proposal | None:
    body = sample.at("body") or sample.at()
    entities = values.one_or_many(body["data"]) if "data" in body else sample.items
    flows = [each for each in entities if isinstance(each, dict) and "id" in each]
    if not any(
        name in str(values.first(each, "type", "@type")) for each in flows for name in _TYPES
    ):
        return None
    check = (
        "`intensity` is taken as a count in the period, as the schema says. Some cities send "
        "vehicles per hour: then set `kind: rate`."
    )
    return Proposal("fiware", checks=(check,))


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


def _unit_code(attribute: Any) -> str | None:
    """Return an attribute's unit, which LD has beside the value and v2 under `metadata`."""
    if not isinstance(attribute, dict):
        return None
    code = attribute.get("unitCode") or values.optional_members(attribute, "metadata").get(
        "unitCode"
    )
    return None if code is None else str(_plain(code)).upper()


def _count(message: DeviceMessage, expanded: dict[str, Any]) -> Count | Rate:
    wrapped = {_short(name): attribute for name, attribute in expanded.items()}
    entity = {name: _plain(attribute) for name, attribute in wrapped.items()}
    types = values.one_or_many(entity.get("type", _TYPES[0]))
    if not any(_short(str(name)) in _TYPES for name in types):
        raise Skipped(f"The entity's type is none of: {', '.join(_TYPES)}.")
    entity_id = values.identifier(entity.get("id"), "id")
    amount = values.first(entity, "intensity", "peopleCount")
    if amount is None:
        raise Skipped("`intensity` is absent or null, which is missing data and not zero.")
    period = _period(message, message.name(entity_id, "id"), entity, wrapped.get("intensity"))
    scope = Scope(message.levels, (entity,))
    sensor = message.sender(_undated(entity_id, period[0]), "id", scope=scope)
    reading = flow(
        message.source.kind or "interval", sensor, values.number(amount, "intensity"), period
    )
    if isinstance(reading, Rate):
        return reading
    scale = 1 if _unit_code(wrapped.get("occupancy")) == _PERCENT else 100
    occupancy_pct = optional_number(entity.get("occupancy"), "occupancy", scale)
    return structs.replace(reading, occupancy_pct=occupancy_pct, speed_kmh=_speed_kmh(wrapped))


def _undated(entity_id: str, observed_s: float) -> str:
    """Drop the observation's own date from an id, or each would seem to be a new sensor."""
    if not (found := _DATE_AT_END.search(entity_id)) or not found.start():
        return entity_id
    try:
        day = datetime(int(found[1]), int(found[2]), int(found[3]), tzinfo=UTC)
    except ValueError:
        return entity_id
    is_own = abs(day.timestamp() - observed_s) <= _SAME_TIME_S
    return entity_id[: found.start()] if is_own else entity_id


def _speed_kmh(wrapped: dict[str, Any]) -> float | None:
    """Return the mean speed, or None if there is none in a known unit."""
    attribute = values.first(wrapped, "averageVehicleSpeed", "averageSpeed")
    unit = _SPEED_UNITS.get(_unit_code(attribute) or "KMH")
    if unit is None:
        return None
    return optional_number(_plain(attribute), "averageVehicleSpeed", values.KMH_PER[unit])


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
