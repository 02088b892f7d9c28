"""ChirpStack v4's uplink events, as JSON."""

from kerbwatch.formats import values
from kerbwatch.formats.devices.lorawan import read_uplink
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.values import Skipped


def read(message: DeviceMessage) -> None:
    below_device = message.levels_after("device")
    if below_device[1:2] in (["event"], ["command"]) and below_device[1:] != ["event", "up"]:
        raise Skipped("This is not an uplink (`event/up`).")
    for item in message.batch():
        with message.item:
            event = values.members(item)
            device = values.optional_members(event, "deviceInfo")
            device_id = device.get("devEui") or next(iter(below_device), None)
            read_uplink(message, device_id, event.get("object"), event.get("time"))
