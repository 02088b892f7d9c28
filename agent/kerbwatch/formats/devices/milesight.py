"""Milesight VS125 and VS13x people counters' periodic reports, over Ethernet or cellular."""

from typing import Any

from kerbwatch.core.readings import Count
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, optional_members


def recognise(sample: Sample) -> Proposal | None:
    report = sample.at()
    if "line_periodic_data" in report:
        return Proposal("milesight")
    if "line_trigger_data" in report:
        raise Skipped("A Milesight trigger report. Switch periodic reports on.")
    return (
        Proposal("milesight", keys={"kind": "cumulative"}) if "line_total_data" in report else None
    )


def read(message: DeviceMessage) -> None:
    is_cumulative = message.source.kind == "cumulative"
    member = "line_total_data" if is_cumulative else "line_periodic_data"
    for item in message.batch():
        with message.item:
            report = values.members(item)
            if not report.get(member):
                raise Skipped(f"There is no `{member}`. Trigger reports repeat the periodic ones.")
            for line in values.one_or_many(report[member]):
                with message.item:
                    _read_line(message, report, values.members(line, member), is_cumulative)


def _read_line(
    message: DeviceMessage, report: dict[str, Any], line: dict[str, Any], is_cumulative: bool
) -> None:
    serial = optional_members(report, "device_info").get("device_sn")
    times = optional_members(report, "time_info")
    start, end = times.get("start_time"), values.first(times, "end_time", "time")
    number = values.identifier(values.first(line, "line", "line_name", "line_uuid"), "line")
    # The VS125 puts all kinds of people under `total`, which is not a running total.
    people = line["total"] if isinstance(line.get("total"), dict) else line
    for direction in ("in", "out"):
        field = f"{direction}_counted" if is_cumulative else direction
        if people.get(field) is None:
            continue
        sensor = message.sender(serial, "device_sn", number, direction)
        if is_cumulative:
            message.measure("cumulative", sensor, people[field], field, end)
        elif start is None or end is None:
            message.measure("interval", sensor, people[field], field, start or end, not start)
        else:
            start_s, interval_s = message.period_between(start, end, "time_info", sensor)
            message.add(Count(sensor, start_s, values.number(people[field], field), interval_s))
