"""OwnTracks location messages, from a phone or tablet on board."""

from typing import Any

from kerbwatch.core.readings import Fix
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, Unreadable, number


def recognise(sample: Sample) -> Proposal | None:
    if "_type" in sample.at() and "owntracks" in sample.levels[:-2]:
        return Proposal("owntracks", sample.filter_after("owntracks", 0, "+", "+"))
    if sample.at().get("_type") != "location":
        return None
    prefix = sample.levels[:-2]
    return Proposal("owntracks", "/".join([*prefix, "+", "+"]) if prefix else None)


def read(message: DeviceMessage) -> None:
    user_and_device = message.levels_after("owntracks") or message.levels[-2:]
    if len(user_and_device) > 2:
        raise Skipped("Locations come on owntracks/USER/DEVICE, and this is a subtopic.")
    if not message.payload:
        raise Skipped("An empty message clears a retained location.")
    for item in message.batch():
        with message.item:
            message.add(_fix(message, "/".join(user_and_device), values.members(item)))


def _fix(message: DeviceMessage, device_id: str, item: dict[str, Any]) -> Fix:
    if item.get("_type") == "encrypted":
        raise Unreadable("bad_field", "The payload is encrypted. Use TLS, and no encryption key.")
    if item.get("_type") != "location":
        raise Skipped("`_type` is not `location`.")
    if item.get("t") == "p":
        raise Skipped("A ping repeats an old position under the present time.")
    if item.get("t") in ("l", "L"):
        raise Skipped("The tracker has no fix, and gives its last known position.")
    vehicle = message.sender(device_id, "the topic's user and device")
    speed_kmh = values.optional_number(item.get("vel"), "vel")
    return Fix(
        vehicle,
        message.instant_s(item.get("tst"), "tst", vehicle),
        number(item.get("lat"), "lat"),
        number(item.get("lon"), "lon"),
        None if speed_kmh is None or speed_kmh < 0 else speed_kmh,  # iOS has -1 for unknown.
    )
