"""Fold an alert's events into how it stands. Their order and their repeats make no difference."""

from collections.abc import Iterable, Mapping
from datetime import UTC
from math import inf
from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import Meta, Struct, structs

from kerbwatch.alerts.endings import UNKNOWN
from kerbwatch.alerts.episodes import Severity
from kerbwatch.core.times import EARLIEST_S, LATEST_S, parse_time
from kerbwatch_exporters.incidents.causes import cause_of

SEVERITIES: tuple[str, ...] = get_args(Severity)
MAX_SUMMARY_CHARS = 2000

Event = bytes | str | Mapping[str, Any]
"""A CloudEvent, as JSON or parsed."""

_Name = Annotated[str, Meta(min_length=1, max_length=1000)]


class _Data(Struct):
    episode: _Name
    kind: _Name
    severity: str
    started: str
    summary: str
    ended: str | None = None
    ending: _Name | None = None
    opened: str | None = None
    as_of: str | None = None
    lat: Annotated[float, Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, Meta(ge=-180, le=180)] | None = None
    observed: float | None = None
    expected: float | None = None
    # Further members differ with the kind, so one of an unexpected type spoils nothing.
    name: Any = None
    route: Any = None
    road: Any = None
    fault: Any = None
    diversion: Any = None


class _Event(Struct):
    source: _Name
    type: Literal["kerbwatch.alert.opened", "kerbwatch.alert.updated", "kerbwatch.alert.resolved"]
    subject: _Name
    time: str
    data: _Data


class Report(Struct, frozen=True, order=True, omit_defaults=True, gc=False):
    """What one event said was wrong."""

    time_s: float
    as_of_s: float  # The time of its figures, which in a retained slot is later than the event's.
    kind: str
    severity: str
    summary: str
    figures: tuple[float, ...] = ()  # Observed and expected, if it has both.
    place: tuple[float, ...] = ()  # Latitude and longitude, if it has both.
    name: str = ""
    route: str = ""
    road: str = ""
    fault: str = ""
    diversion: str = ""


class End(Struct, frozen=True, order=True, gc=False):
    time_s: float  # When it was decided.
    ended_s: float
    ending: str
    summary: str


class AlertState(Struct, frozen=True, kw_only=True, gc=False):
    gateway: str
    episode: str
    subject: str
    started_s: float
    opened_s: float
    reports: tuple[Report, ...]  # In order of time: the first, the worst and the last.
    resolved: Report | None = None  # What its last `resolved` said, if it has had one.
    last_end: End | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.gateway, self.episode

    @property
    def told(self) -> tuple[Report, ...]:
        """Its reports, or if only its end was heard, what that said."""
        return self.reports or ((self.resolved,) if self.resolved else ())

    @property
    def latest(self) -> Report:
        return self.told[-1]

    @property
    def worst(self) -> Report:
        return max(self.told, key=_seriousness)

    @property
    def place(self) -> tuple[float, ...]:
        """Where it was first reported. A bus moves on, but the trouble stays."""
        return self.told[0].place

    @property
    def end(self) -> End | None:
        """How it ended. An episode that starts at the same instant again has the same id."""
        is_reopened = self.last_end and self.latest.time_s > self.last_end.time_s
        return None if is_reopened else self.last_end

    @property
    def until_s(self) -> float:
        return self.end.time_s if self.end else inf

    def merged(self, other: "AlertState") -> "AlertState":
        reports = sorted({*self.reports, *other.reports})
        kept = {*reports[:1], *reports[-1:], *sorted(reports, key=_seriousness)[-1:]}
        return structs.replace(
            self,
            started_s=min(self.started_s, other.started_s),
            opened_s=min(self.opened_s, other.opened_s),
            reports=tuple(sorted(kept)),
            resolved=max(filter(None, (self.resolved, other.resolved)), default=None),
            last_end=max(filter(None, (self.last_end, other.last_end)), default=None),
        )


def read_event(event: Event) -> AlertState:
    """Return what one event tells of its alert. Raise ValueError if it is no alert."""
    try:
        if isinstance(event, Mapping):
            whole = msgspec.convert(event, _Event)
        else:
            whole = msgspec.json.decode(event, type=_Event)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None
    data, time_s = whole.data, _seconds(whole.time)
    report = Report(
        time_s=time_s,
        as_of_s=_seconds(data.as_of) if data.as_of else time_s,
        kind=data.kind,
        severity=data.severity if data.severity in SEVERITIES else "major",
        summary=data.summary[:MAX_SUMMARY_CHARS],
        figures=_pair(data.observed, data.expected),
        place=_pair(data.lat, data.lon),
        **{
            key: _text(getattr(data, key))
            for key in ("name", "route", "road", "fault", "diversion")
        },
    )
    state = AlertState(
        gateway=whole.source.removeprefix("kerbwatch/"),
        episode=data.episode,
        subject=whole.subject,
        started_s=_seconds(data.started),
        opened_s=min(time_s, _seconds(data.opened)) if data.opened else time_s,
        reports=(report,),
    )
    if not whole.type.endswith(".resolved"):
        return state
    ended_s = _seconds(data.ended) if data.ended else time_s
    end = End(time_s, ended_s, data.ending or UNKNOWN, report.summary)
    return structs.replace(state, reports=(), resolved=report, last_end=end)


def fold(states: Iterable[AlertState]) -> list[AlertState]:
    """Return one state for each alert."""
    alerts: dict[tuple[str, str], AlertState] = {}
    for state in states:
        before = alerts.get(state.key)
        alerts[state.key] = before.merged(state) if before else state
    return list(alerts.values())


def _seriousness(report: Report) -> tuple[bool, int, float, Report]:
    """Trouble on the road outranks a later doubt about the sensor, whatever their severities."""
    share = report.figures[0] / report.figures[1] if report.figures[1:] > (0,) else 1.0
    is_road = cause_of(report.kind) == "road"
    return is_road, SEVERITIES.index(report.severity), abs(share - 1), report


def _seconds(text: str) -> float:
    try:
        if EARLIEST_S <= (time_s := parse_time(text, UTC)) <= LATEST_S:
            return time_s
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{text!r:.40} is not a time")


def _pair(first: float | None, second: float | None) -> tuple[float, ...]:
    return () if first is None or second is None else (first, second)


def _text(value: Any) -> str:
    return str(value)[:200] if isinstance(value, str | int) else ""
