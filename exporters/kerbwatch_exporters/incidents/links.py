"""Decide whether two alerts have one cause, and find the alerts worth asking that about."""

from dataclasses import dataclass
from math import cos, floor, inf, radians

from kerbwatch.buses.plane import METRES_PER_DEGREE, distance_m
from kerbwatch.core.times import HOUR_S, MINUTE_S
from kerbwatch_exporters.incidents.alert_state import AlertState
from kerbwatch_exporters.incidents.causes import BUS_KINDS, ROUTE_WIDE_KINDS, cause_of

NEAR_M = 600.0  # A few city blocks, or the next station on a motorway.
ALONG_ROUTE_M = 2500.0  # Buses lose time all along a queue, and leave a detour at both its ends.
SENSOR_GAP_S = 30 * MINUTE_S  # A shorter lull is the same trouble.
BUS_GAP_S = HOUR_S  # Only the next bus can show that the trouble is still there.
ONSET_S = 3 * HOUR_S  # A sensor that changes later than this after its neighbour has its own cause.
FAULT_ONSET_S = 30 * MINUTE_S

_CELL_DEGREES = 1.01 * NEAR_M / METRES_PER_DEGREE


@dataclass(frozen=True, slots=True)
class Traits:
    """All that grouping asks of an alert."""

    subject: tuple[str, str]  # With its gateway.
    kind: str
    cause: str
    place: tuple[float, ...]
    route: str
    diversion: str
    fault: str
    started_s: float
    reach_s: float  # Until when another alert may start and still join it.

    @property
    def is_route_wide(self) -> bool:
        return self.kind in ROUTE_WIDE_KINDS


def traits_of(alert: AlertState) -> Traits:
    worst = alert.worst
    is_of_buses = worst.kind in BUS_KINDS | ROUTE_WIDE_KINDS
    return Traits(
        subject=(alert.gateway, alert.subject),
        kind=worst.kind,
        cause=cause_of(worst.kind),
        place=alert.place,
        route=worst.route or (alert.subject if worst.kind == "service_gap" else ""),
        diversion=worst.diversion,
        fault=worst.fault,
        started_s=alert.started_s,
        reach_s=alert.until_s + (BUS_GAP_S if is_of_buses else SENSOR_GAP_S),
    )


def apart_m(one: Traits, other: Traits) -> float:
    return distance_m(*one.place, *other.place) if one.place and other.place else inf


def are_linked(one: Traits, other: Traits) -> bool:
    """Whether two alerts have one cause. Their order makes no difference."""
    if one.cause != other.cause or one.started_s > other.reach_s or other.started_s > one.reach_s:
        return False
    kinds, metres = {one.kind, other.kind}, apart_m(one, other)
    if one.cause == "citywide_change":
        return True
    if kinds & (BUS_KINDS | ROUTE_WIDE_KINDS):
        if metres <= NEAR_M:
            return True
        if one.route != other.route or not (one.route or one.subject == other.subject):
            return False
        if "service_gap" in kinds or (one.diversion and one.diversion == other.diversion):
            return True
        return metres <= ALONG_ROUTE_M and kinds != {"bus_delay", "bus_off_route"}
    if one.subject == other.subject:
        return True
    onset_s = abs(one.started_s - other.started_s)
    if one.cause == "sensor_fault":
        return metres <= NEAR_M and one.fault == other.fault and onset_s <= FAULT_ONSET_S
    return metres <= NEAR_M and onset_s <= ONSET_S


def filed_under(alert: Traits) -> list[str]:
    """Return an alert's index keys. Any that is linked to it has one of them in `looked_under`."""
    if alert.cause == "citywide_change":
        return [alert.cause]
    keys = [f"subject {alert.subject}"]
    if alert.route:
        keys.append(f"route {alert.route}")
    if alert.place:
        row = _row(alert.place[0])
        keys.append(f"{alert.cause} {row} {_columns(row, alert.place[1])[1]}")
    return keys


def looked_under(alert: Traits) -> list[str]:
    keys = filed_under(alert)
    if alert.place:
        lat, lon = alert.place
        rows = range(_row(lat) - 1, _row(lat) + 2)
        keys += [f"{alert.cause} {row} {column}" for row in rows for column in _columns(row, lon)]
    return list(dict.fromkeys(keys))


def _row(lat: float) -> int:
    return floor(lat / _CELL_DEGREES)


def _columns(row: int, lon: float) -> list[int]:
    """Return the cell of a row that holds a longitude, between its two neighbours."""
    narrowing = cos(radians(min(90.0, (abs(row) + 2) * _CELL_DEGREES)))
    cells = max(1, floor(360 * narrowing / _CELL_DEGREES))
    column = floor((lon + 180) / 360 * cells)
    return [(column + step) % cells for step in (-1, 0, 1)]
