"""Xovis firmware 5's logics push: crossings of each line, record by record."""

from typing import Any

from kerbwatch.core.readings import Count
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.values import Skipped, members, one_or_many, optional_number

# Other counts are occupancy, or subsets of these by gender or mask, which must not be kept.
CROSSINGS = ("fw", "bw")


def read(message: DeviceMessage) -> None:
    for item in message.batch():
        with message.item:
            logics = values.optional_members(members(item), "logics_data").get("logics")
            if not logics:
                raise Skipped("There is no `logics_data` with logics in it.")
            for logic in one_or_many(logics):
                with message.item:
                    _read_logic(message, members(logic, "logics"))


def _read_logic(message: DeviceMessage, logic: dict[str, Any]) -> None:
    logic_id = values.identifier(logic.get("id"), "a logic's id")
    for record in one_or_many(logic.get("records") or []):
        with message.item:
            _read_record(message, logic_id, members(record, "records"))


def _read_record(message: DeviceMessage, logic_id: str, record: dict[str, Any]) -> None:
    samples, expected = (optional_number(record.get(k), k) for k in ("samples", "samples_expected"))
    if samples is not None and expected is not None and samples < expected:
        raise Skipped("The record covers only part of its interval.")
    for entry in one_or_many(record.get("counts") or []):
        with message.item:
            name, value = members(entry, "counts").get("name"), entry.get("value")
            if name not in (message.source.field or CROSSINGS) or value is None:
                raise Skipped("The count is not one of a line's crossings.")
            sensor = message.sender(None, "sensor", logic_id, name)
            start, end = record.get("from"), record.get("to")
            start_s, interval_s = message.period_between(start, end, "from` to `to", sensor)
            message.add(Count(sensor, start_s, values.number(value, "value"), interval_s))
