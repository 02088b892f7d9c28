"""ChirpStack v4's uplink events, as JSON."""

from kerbwatch.formats import values
from kerbwatch.formats.devices.lorawan import propose, read_uplink
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped


def recognise(sample: Sample) -> Proposal | None:
    if "devEui" not in sample.at("deviceInfo") and "devEUI" not in sample.at():
        return None
    below_device = sample.topic.partition("/device/")[2].split("/")[1:]
    if below_device not in ([], ["rx"], ["event", "up"]):
        raise Skipped("This is a ChirpStack event, but not an uplink.")
    topic = sample.filter_after("device", 0, "+", *below_device) if below_device else None
    return propose("chirpstack", topic, sample.at("object"))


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
