"""The `json` format: any other device by the config's paths, or a bare number, `on` or `off`."""

import re
from itertools import islice
from math import copysign, nan
from typing import Any

from msgspec import structs

from kerbwatch.core.readings import Count, Fix, Rain, Sighting
from kerbwatch.formats import clock, guessed_paths, metrics, paths, values
from kerbwatch.formats.message import DeviceMessage, Period, flow
from kerbwatch.formats.paths import Scope
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.source import KIND_OF_PART, Kind, Part
from kerbwatch.formats.values import Skipped, Unreadable, number, optional_number

_BARE_WORD = re.compile(rb"\s*([A-Za-z]{2,8}|[+-]?\d{1,30}\.?\d{0,30})[\s\0]*")
_NATIVE_PATHS = {"speed": "speed_kmh", "occupancy": "occupancy_pct"}
_PART_OF_KIND = {kind: part for part, kind in KIND_OF_PART.items()}
_MAX_DIRECTION_CODE = 9
_MAX_DEGREES = 1000  # Less may be a receiver's fault, which the pipeline reports.


def recognise(sample: Sample) -> Proposal | None:
    return guessed_paths.guess(sample)


def read(message: DeviceMessage) -> None:
    source = message.source
    whole = Scope(message.levels, (_document(message),))
    found = whole.items(paths.steps(source.items) if source.items else ())
    scopes = list(islice(found, values.MAX_ITEMS + 1))
    values.check_length(len(scopes))
    if not scopes:
        raise Skipped(f"There are no items at `{source.items or '$'}`.")
    for scope in scopes:
        with message.item:
            _Item(message, scope.split(source.split) if source.split else scope).read()


def _document(message: DeviceMessage) -> Any:
    payload = message.payload
    if message.source.split and not payload.lstrip().startswith((b"{", b"[", b'"')):
        lines = payload.decode("utf-8-sig", "replace").splitlines()
        return [line for line in lines if line.strip("\0 \t")]
    bare = _BARE_WORD.fullmatch(payload) if len(payload) < 100 else None
    return bare[1].decode() if bare else message.json()


