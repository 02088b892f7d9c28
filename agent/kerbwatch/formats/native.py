"""kerbwatch's own payloads: `count`, `position` and `rain`."""

from zoneinfo import ZoneInfo

import msgspec

from kerbwatch.readings import MAX_ID_CHARS, Count, Fix, Rain, Reading
from kerbwatch.times import EARLIEST_S, LATEST_S, parse_time


class _Count(msgspec.Struct):
    sensor: str | int
    time: str
    count: float
    interval_s: float | None = None
    occupancy_pct: float | None = None
    speed_kmh: float | None = None


class _Position(msgspec.Struct):
    vehicle: str | int
    time: str
    lat: float
    lon: float
    speed_kmh: float | None = None
    route: str | int | None = None
    direction: str | int | None = None
    trip: str | int | None = None


class _Rain(msgspec.Struct):
    time: str
    rain_mm_per_h: float


DECODERS: dict[str, msgspec.json.Decoder] = {
    "count": msgspec.json.Decoder(_Count | list[_Count]),
    "position": msgspec.json.Decoder(_Position | list[_Position]),
    "rain": msgspec.json.Decoder(_Rain | list[_Rain]),
}


def _name(value: str | int) -> str:
    text = str(value)
    if not 0 < len(text) <= MAX_ID_CHARS or "\0" in text:
        raise ValueError(f"an id must be 1 to {MAX_ID_CHARS} characters.")
    return text


def _reading(item: _Count | _Position | _Rain, zone: ZoneInfo) -> Reading:
    time_s = round(parse_time(item.time, zone), 3)
    if not EARLIEST_S <= time_s <= LATEST_S:
        raise ValueError("the time is out of range.")
    if isinstance(item, _Rain):
        return Rain(time_s, item.rain_mm_per_h)
    if isinstance(item, _Count):
        extras = item.interval_s, item.occupancy_pct, item.speed_kmh
        return Count(_name(item.sensor), time_s, item.count, *extras)
    labels = [None if v in (None, "") else str(v) for v in (item.route, item.direction, item.trip)]
    return Fix(_name(item.vehicle), time_s, item.lat, item.lon, item.speed_kmh, *labels)


def read(format_name: str, payload: bytes, zone: ZoneInfo) -> list[Reading]:
    items = DECODERS[format_name].decode(payload)
    return [_reading(item, zone) for item in (items if isinstance(items, list) else [items])]
