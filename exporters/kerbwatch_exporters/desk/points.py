"""Gather what was seen and what was usual, over time, for an alert's plot."""

from contextlib import suppress
from datetime import UTC

import msgspec
from msgspec import Struct

from kerbwatch.core.times import parse_time
from kerbwatch_exporters.incidents.alert_state import AlertState

MAX_POINTS = 300
_LEAD_POINTS = 50  # Of a long alert, the start is kept along with the latest.

Points = dict[int, tuple[float | None, float | None]]
"""Observed and expected, by the second at which their interval ended."""


class _Recent(Struct):
    end: str
    step_s: int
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
        end_s = round(parse_time(recent.end, UTC))
        pairs = list(zip(recent.observed, recent.expected, strict=True))[-MAX_POINTS:]
        if 0 < recent.step_s < 10**7:
            return {end_s - back * recent.step_s: p for back, p in enumerate(reversed(pairs))}
    report = alert.latest
    return {round(report.as_of_s): (report.figures[0], report.figures[1])} if report.figures else {}


def joined(points: Points, more: Points) -> Points:
    ordered = sorted((points | more).items())
    del ordered[_LEAD_POINTS : _LEAD_POINTS + max(0, len(ordered) - MAX_POINTS)]
    return dict(ordered)
