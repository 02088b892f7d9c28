"""AXIS Object Analytics crossline counting: a running total after each crossing."""

from typing import Any

from kerbwatch.core.readings import Total
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.names import SERIAL
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, number

_TOTALS = {  # Label -> its member in newer and in older firmware.
    "car": ("totalCar",),
    "bus": ("totalBus",),
    "truck": ("totalTruck",),
    "bike": ("totalBike", "totalMotorcycle/bicycle"),
    "other": ("totalOtherVehicle", "totalUnknown"),
    "human": ("totalHuman",),
}


def recognise(sample: Sample) -> Proposal | None:
    if "ObjectAnalytics" not in f"{sample.topic} {sample.at().get('topic')}":
        return None
    check = "All that a scenario counts is read, people too. Choose classes with `labels`."
    if not {"event", "ObjectAnalytics"} <= set(sample.levels):
        return Proposal("axis-aoa", checks=(check,))
    levels = sample.levels[: sample.levels.index("ObjectAnalytics") + 1]
    topic = "/".join(["+" if SERIAL.fullmatch(level) else level for level in levels])
    return Proposal("axis-aoa", f"{topic}/#", checks=(check,))


def read(message: DeviceMessage) -> None:
    for item in message.batch():
        with message.item:
            if isinstance(online := values.members(item).get("connected"), bool):
                message.announce(online, _camera(message))
                raise Skipped(f"The camera is {'online' if online else 'offline'}.")
            total = _total(message, item)
            message.channel.memory.attach(total.sensor, _camera(message))
            message.add(total)


def _camera(message: DeviceMessage) -> str:
    """Return the prefix that all of a camera's topics share."""
    return "/".join(message.levels).partition("/event/")[0]


def _total(message: DeviceMessage, event: dict[str, Any]) -> Total:
    data = values.optional_members(values.optional_members(event, "message"), "data")
    reset = values.first(data, "resetTime", "startTime")
    if reset is None or "total" not in data:
        raise Skipped("This is not a crossline count: it has no total with a reset time.")
    event_topic = event.get("topic")
    levels = event_topic.split("/") if isinstance(event_topic, str) else message.levels
    serial = event.get("serial") or next(iter(message.levels_after("axis")), None)
    sensor = message.sender(serial, "serial", values.identifier(levels[-1], "topic"))
    time_s = message.instant_or_arrival_s(event.get("timestamp"), "timestamp", sensor)
    reset_s = message.candidates_s(reset, "resetTime")[0] if reset else None
    if not message.source.labels:
        return Total(sensor, time_s, number(data["total"], "total"), reset_s)
    # A class that the scenario doesn't count is left out.
    totals = [values.first(data, *_TOTALS[label]) for label in set(message.source.labels)]
    if all(total is None for total in totals):
        raise Skipped("The scenario counts none of the source's `labels`.")
    return Total(sensor, time_s, sum(number(t or 0, "a class's total") for t in totals), reset_s)
