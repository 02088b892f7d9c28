"""Xovis sensors' count pushes, of firmware 4 or 5: crossings of each line, record by record."""

from typing import Any, NamedTuple

from kerbwatch.core.readings import Count
from kerbwatch.formats import values
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, members, one_or_many, optional_number

# Other counts are occupancy, or subsets of these by gender or mask, which must not be kept.
CROSSINGS = ("fw", "bw")


class _Firmware(NamedTuple):
    """What one version calls each level of a push, from the outermost inward."""

    envelope: str
    logics: str
    logic_id: str
    records: str
    counts: str
    count_name: str


_FIRMWARES = (
    _Firmware("logics_data", "logics", "id", "records", "counts", "name"),
    _Firmware("content", "element", "element-id", "measurement", "value", "label"),
)


def recognise(sample: Sample) -> Proposal | None:
    is_count_push = any(names.logics in sample.at(names.envelope) for names in _FIRMWARES)
    return Proposal("xovis") if is_count_push else None


def read(message: DeviceMessage) -> None:
    for item in message.batch():
        with message.item:
            _read_push(message, members(item))


def _read_push(message: DeviceMessage, push: dict[str, Any]) -> None:
    names = next((each for each in _FIRMWARES if each.envelope in push), None)
    if names is None and not any(key.endswith("_data") or key == "sensor-info" for key in push):
        raise values.bad_field("logics_data", None, "there: push logics, or else line counts")
    logics = names and values.optional_members(push, names.envelope).get(names.logics)
    if not names or not logics:
        raise Skipped("This push holds no logics or line counts.")
    for logic in one_or_many(logics):
        with message.item:
            logic_id = values.identifier(
                members(logic, names.logics).get(names.logic_id), "a logic's id"
            )
            for record in one_or_many(logic.get(names.records) or []):
                with message.item:
                    _read_record(message, names, logic_id, members(record, names.records))


def _read_record(
    message: DeviceMessage, names: _Firmware, logic_id: str, record: dict[str, Any]
) -> None:
    samples, expected = (optional_number(record.get(k), k) for k in ("samples", "samples_expected"))
    if samples is not None and expected is not None and samples < expected:
        raise Skipped("The record covers only part of its interval.")
    for entry in one_or_many(record.get(names.counts) or []):
        with message.item:
            name, value = members(entry, names.counts).get(names.count_name), entry.get("value")
            if name not in (message.source.field or CROSSINGS) or value is None:
                raise Skipped("The count is not one of a line's crossings.")
            sensor = message.sender(None, "sensor", logic_id, name)
            start, end = record.get("from"), record.get("to")
            start_s, interval_s = message.period_between(start, end, "from` to `to", sensor)
            message.add(Count(sensor, start_s, values.number(value, "value"), interval_s))
