"""What LoRaWAN network servers share: the values from a device's codec, and when they are from."""

from collections.abc import Iterator
from typing import Any

from kerbwatch.core.readings import MAX_ID_CHARS
from kerbwatch.core.times import DAY_S, MINUTE_S
from kerbwatch.formats import metrics, values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal
from kerbwatch.formats.values import Skipped, Unreadable

MAX_AHEAD_S = 5 * MINUTE_S
MAX_DELAY_S = DAY_S  # A present value dated earlier than this is from a clock that was never set.
MAX_STORED_S = 366 * DAY_S
ASSUMED_INTERVAL_S = 600


def propose(format_name: str, topic: str | None, decoded: dict[str, Any]) -> Proposal:
    fields = [leaf for record in (decoded, *_stored_records(decoded)) for leaf in _leaves(record)]
    numbers = [name for name, value in fields if values.as_float(value) is not None]
    keys, checks = metrics.propose(numbers)
    if not keys:
        held = ", ".join(numbers[:12]) or "none, so the device may need a codec"
        raise Skipped(f"A LoRaWAN message with nothing named like a count. Its numbers: {held}.")
    if "field" in keys:
        keys["interval_s"] = ASSUMED_INTERVAL_S
        checks += ("`interval_s` is a guess. Set it to the devices' reporting interval.",)
    return Proposal(format_name, topic, keys, checks)


def read_uplink(message: DeviceMessage, device_id: Any, decoded: Any, received: Any) -> None:
    if decoded is None:
        raise Skipped("The uplink has no decoded values. Give the device a codec on the server.")
    for record in _stored_records(values.members(decoded, "the decoded payload")):
        with message.item:
            _read_record(message, device_id, record, received, is_stored=True)
    message.item.readings.sort(key=lambda reading: reading.time_s)
    _read_record(message, device_id, decoded, received, is_stored=False)


def _stored_records(decoded: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the older values that a device sends again, in a list and each with its time."""
    items = [item for value in decoded.values() if isinstance(value, list) for item in value]
    values.check_length(len(items))
    return [item for item in items if isinstance(item, dict) and "timestamp" in item]


def _read_record(
    message: DeviceMessage, device_id: Any, record: dict[str, Any], received: Any, is_stored: bool
) -> None:
    source = message.source
    named = source.field + source.cumulative
    is_only_field = len(named) == 1 and not set("*?") & set(named[0])
    fields = dict(_leaves(record))
    with_total = metrics.beside_totals(fields)
    kinds = {name: metrics.kind_of(source, name, name in with_total) for name in fields}
    if not any(kinds.values()):
        raise Skipped(metrics.why_none(source))
    if "period_count_alarm" in record:  # Milesight's alarm gives a period's count so far.
        kinds = {name: kind for name, kind in kinds.items() if kind == "cumulative"}
    time = record.get("timestamp")
    if not _is_credible(message, time, received, MAX_STORED_S if is_stored else MAX_DELAY_S):
        if is_stored:
            raise Unreadable("wrong_clock", "A stored record's `timestamp` can't be right.")
        time = received
    for name, kind in kinds.items():
        if kind:
            with message.item:
                parts = [] if is_only_field else [name]
                sensor = message.sender(device_id, "the device's id", *parts)
                message.measure(kind, sensor, fields[name], "the field", time, usually_end=True)


def _is_credible(message: DeviceMessage, time: Any, received: Any, max_age_s: float) -> bool:
    """Whether a device's own time fits the network's, which is always set."""
    if time is None:
        return False
    try:
        own_s = message.candidates_s(time, "timestamp")[0]
    except Unreadable:
        return False
    received_s = message.candidates_s(received, "time")[0] if received else message.arrival_s()
    return -MAX_AHEAD_S <= received_s - own_s <= max_age_s


def _leaves(decoded: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in decoded.items():
        if len(prefix) + len(name) > MAX_ID_CHARS:
            continue
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            yield prefix + name, value
