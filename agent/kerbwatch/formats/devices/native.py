"""kerbwatch's own payloads: `count`, `position` and `rain`.

A single well-typed count or position is read by a typed decoder, at a tenth of the cost. Whatever
that declines goes the general way, which takes lists, is lenient, and can say what is wrong.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from math import nan
from typing import Annotated, Any

from msgspec import Meta, Struct, convert, json

from kerbwatch.core.readings import MAX_ID_CHARS, Count, Fix, Rain, Reading
from kerbwatch.core.times import EARLIEST_S, LATEST_S
from kerbwatch.formats import metrics, values
from kerbwatch.formats.message import Channel, DeviceMessage
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import MAX_DEPTH, MAX_INTERVAL_S, MAX_NUMBER, number, optional_number

QuickReader = Callable[[Sequence[bytes]], list[Reading] | None]

_MAX_QUICK_BYTES = 2000
_CACHED_NAMES = 1000
_BRACE, _BRACKET, _BACKSLASH = b"{[\\"  # A byte is found far sooner by its number.
_NEEDED = {
    "count": {"sensor", "time", "count"},
    "position": {"vehicle", "time", "lat", "lon"},
    "rain": {"time", "rain_mm_per_h"},
}

_Id = Annotated[str, Meta(max_length=MAX_ID_CHARS)]
_Number = Annotated[float, Meta(ge=-MAX_NUMBER, le=MAX_NUMBER)]


class _Count(Struct, gc=False):
    sensor: _Id
    time: str
    count: _Number
    interval_s: Annotated[float, Meta(ge=0.001, le=MAX_INTERVAL_S)] | None = None
    occupancy_pct: _Number | None = None
    speed_kmh: _Number | None = None


class _Position(Struct, gc=False):
    vehicle: _Id
    time: str
    lat: _Number
    lon: _Number
    speed_kmh: _Number | None = None
    route: _Id | None = None
    direction: _Id | None = None
    trip: _Id | None = None


def quick_reader(channel: Channel) -> QuickReader | None:
    """Return a function that reads payloads of this source, or gives None if any is unusual."""
    source, names = channel.source, channel.names
    if source.format not in ("count", "position"):
        return None
    is_count = source.format == "count"
    decode: Callable[[bytes], Any] = json.Decoder(_Count if is_count else _Position).decode

    @lru_cache(_CACHED_NAMES)
    def named(device_id: str) -> str:
        name = names.rename(device_id) if names else device_id
        if not name.strip() or len(name) > MAX_ID_CHARS:
            raise ValueError(name)
        return name

    def counts(items: Iterable[_Count]) -> list[Reading]:
        return [
            Count(
                named(item.sensor),
                _time_s(item.time),
                item.count,
                item.interval_s or source.interval_s,
                item.occupancy_pct,
                item.speed_kmh,
            )
            for item in items
        ]

    def fixes(items: Iterable[_Position]) -> list[Reading]:
        return [
            Fix(
                named(item.vehicle),
                _time_s(item.time),
                item.lat,
                item.lon,
                item.speed_kmh,
                *[v if v and v.strip() else None for v in (item.route, item.direction, item.trip)],
            )
            for item in items
        ]

    def read_quickly(payloads: Sequence[bytes]) -> list[Reading] | None:
        if not _are_plain(payloads):
            return None
        try:
            return (counts if is_count else fixes)(map(decode, payloads))
        except ValueError:
            return None

    return read_quickly


def _are_plain(payloads: Sequence[bytes]) -> bool:
    """Whether none is long, may be nested deeply or holds a NUL, which the decoder would allow."""
    if max(map(len, payloads)) > _MAX_QUICK_BYTES:
        return False
    text = b"".join(payloads)
    if _BACKSLASH in text and b"\\u0000" in text:
        return False
    # An object without a brace is refused at its first byte, so each accounts for one.
    nested = text.count(_BRACE) + text.count(_BRACKET) - len(payloads)
    return nested < MAX_DEPTH


@lru_cache(16)  # The sensors of one interval all give the same.
def _time_s(text: str) -> float:
    moment = convert(text, datetime)
    if moment.tzinfo and EARLIEST_S <= (time_s := moment.timestamp()) <= LATEST_S:
        return round(time_s, 3) if moment.microsecond else time_s
    raise ValueError(text)


def recognise(sample: Sample) -> Proposal | None:
    for name, needed in _NEEDED.items():
        if needed <= sample.at().keys():
            return Proposal(name)
    item = sample.at()
    is_uncounted = item.keys() & {"speed_kmh", "occupancy_pct"} and metrics.names_no_count(item)
    return Proposal("count") if is_uncounted and {"sensor", "time"} <= item.keys() else None


def read(message: DeviceMessage) -> None:
    reader = _READERS[message.source.format]
    for item in message.batch():
        with message.item:
            message.add(reader(message, values.members(item)))


def _count(message: DeviceMessage, item: dict[str, Any]) -> Count:
    sensor = message.name(item.get("sensor"), "sensor")
    occupancy_pct = optional_number(item.get("occupancy_pct"), "occupancy_pct")
    speed_kmh = optional_number(item.get("speed_kmh"), "speed_kmh")
    is_uncounted = (occupancy_pct, speed_kmh) != (None, None) and metrics.names_no_count(item)
    count = nan if is_uncounted else number(item.get("count"), "count")
    interval_s = values.optional_interval_s(item.get("interval_s"), "interval_s")
    if item.get("time") is None:
        raise values.bad_field("time", None, "the start of the interval")
    time_s, interval_s = message.period(item["time"], "time", sensor, interval_s)
    return Count(sensor, time_s, count, interval_s, occupancy_pct, speed_kmh)


def _position(message: DeviceMessage, item: dict[str, Any]) -> Fix:
    vehicle = message.name(item.get("vehicle"), "vehicle")
    return Fix(
        vehicle,
        message.instant_s(item.get("time"), "time", vehicle),
        number(item.get("lat"), "lat"),
        number(item.get("lon"), "lon"),
        optional_number(item.get("speed_kmh"), "speed_kmh"),
        *(values.optional_label(item.get(key), key) for key in ("route", "direction", "trip")),
    )


def _rain(message: DeviceMessage, item: dict[str, Any]) -> Rain:
    rain_mm_per_h = number(item.get("rain_mm_per_h"), "rain_mm_per_h")
    return Rain(message.instant_s(item.get("time"), "time", ""), rain_mm_per_h)


_READERS: dict[str, Callable[[DeviceMessage, dict[str, Any]], Reading]] = {
    "count": _count,
    "position": _position,
    "rain": _rain,
}
