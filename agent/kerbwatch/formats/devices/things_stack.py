"""The Things Stack's uplink messages."""

from kerbwatch.formats import values
from kerbwatch.formats.devices.lorawan import read_uplink
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.values import Skipped


def read(message: DeviceMessage) -> None:
    for item in message.batch():
        with message.item:
            event = values.members(item)
            uplink = values.optional_members(event, "uplink_message")
            if not uplink or event.get("simulated"):
                raise Skipped("This is not an uplink, or is a simulated one.")
            device_id = values.optional_members(event, "end_device_ids").get("device_id")
            device_id = device_id or next(iter(message.levels_after("devices")), None)
            received = uplink.get("received_at") or event.get("received_at")
            read_uplink(message, device_id, uplink.get("decoded_payload"), received)
