"""Describe a group of alerts as one incident: its kind, severity, place, times and ending."""

import hashlib
from collections.abc import Sequence

import msgspec
from msgspec import Struct

from kerbwatch.buses.plane import Plane
from kerbwatch.core.times import format_utc
from kerbwatch_exporters.incidents.alert_state import SEVERITIES, AlertState, Report
from kerbwatch_exporters.incidents.causes import BUS_KINDS, ROUTE_WIDE_KINDS
from kerbwatch_exporters.incidents.links import BUS_GAP_S, traits_of
from kerbwatch_exporters.incidents.wording import kind_of, rank_of, summarise


class Incident(Struct, frozen=True, kw_only=True):
    """Times are ISO 8601, in UTC."""

    id: str
    kind: str
    severity: str
    opened: str  # When its first alert was raised.
    started: str
    ended: str | None
    ending: str | None  # Only "normal" is an all-clear.
    lat: float | None
    lon: float | None
    subjects: list[str]
    episodes: list[str]
    gateways: list[str]
    routes: list[str]
    summary: str


def incident_id(first: AlertState) -> str:
    return hashlib.sha256(msgspec.json.encode(["incident", *first.key])).hexdigest()[:16]


def describe(alerts: Sequence[AlertState]) -> Incident:
    """`alerts` are in order of opening. An open incident is described as it is now."""
    ends = [alert.end for alert in alerts if alert.end]
    is_open = len(ends) < len(alerts)
    reports = standing_reports(alerts)
    kinds = [kind_of(report) for _, report in reports]
    place = _centre(alerts)
    return Incident(
        id=incident_id(alerts[0]),
        kind=min(kinds, key=lambda kind: (rank_of(kind), kind)),
        severity=max((report.severity for _, report in reports), key=SEVERITIES.index),
        opened=format_utc(alerts[0].opened_s),
        started=format_utc(min(alert.started_s for alert in _local(alerts))),
        ended=None if is_open else format_utc(max(end.ended_s for end in ends)),
        ending=None if is_open else _ending(alerts),
        lat=place[0] if place else None,
        lon=place[1] if place else None,
        subjects=list(dict.fromkeys(alert.subject for alert in alerts)),
        episodes=[alert.episode for alert in alerts],
        gateways=sorted({alert.gateway for alert in alerts}),
        routes=sorted({traits_of(alert).route for alert in alerts} - {""}),
        summary=summarise(reports, is_open, place),
    )


def standing_reports(alerts: Sequence[AlertState]) -> list[tuple[AlertState, Report]]:
    """Return what speaks for an incident: what is wrong now, or once it has ended, its worst."""
    if all(alert.end for alert in alerts):
        return [(alert, alert.worst) for alert in alerts]
    # A bus that has passed still tells of the road, until the next has had time to.
    since_s = max(alert.opened_s for alert in alerts) - BUS_GAP_S
    return [
        (alert, alert.latest)
        for alert in alerts
        if not alert.end or (alert.latest.kind in BUS_KINDS and alert.until_s >= since_s)
    ]


def _local(alerts: Sequence[AlertState]) -> Sequence[AlertState]:
    """Leave out those that only bracket the trouble's place and start, if there are others."""
    return [alert for alert in alerts if alert.worst.kind not in ROUTE_WIDE_KINDS] or alerts


def _centre(alerts: Sequence[AlertState]) -> tuple[float, ...]:
    """Return the alert's place that is nearest to where most time was lost, so it is on a road."""
    placed = [alert for alert in _local(alerts) if alert.place]
    if not placed:
        return ()
    last_s = max(alert.end.time_s if alert.end else alert.latest.time_s for alert in alerts)
    spots = [(alert, place) for alert in placed for place in _extent(alert)]
    weights = [1 + max(0.0, min(alert.until_s, last_s) - alert.started_s) for alert, _ in spots]
    plane = Plane(*placed[0].place)
    points = [plane.position(*place) for _, place in spots]
    mean = sum(w * point for w, point in zip(weights, points, strict=True)) / sum(weights)
    return spots[min(range(len(spots)), key=lambda n: abs(points[n] - mean))][1]


def _extent(alert: AlertState) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return its first place and its last, as a held bus creeps from a jam's tail to its head."""
    last = alert.resolved or alert.latest
    return alert.place, (last.kind == "bus_delay" and last.place) or alert.place


def _ending(alerts: Sequence[AlertState]) -> str:
    """Return `normal` only if each sensor's last alert ended so, and the last bus's did."""
    # An unusual trip lasts to its terminal, so its ending says nothing of the road.
    telling = [alert for alert in alerts if alert.worst.kind != "unusual_trip"] or alerts
    last = {}
    for alert in sorted(telling, key=lambda alert: alert.until_s):
        is_bus = alert.worst.kind in BUS_KINDS
        if alert.end:
            last[None if is_bus else (alert.gateway, alert.subject)] = alert.end
    doubts = [end for end in last.values() if end.ending != "normal"]
    return max(doubts).ending if doubts else "normal"
