"""Propose a `json` source for an unknown device, by what its members and its topic are called.

A unit is taken only from a name. Whatever else is assumed goes into the proposal's checks.
"""

import re
from collections.abc import Callable, Iterator
from datetime import UTC
from itertools import islice
from typing import Any

from kerbwatch.formats import clock, metrics, values
from kerbwatch.formats.names import is_telling
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, Unreadable

_MAX_MEMBERS, _MAX_DEPTH, _MAX_NAME_CHARS = 200, 3, 60
_OF_COUNTING = metrics.PLAINLY_TRAFFIC | {"counter", "counters", "radar", "detector", "junction"}
_OF_VEHICLES = {"bus", "buses", "tram", "fleet", "vehicle", "route", "gps", "gnss", "tracker"}
_OF_VEHICLES |= {"speed", "spd", "heading", "bearing", "course", "sat", "satellites"}
_OF_LOOPS = {"loop", "loops", "detector", "occupied", "presence"}
_OF_TIME = {"time", "timestamp", "ts", "tst", "datetime", "date", "utc", "start", "from"}
_OF_END = {"end", "to", "until"}
# By preference. A plain `id` is often the message's.
_DEVICE_IDS = ("deviceid", "serial", "serialnumber", "imei", "device")
_VEHICLE_IDS = ("vehicle", "vehicleid", "busid", "bus", "board", *_DEVICE_IDS)
_SENSOR_IDS = ("sensor", "sensorid", "detectorid", "detector", "loopid", "cameraid", *_DEVICE_IDS)
_LANE_IDS = ("lane", "laneid", "zone", "zoneid", "line", "name", "id")
_SPEED_UNITS = {"kmh": "km/h", "kph": "km/h", "kmph": "km/h", "mph": "mph", "mps": "m/s"}
_SPEED_UNITS |= {"knots": "knots", "kn": "knots", "kt": "knots", "kts": "knots"}
_FIXED_POINT = 1e-7  # The usual scale of coordinates that come as whole numbers.
_PASSAGES = "Each `on` is taken as one vehicle reaching a loop."


def guess(sample: Sample) -> Proposal | None:
    if not sample.items:
        return _bare_value(sample)
    whole = sample.items[0]
    lists = [(path, held[0]) for path, held in members(whole) if isinstance(held, list) and held]
    for items, item in [(None, whole), *lists[:10]]:
        draft = _Draft(sample, items, item)
        if (
            draft.position()
            or draft.objects()
            or draft.counts()
            or draft.passages()
            or draft.speeds()
        ):
            return draft.proposal()
    return None


def members(holder: Any) -> list[tuple[str, Any]]:
    """Return the first members of an object, nested ones included, each with its path."""
    return list(islice(_walk(holder, "", 1), _MAX_MEMBERS)) if isinstance(holder, dict) else []


