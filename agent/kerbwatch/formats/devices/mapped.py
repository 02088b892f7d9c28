"""The `json` format: any other device by the config's paths, or a bare number, `on` or `off`."""

import re
from itertools import islice
from typing import Any

from msgspec import structs

from kerbwatch.core.readings import Count, Fix, Rain, Sighting
from kerbwatch.formats import paths, values
from kerbwatch.formats.message import DeviceMessage, Period, flow
from kerbwatch.formats.paths import Scope
from kerbwatch.formats.source import KIND_OF_PART, Kind, Part
from kerbwatch.formats.values import Skipped, Unreadable, number, optional_number

_BARE_WORD = re.compile(rb"\s*([A-Za-z]{2,8}|[+-]?\d{1,30}\.?\d{0,30})[\s\0]*")
_NATIVE_PATHS = {"speed": "speed_kmh", "occupancy": "occupancy_pct"}
_PART_OF_KIND = {kind: part for part, kind in KIND_OF_PART.items()}


def read(message: DeviceMessage) -> None:
    source = message.source
    bare = _BARE_WORD.fullmatch(message.payload) if len(message.payload) < 100 else None
    whole = Scope(message.levels, (bare[1].decode() if bare else message.json(),))
    found = whole.items(paths.steps(source.items) if source.items else ())
    scopes = list(islice(found, values.MAX_ITEMS + 1))
    values.check_length(len(scopes))
    if not scopes:
        raise Skipped(f"There are no items at `{source.items or '$'}`.")
    for scope in scopes:
        with message.item:
            _Item(message, scope).read()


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
        kind = self._source.mapped_kind or self._evident_kind()
        if kind == "position":
            self._read_fix()
            return
        part = _PART_OF_KIND[kind]
        fields = self._paths(part)
        for field in fields:
            with self._message.item:
                bare = self._is_bare and part not in self._source.paths
                value = self._scope.item if bare else self._scope.find(field)
                self._read_value(kind, value, field, paths.steps(field) if fields[1:] else ())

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

    def _read_value(self, kind: Kind, value: Any, field: str, parts: tuple[str, ...]) -> None:
        message = self._message
        if value is None:
            raise Skipped(f"`{field}` is absent or null, which is missing data and not zero.")
        if kind == "rain":
            message.add(Rain(self._instant_s(""), number(value, field)))
            return
        sensor = self._sender("sensor", *parts)
        if kind == "object":
            message.add(Sighting(sensor, self._instant_s(sensor), values.identifier(value, field)))
        elif kind in ("cumulative", "passage"):
            message.measure(kind, sensor, value, field, self._time())
        else:
            reading = flow(kind, sensor, number(value, field), self._period(sensor))
            if isinstance(reading, Count):
                scale = 100.0 if self._source.occupancy_unit == "fraction" else 1.0
                occupancy_pct = optional_number(*self._get("occupancy"), scale)
                reading = structs.replace(
                    reading, occupancy_pct=occupancy_pct, speed_kmh=self._speed_kmh()
                )
            message.add(reading)

    def _read_fix(self) -> None:
        lat, lon = optional_number(*self._get("lat")), optional_number(*self._get("lon"))
        if lat is None or lon is None:
            raise Skipped(f"`{self._paths('lat')[0]}` or `{self._paths('lon')[0]}` has no value.")
        vehicle = self._sender("vehicle")
        parts: tuple[Part, ...] = ("route", "direction", "trip")
        labels = [values.optional_label(*self._get(part)) for part in parts]
        time_s = self._instant_s(vehicle)
        self._message.add(Fix(vehicle, time_s, lat, lon, self._speed_kmh(), *labels))

    def _paths(self, part: Part) -> tuple[str, ...]:
        return self._source.paths.get(part) or (_NATIVE_PATHS.get(part, part),)

    def _get(self, part: Part) -> tuple[Any, str]:
        path = self._paths(part)[0]
        return self._scope.find(path), path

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
        return " ".join(map(str, found.values())) if len(found) > 1 else found.popitem()[1]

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

    def _speed_kmh(self) -> float | None:
        return optional_number(
            *self._get("speed"), values.KMH_PER[self._source.speed_unit or "km/h"]
        )


def _as_typed(value: Any) -> str:
    """Return a JSON value as a config spells it."""
    return str(value).lower() if isinstance(value, bool) else str(value)
