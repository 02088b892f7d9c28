"""The Things Stack's uplink messages."""

from kerbwatch.formats import values
from kerbwatch.formats.devices.lorawan import propose, read_uplink
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped


def recognise(sample: Sample) -> Proposal | None:
    if not sample.at("end_device_ids"):
        return None
    is_usual = sample.levels[-3:-2] == ["devices"] and sample.levels[-1] == "up"
    topic = sample.filter_after("devices", 0, "+", "up") if is_usual else None
    return propose("things-stack", topic, sample.at("uplink_message", "decoded_payload"))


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
