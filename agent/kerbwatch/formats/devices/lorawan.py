"""What LoRaWAN network servers share: the values from a device's codec, dated by reception."""

from collections.abc import Iterator
from typing import Any

from kerbwatch.core.readings import MAX_ID_CHARS
from kerbwatch.formats import metrics, values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.values import Skipped


def read_uplink(message: DeviceMessage, device_id: Any, decoded: Any, received: Any) -> None:
    if decoded is None:
        raise Skipped("The uplink has no decoded values. Give the device a codec on the server.")
    source = message.source
    named = source.field + source.cumulative
    is_only_field = len(named) == 1 and not set("*?") & set(named[0])
    fields = _leaves(values.members(decoded, "the decoded payload"))
    chosen = [(n, v, kind) for n, v in fields if (kind := metrics.kind_of(source, n))]
    if not chosen:
        raise Skipped(metrics.why_none(source))
    for name, value, kind in chosen:
        with message.item:
            sensor = message.sender(
                device_id, "the device's id", *([] if is_only_field else [name])
            )
            message.measure(kind, sensor, value, "the field", received, usually_end=True)


def _leaves(decoded: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in decoded.items():
        if len(prefix) + len(name) > MAX_ID_CHARS:
            continue
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            yield prefix + name, value
