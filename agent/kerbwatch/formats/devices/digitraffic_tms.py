"""Fintraffic's traffic measurement stations: vehicles per hour, by station and sensor number."""

from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage, flow
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped

# The other sensors are speeds, or percentages of the road's capacity.
_WINDOWS_S = {"5116": 300.0, "5119": 300.0, "5054": 3600.0, "5055": 3600.0}


def recognise(sample: Sample) -> Proposal | None:
    if sample.levels[-3:-2] != ["tms-v2"] or "value" not in sample.at():
        return None
    return Proposal("digitraffic-tms", sample.filter_after("tms-v2", 0, "+", "+"))


def read(message: DeviceMessage) -> None:
    window_s = _WINDOWS_S.get(message.levels[-1])
    if window_s is None:
        raise Skipped(f"Only sensors {', '.join(_WINDOWS_S)} give vehicles per hour.")
    sensor = message.name("/".join(message.levels[-2:]), "the topic's station")
    for item in message.batch():
        with message.item:
            if values.members(item).get("value") is None:
                raise Skipped("`value` is absent or null, which is missing data and not zero.")
            rate_per_h = values.number(item["value"], "value")
            start, end = item.get("start"), item.get("end")
            # `time` is when the server last changed the value, maybe long after a fixed hour.
            if start is not None or window_s == 3600:
                period = message.period_between(start, end, "start` to `end", sensor)
            else:
                period = message.instant_s(item.get("time"), "time", sensor) - window_s, window_s
            message.add(flow("rate", sensor, rate_per_h, period))
