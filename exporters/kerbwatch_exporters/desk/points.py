"""Gather what was seen and what was usual, over time, for an alert's plot."""

from contextlib import suppress
from datetime import UTC
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from kerbwatch.core.times import parse_time
from kerbwatch_exporters.incidents.alert_state import AlertState

MAX_POINTS = 300
_LEAD_POINTS = 50  # Of a long alert, the start is kept along with the latest.

Points = dict[int, tuple[float | None, float | None]]
"""Observed and expected, by the second at which their interval ended."""


class _Recent(Struct):
    start: str  # Of the first interval.
    interval_s: Annotated[float, Meta(gt=0, le=1e7)]
    observed: list[float | None]
    expected: list[float | None]


class _Data(Struct):
    recent: _Recent


class _Event(Struct):
    data: _Data


def points_in(event: bytes, alert: AlertState) -> Points:
    """Return an event's recent figures, or else its own. `alert` is what it was read as."""
    with suppress(msgspec.DecodeError, ValueError, OverflowError):
        recent = msgspec.json.decode(event, type=_Event).data.recent
        start_s = parse_time(recent.start, UTC)
        pairs = enumerate(zip(recent.observed, recent.expected, strict=True), 1)
        return joined({}, {round(start_s + n * recent.interval_s): pair for n, pair in pairs})
    report = alert.latest
    return {round(report.as_of_s): (report.figures[0], report.figures[1])} if report.figures else {}


def joined(points: Points, more: Points) -> Points:
    ordered = sorted((points | more).items())
    del ordered[_LEAD_POINTS : _LEAD_POINTS + max(0, len(ordered) - MAX_POINTS)]
    return dict(ordered)
