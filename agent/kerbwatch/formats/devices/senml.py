"""SenML packs as JSON (RFC 8428): counts, and positions from paired `lat` and `lon` records."""

import re
from typing import Any

from kerbwatch.core.readings import Fix
from kerbwatch.formats import metrics, values
from kerbwatch.formats.clock import checked_time_s
from kerbwatch.formats.message import DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.source import Kind, Source
from kerbwatch.formats.values import Skipped, Unreadable, number

VERSION = 10
RELATIVE_BELOW_S = 2**28

_BASE_LABELS = ("bn", "bt", "bu", "bv")
_PER_HOUR = {"1/s": 3600, "1/min": 60, "1/h": 1}
_PLACE_UNITS = ("lat", "lon", "m/s", "km/h")
_PLACE_SUFFIX = re.compile(r"[:/._-](lat(itude)?|lon(gitude)?|lng|speed|velocity)$", re.IGNORECASE)

_Places = dict[tuple[str, float], dict[str, float]]  # By name and time, then by unit.


def recognise(sample: Sample) -> Proposal | None:
    records = sample.items
    is_named = any(record.keys() & {"n", "bn"} for record in records)
    if not is_named or not any(record.keys() & {"v", "vb", "vs"} for record in records):
        return None
    units = {str(values.first(record, "u", "bu")) for record in records}
    is_tracker = "lat" in units
    names = [str(record.get("n", "")) for record in records]
    if any(map(metrics.is_plainly_count, names)) or ("count" in units and not is_tracker):
        check = (
            "SenML doesn't say whether a count is a running total, nor which end of its interval "
            "the time is. Set `kind` and `time_is`."
        )
        return Proposal("senml", checks=(check,))
    if not is_tracker:
        raise Skipped(f"SenML with no count or position. Its units: {', '.join(sorted(units))}.")
    return Proposal("senml")


def read(message: DeviceMessage) -> None:
    records = message.batch()
    for record in records:
        if isinstance(record, dict) and _is_beyond_us(record):
            raise Unreadable("bad_field", "The pack needs a later SenML version, or an extension.")
    base: dict[str, Any] = {}
    places: _Places = {}
    is_tracker = any(isinstance(record, dict) and record.get("u") == "lat" for record in records)
    for record in records:
        with message.item:
            base |= {k: record[k] for k in _BASE_LABELS if k in values.members(record, "a record")}
            _read_record(message, base | record, places, is_tracker)
    for (name, time_s), place in places.items():
        if "lat" in place and "lon" in place:
            with message.item:
                speed_kmh = round(place["m/s"] * 3.6, 6) if "m/s" in place else place.get("km/h")
                vehicle = message.name(name, "n")
                message.add(Fix(vehicle, time_s, place["lat"], place["lon"], speed_kmh))


def _is_beyond_us(record: dict[str, Any]) -> bool:
    must_understand = any(label.endswith("_") for label in record)
    return must_understand or number(record.get("bver", VERSION), "bver") > VERSION


def _read_record(
    message: DeviceMessage, record: dict[str, Any], places: _Places, is_tracker: bool
) -> None:
    name = "".join(values.optional_label(record.get(label), label) or "" for label in ("bn", "n"))
    unit = values.optional_label(values.first(record, "u", "bu"), "u")
    value = record.get("vb") if message.source.kind == "passage" else None
    if record.get("v") is not None:
        value = number(record["v"], "v") + number(record.get("bv", 0), "bv")
    if value is None:
        raise Skipped("The record has no numeric value.")
    if unit in _PLACE_UNITS:
        key = _PLACE_SUFFIX.sub("", name), _time_s(message, record)
        places.setdefault(key, {})[unit] = value
        return
    kind = _kind(message.source, name, unit, is_tracker)
    if kind is None:
        raise Skipped("The record is not plainly a count of traffic, and `field` doesn't name it.")
    if unit in _PER_HOUR:
        kind, value = "rate", value * _PER_HOUR[unit]
    sensor = message.name(name, "n") if name else message.sender(None, "n")
    is_undated = "t" not in record and "bt" not in record
    message.measure(kind, sensor, value, "v", None if is_undated else _time_s(message, record))


def _kind(source: Source, name: str, unit: str | None, is_tracker: bool) -> Kind | None:
    if metrics.is_chosen_by_config(source) or unit is None:
        return metrics.kind_of(source, name)
    said = metrics.words(name)
    expects_counts = not is_tracker or source.kind or source.interval_s or said & metrics.OF_TRAFFIC
    if said & metrics.HOUSEKEEPING or not expects_counts:
        return None
    if unit == "count" and source.kind != "rate":
        return source.kind or metrics.kind_of(source, name) or "interval"
    return "rate" if unit in _PER_HOUR and source.kind == "rate" else None


def _time_s(message: DeviceMessage, record: dict[str, Any]) -> float:
    time_s = number(record.get("bt", 0), "bt") + number(record.get("t", 0), "t")
    return checked_time_s(time_s + (message.arrival_s() if time_s < RELATIVE_BELOW_S else 0), "t")