def _walk(holder: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for name, value in holder.items():
        if len(name) > _MAX_NAME_CHARS or not re.fullmatch(r"[\w@ -]+", name):
            continue
        if not isinstance(value, dict) or value.keys() & {"degree", "degrees", "deg"}:
            yield prefix + name, value
        elif depth < _MAX_DEPTH:
            yield from _walk(value, f"{prefix}{name}.", depth + 1)


def _bare_value(sample: Sample) -> Proposal | None:
    text, said = sample.payload[:40].decode(errors="replace").strip().lower(), _said(sample.levels)
    name = sample.levels[-1]
    if text.isdecimal() and metrics.may_be_count(name) and said & _OF_COUNTING:
        if metrics.is_running(name):
            return Proposal("json", keys={"kind": "cumulative"}, checks=(_running("The number"),))
        return Proposal("json", checks=(_periodic("The number"),))
    is_state = not is_telling(name) or _is_id(name) or bool(metrics.words(name) & _OF_LOOPS)
    if text in ("on", "off", "0", "1", "true", "false") and is_state and said & _OF_LOOPS:
        return Proposal("json", keys={"kind": "passage"}, checks=(_PASSAGES,))
    return None


class _Draft:
    """The keys for one way of reading a payload: as a whole, or by the items of one list."""

    def __init__(self, sample: Sample, items: str | None, item: Any) -> None:
        self._sample, self._items, self._item = sample, items, item
        self._own = dict(members(item))
        around = dict(members(sample.items[0])) if items else {}
        self._all = self._own | {k: v for k, v in around.items() if k not in self._own}
        self._said = _said([*sample.levels, *self._all])
        self._keys: dict[str, Any] = {"items": items} if items else {}
        self._paths: dict[str, Any] = {}
        self._checks: list[str] = []

    def proposal(self) -> Proposal:
        keys = self._keys | ({"paths": self._paths} if self._paths else {})
        return Proposal("json", keys=keys, checks=tuple(self._checks))

    def position(self) -> bool:
        lat = _named(self._own, "lat", "latitude")
        lon = _named(self._own, "lon", "lng", "long", "longitude")
        if not (lat and lon and self._said & _OF_VEHICLES):
            return False
        self._paths |= {"lat": lat, "lon": lon}
        if any(abs(values.as_float(self._own[path]) or 0) > 1000 for path in (lat, lon)):
            self._keys["scale"] = {"lat": _FIXED_POINT, "lon": _FIXED_POINT}
            self._checks.append(
                "The coordinates are taken as degrees times ten million. Decode one message, "
                "and look the place up."
            )
        self._map("vehicle", _named(self._all, *_VEHICLE_IDS) or self._list_item_id("id", "name"))
        self._map("route", _named(self._all, "route", "routeid"))
        self._add_time()
        self._add_speed()
        return True

    def objects(self) -> bool:
        if isinstance(self._item, str) and self._items == "objects" and "|" in self._item:
            self._keys["split"], self._paths["object_id"] = "|", "0"
        elif path := _named(self._own, "objectid", "trackid", "trackingid"):
            self._paths["object_id"] = path
        elif not self._items and self._sample.levels.count("Crossed"):  # ONVIF's line detector.
            self._keys |= {"kind": "event", "sensor": "{topic.1}/{topic.-1}"}
            self._checks.append("Each message is taken as one crossing.")
        else:
            return False
        self._checks.append("Every object is counted, people too. Choose classes with `where`.")
        self._map("sensor", _named(self._all, *_SENSOR_IDS))
        self._add_time()
        return True

    def counts(self) -> bool:
        numbers = [path for path, value in self._own.items() if values.as_float(value) is not None]
        found = [path for path in numbers if metrics.may_be_count(path)]
        if not found or not self._said & _OF_COUNTING:
            return False
        periodic = [path for path in found if not metrics.is_running(path)]
        chosen = periodic or found
        self._paths["count" if periodic else "total"] = chosen if chosen[1:] else chosen[0]
        shown = ", ".join(f"`{path}`" for path in chosen)
        self._checks.append(_periodic(shown) if periodic else _running(shown))
        self._name_sensor()
        self._add_time(may_end=bool(periodic))
        if periodic and not chosen[1:]:
            self._add_speed()
            if path := self._first(lambda said, _: bool(said & {"occupancy", "occ"})):
                self._add_occupancy(path)
        return True

    def passages(self) -> bool:
        path = _named(self._own, "state", "occupied", "presence")
        is_switch = path and str(self._own[path]).lower() in (
            "on",
            "off",
            "true",
            "false",
            "0",
            "1",
        )
        if not (is_switch and self._said & _OF_LOOPS):
            return False
        self._paths["state"] = path
        self._checks.append(_PASSAGES)
        self._name_sensor()
        self._add_time()
        return True

    def speeds(self) -> bool:
        is_measured = any(_is_speed(_said([path])) for path in self._own)
        if not (is_measured and self._said & _OF_COUNTING and metrics.names_no_count(self._own)):
            return False
        self._name_sensor()
        self._add_time(may_end=True)
        self._add_speed()
        if "speed" not in self._paths:
            raise Skipped(f"A sensor of speed alone. {self._checks[-1]}")
        self._checks.append("The speed is taken as an interval's mean, and not one vehicle's.")
        return True

    def _map(self, part: str, path: str | None) -> None:
        if path and type(self._all[path]) in (str, int):
            self._paths[part] = path

    def _first(self, fits: Callable[[set[str], Any], bool]) -> str | None:
        return next((p for p, value in self._all.items() if fits(_said(p.split(".")), value)), None)

    def _list_item_id(self, *names: str) -> str | None:
        return _named(self._own, *names) if self._items or self._sample.items[1:] else None

    def _name_sensor(self) -> None:
        device = _named(self._all, *_SENSOR_IDS)
        lane = self._list_item_id(*_LANE_IDS) or _named(self._own, "lane", "laneid")
        if not lane and (not self._items or device in self._own):
            self._map("sensor", device)
            return
        levels = enumerate(self._sample.levels, 1)
        topic = [f"topic.{number}" for number, level in levels if is_telling(level)]
        parts = [*([device] if device else topic), lane or "$key"]
        self._keys["sensor"] = "/".join(f"{{{part}}}" for part in parts)

    def _add_time(self, may_end: bool = False) -> None:
        # Text goes first: some cameras' Unix time is really local time.
        def find(is_wanted: Callable[[set[str]], bool]) -> str | None:
            as_text = self._first(lambda said, v: is_wanted(said) and _is_time(v) and ":" in str(v))
            return as_text or self._first(lambda said, value: is_wanted(said) and _is_time(value))

        start = find(lambda said: bool(said & _OF_TIME) and not said & _OF_END)
        end = find(lambda said: bool(said & _OF_END))
        if start or end:
            self._paths["time"] = start or end
        if may_end and start and end:
            self._paths["end"] = end
        elif may_end and (start or end):
            self._checks.append(
                f"`{start or end}` is taken as an interval's start. If it is the end, set "
                "`time_is: end` and `interval_s`."
            )
        elif not (start or end):
            self._checks.append(
                "No time was understood, so arrival dates each reading. If there is one, give it "
                "under `paths`, with `time_format`."
            )

    def _add_speed(self) -> None:
        path = self._first(lambda said, _: _is_speed(said))
        if path is None:
            return
        units = [_SPEED_UNITS[word] for word in _said([path]) if word in _SPEED_UNITS]
        if len(units) == 1:
            self._paths["speed"], self._keys["speed_unit"] = path, units[0]
        else:
            self._checks.append(
                f"`{path}` is left out, as its unit is unknown. Add it under `paths` as `speed`, "
                "and set `speed_unit`."
            )

    def _add_occupancy(self, path: str) -> None:
        if metrics.words(path) & {"pct", "percent"}:
            self._paths["occupancy"] = path
        else:
            self._checks.append(
                f"`{path}` is left out, as its unit is unknown. Add it under `paths` as "
                "`occupancy`, and set `occupancy_unit`."
            )


def _named(found: dict[str, Any], *names: str) -> str | None:
    """Return the path of the member with the first of these names, however it is spelt."""
    paths = {
        re.sub("[^a-z]", "", path.rpartition(".")[2].lower()): path for path in reversed(found)
    }
    return next((paths[name] for name in names if name in paths), None)


def _said(names: list[str]) -> set[str]:
    return {word for name in names for part in name.split(".") for word in metrics.words(part)}


def _is_id(level: str) -> bool:
    return any(map(str.isdigit, level))


def _is_speed(said: set[str]) -> bool:
    return bool(said & {"speed", "spd", "velocity"}) and not said & {"max", "min", "limit"}


def _is_time(value: Any) -> bool:
    if type(value) not in (str, int, float):
        return False
    try:
        is_date_alone = isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)
        return not is_date_alone and clock.candidates_s(value, "", UTC, None)[0] >= clock.SET_FROM_S
    except Unreadable:
        return False


def _periodic(what: str) -> str:
    return (
        f"{what} is taken as a count per interval. If it is a running total or an hourly rate, "
        "say so with `kind`, or with `total` or `rate_per_h` under `paths`."
    )


def _running(what: str) -> str:
    return (
        f"{what} is taken as a running total. If it starts again with each message, it is a count."
    )