class _Item:
    def __init__(self, message: DeviceMessage, scope: Scope) -> None:
        self._message = message
        self._source = message.source
        self._scope = scope
        self._is_bare = not isinstance(scope.item, dict | list)

    def read(self) -> None:
        for path, allowed in self._source.where.items():
            if _as_typed(self._scope.find(path)) not in allowed:
                raise Skipped(f"`{path}` is not one of those that `where` asks for.")
        if self._is_uncounted():
            self._read_uncounted()
            return
        kind = self._source.mapped_kind or self._evident_kind()
        if kind == "position":
            self._read_fix()
            return
        if kind == "event":
            self._read_event()
            return
        part = _PART_OF_KIND[kind]
        for place, field in enumerate(self._paths(part)):
            with self._message.item:
                bare = self._is_bare and part not in self._source.paths
                value = self._scope.item if bare else self._scope.find(field)
                if bare and kind == "object" and "|" in str(value):
                    raise Unreadable(
                        "bad_field", 'An item holds more than an id. Set `split: "|"` and `paths`.'
                    )
                self._read_value(kind, self._scaled(part, value, field), field, place)

    def _evident_kind(self) -> Kind:
        item = self._scope.item
        if self._is_bare:
            is_word = isinstance(item, bool) or (isinstance(item, str) and item.isalpha())
            return "passage" if is_word else "interval"
        for part, kind in KIND_OF_PART.items():
            if isinstance(item, dict) and part in item:
                return kind
        raise Unreadable(
            "missing_field",
            f"There is none of: {', '.join(KIND_OF_PART)}. Say where the value is under `paths`.",
        )

    def _read_value(self, kind: Kind, value: Any, field: str, place: int) -> None:
        message = self._message
        is_one_of_several = len(self._paths(_PART_OF_KIND[kind])) > 1
        if value is None:
            raise Skipped(f"`{field}` is absent or null, which is missing data and not zero.")
        if kind == "rain":
            message.add(Rain(self._instant_s(""), number(value, field)))
            return
        sensor = self._sender("sensor", *(paths.steps(field) if is_one_of_several else ()))
        if kind == "object":
            message.add(Sighting(sensor, self._instant_s(sensor), values.identifier(value, field)))
        elif kind in ("cumulative", "passage"):
            message.measure(kind, sensor, value, field, self._time())
        else:
            reading = flow(kind, sensor, number(value, field), self._period(sensor))
            message.add(self._measured(reading, place) if isinstance(reading, Count) else reading)

    def _measured(self, count: Count, place: int) -> Count:
        scale = 100.0 if self._source.occupancy_unit == "fraction" else 1.0
        occupancy_pct = optional_number(*self._beside_count("occupancy", place), scale)
        speed_kmh = self._speed_kmh(*self._beside_count("speed", place))
        return structs.replace(count, occupancy_pct=occupancy_pct, speed_kmh=speed_kmh)

    def _is_uncounted(self) -> bool:
        """Whether the source maps a speed or an occupancy, of a sensor that counts nothing."""
        source, item = self._source, self._scope.item
        if source.mapped_kind or source.vehicle or not source.paths.keys() & {"speed", "occupancy"}:
            return False
        held = item if isinstance(item, dict) else {}
        return metrics.names_no_count(held) and not held.keys() & KIND_OF_PART.keys()

    def _read_uncounted(self) -> None:
        sensor = self._sender("sensor")
        start_s, interval_s = self._period(sensor)
        reading = self._measured(Count(sensor, start_s, nan, interval_s), 0)
        if reading.speed_kmh is None and reading.occupancy_pct is None:
            raise Skipped("There is no speed or occupancy.")
        self._message.add(reading)

    def _read_event(self) -> None:
        message, sensor = self._message, self._sender("sensor")
        object_id = f"{message.arrival_s()}-{next(message.channel.events)}"
        message.add(Sighting(sensor, self._instant_s(sensor), object_id))

    def _read_fix(self) -> None:
        lat, lon = self._degrees("lat"), self._degrees("lon")
        if lat is None or lon is None:
            raise Skipped(f"`{self._paths('lat')[0]}` or `{self._paths('lon')[0]}` has no value.")
        vehicle = self._sender("vehicle")
        route = values.optional_label(*self._get("route"))
        trip = values.optional_label(*self._get("trip"))
        time_s, speed_kmh = self._instant_s(vehicle), self._speed_kmh(*self._get("speed"))
        self._message.add(Fix(vehicle, time_s, lat, lon, speed_kmh, route, self._direction(), trip))

    def _degrees(self, part: Part) -> float | None:
        value, path = self._get(part)
        if isinstance(value, dict):
            whole, minutes, seconds = (
                values.first(value, unit, unit + "s", unit[:3])
                for unit in ("degree", "minute", "second")
            )
            whole = number(whole, f"{path}.degree")
            rest = number(minutes, f"{path}.minute") / 60 + number(seconds or 0, path) / 3600
            is_negative = any(text in ("S", "W") for text in value.values())
            return round(copysign(abs(whole) + abs(rest), -1 if is_negative else whole), 7)
        degrees = optional_number(value, path)
        if degrees is not None and abs(degrees) > _MAX_DEGREES:
            raise Unreadable("bad_field", f"`{path}` is not in degrees. Set its `scale`.")
        return degrees

    def _direction(self) -> str | None:
        """Return the route's direction. Many trackers use that word for a compass heading."""
        value, path = self._get("direction")
        channel = self._message.channel
        if "direction" not in self._source.paths:
            if (heading := values.as_float(value)) is not None:
                channel.sends_headings |= heading > _MAX_DIRECTION_CODE or heading % 1 > 0
            if channel.sends_headings:
                return None
        return values.optional_label(value, path)

    def _paths(self, part: Part) -> tuple[str, ...]:
        return self._source.paths.get(part) or (_NATIVE_PATHS.get(part, part),)

    def _get(self, part: Part) -> tuple[Any, str]:
        path = self._paths(part)[0]
        return self._scaled(part, self._scope.find(path), path), path

    def _beside_count(self, part: Part, place: int) -> tuple[Any, str]:
        """Return a count's own speed or occupancy. One that several share is none's own."""
        given = self._paths(part)
        if len(given) != len(self._paths("count")):
            return None, given[0]
        return self._scaled(part, self._scope.find(given[place]), given[place]), given[place]

    def _scaled(self, part: Part, value: Any, path: str) -> Any:
        if part not in self._source.scale or (amount := optional_number(value, path)) is None:
            return value
        return round(amount * self._source.scale[part], 9)

    def _sender(self, part: Part, *parts: str) -> str:
        device_id, path = self._get(part)
        if device_id is None and part in self._source.paths:
            raise values.bad_field(path, None, f"the {part}'s id")
        if self._is_bare and device_id is None and self._scope.key is not None:
            parts = (str(self._scope.key), *parts)  # As in {"north": 12, "south": 7}.
        named = self._source.template and "$key" in self._source.template
        return self._message.sender(device_id, path, *(() if named else parts), scope=self._scope)

    def _time(self) -> Any:
        """Return the timestamp, joined from date and hour if apart; None if none is expected."""
        found = {path: self._scope.find(path) for path in self._paths("time")}
        for path, value in found.items():
            if value is None and "time" in self._source.paths:
                raise values.bad_field(path, None, "the reading's time")
        if len(found) > 1:
            return " ".join(map(str, found.values()))
        time, source = found.popitem()[1], self._source
        is_unasked = source.paths and "time" not in source.paths and not source.time_format
        return (
            None if is_unasked and type(time) in (int, float) and time < clock.SET_FROM_S else time
        )

    def _instant_s(self, sender: str) -> float:
        return self._message.instant_or_arrival_s(self._time(), self._paths("time")[0], sender)

    def _period(self, sensor: str) -> Period:
        message, time, field = self._message, self._time(), self._paths("time")[0]
        interval_s = values.optional_interval_s(*self._get("interval_s"))
        if "end" not in self._source.paths:
            return message.period(time, field, sensor, interval_s)
        end, end_field = self._get("end")
        if time is None and end is not None:
            return message.period(end, end_field, sensor, interval_s, usually_end=True)
        return message.period_between(time, end, f"{field}` to `{end_field}", sensor)

    def _speed_kmh(self, value: Any, path: str) -> float | None:
        return optional_number(value, path, values.KMH_PER[self._source.speed_unit or "km/h"])


def _as_typed(value: Any) -> str:
    """Return a JSON value as a config spells it."""
    return str(value).lower() if isinstance(value, bool) else str(value)
