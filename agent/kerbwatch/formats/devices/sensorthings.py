"""OGC SensorThings observations, of one Datastream each."""

import re
from typing import Any

from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage, flow
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped

_STREAM = re.compile(r"Datastreams\('?([^()']+)'?\)")


def recognise(sample: Sample) -> Proposal | None:
    names_stream = _STREAM.search(sample.topic) or sample.at("Datastream")
    if "result" not in sample.at() or not names_stream:
        return None
    check = (
        "`result` is taken as a count, but only the Datastream says what it measures. Remove the "
        "source if that is not traffic, and set `kind` for a total, a rate or a loop's state."
    )
    return Proposal("sensorthings", sample.topic, checks=(check,))


def read(message: DeviceMessage) -> None:
    for item in message.batch():
        with message.item:
            _read_observation(message, values.members(item))


def _read_observation(message: DeviceMessage, observation: dict[str, Any]) -> None:
    result, time = observation.get("result"), observation.get("phenomenonTime")
    if result is None:
        raise Skipped("`result` is absent or null, which is missing data and not zero.")
    if not isinstance(time, str):
        raise values.bad_field("phenomenonTime", time, "a time, or two with / between")
    sensor = message.sender(_stream_id(message, observation), "the Datastream's id")
    kind = message.source.kind or "interval"
    start, _, end = time.partition("/")
    if end and kind in ("interval", "rate"):
        period = message.period_between(start, end, "phenomenonTime", sensor)
        message.add(flow(kind, sensor, values.number(result, "result"), period))
    else:
        message.measure(kind, sensor, result, "result", end or start)


def _stream_id(message: DeviceMessage, observation: dict[str, Any]) -> Any:
    if found := _STREAM.search("/".join(message.levels)):
        return found[1]
    stream_id = values.optional_members(observation, "Datastream").get("@iot.id")
    if stream_id is None and not message.source.template:
        raise values.bad_field("Datastreams(ID)", None, "in the topic, or else set `sensor`")
    return stream_id
