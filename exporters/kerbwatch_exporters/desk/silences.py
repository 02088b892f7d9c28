"""Say whether a silence covers an incident. One that spreads beyond the place is heard again."""

from collections.abc import Sequence
from sqlite3 import Connection, Row
from typing import NamedTuple

import msgspec

from kerbwatch.buses.plane import distance_m
from kerbwatch_exporters.incidents.alert_state import AlertState
from kerbwatch_exporters.incidents.causes import ROUTE_WIDE_KINDS, cause_of
from kerbwatch_exporters.incidents.incident import standing_reports

RADIUS_M = 250.0


class Spot(NamedTuple):
    """Where one alert is. Its cause keeps the silence of a faulty sensor from hiding a closure."""

    cause: str
    gateway: str
    subject: str  # Only for one that has no place.
    place: tuple[float, ...]


_DECODER = msgspec.json.Decoder(list[Spot])


def spots_of(alerts: Sequence[AlertState]) -> list[Spot]:
    reports = standing_reports(alerts)
    local = [pair for pair in reports if pair[1].kind not in ROUTE_WIDE_KINDS] or reports
    spots = [
        Spot(
            cause_of(report.kind), alert.gateway, "" if alert.place else alert.subject, alert.place
        )
        for alert, report in local
    ]
    return list(dict.fromkeys(spots))


def spots_in(row: Row) -> list[Spot]:
    return _DECODER.decode(row["spots"])


class Silences:
    """Those that are in force at one time."""

    def __init__(self, db: Connection, now_s: float) -> None:
        query = "SELECT * FROM silences WHERE until_s > ? ORDER BY until_s"
        self.rows = db.execute(query, (now_s,)).fetchall()
        self._spots = [(spot, row["until_s"]) for row in self.rows for spot in spots_in(row)]

    def until_s(self, incident: Row) -> float | None:
        """Return until when all of an incident is silenced, if it is."""
        if not self._spots:
            return None
        ends_s = [
            max((until_s for quiet, until_s in self._spots if _covers(quiet, spot)), default=0.0)
            for spot in spots_in(incident)
        ]
        return min(ends_s) or None


def _covers(quiet: Spot, spot: Spot) -> bool:
    if quiet.place and spot.place:
        return quiet.cause == spot.cause and distance_m(*quiet.place, *spot.place) <= RADIUS_M
    return quiet == spot
