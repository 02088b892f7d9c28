"""Word a queue, grade it, and decide when it has changed enough to be told again."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

from msgspec import Struct, field

from kerbwatch.alerts.episodes import Severity
from kerbwatch.counts.verdicts.sensors import SensorAlerts
from kerbwatch.counts.verdicts.traffic import Sight

_GRADES: tuple[Severity, ...] = ("minor", "major", "critical")
_MAJOR, _CRITICAL = 0.5, 0.1  # Of the usual speed.
_GROWN = 1.2  # Times the length that was last told.
_MOVED_M = 1000
_BETWEEN_NEWS_S = 120
_PLAINLY_SLOWER = 0.75


class Told(Struct):
    """What has been said of a queue. It is told again only when it has outgrown this."""

    at_s: float = -inf
    grade: int = 0  # Of severity, which never falls.
    length_m: float = 0.0
    from_m: float = inf  # The stretch in which it has been said to have a head.
    to_m: float = -inf
    first_head_m: float | None = None
    lanes: list[str] = []  # Those that last seemed blocked,
    lanes_m: float = 0.0  # and where the head was then.


class Tailback(Struct):
    """An open queue. Positions are along its subject's road, so they outlast a new bundle."""

    subject: str
    started_s: float
    slow_s: float  # When it last showed.
    seen_s: float  # When one of its stations last showed a speed.
    whole_s: float  # When nothing slow last lay apart from it, upstream.
    from_m: float  # The stretch that it has reached.
    to_m: float
    head_m: float
    calm_s: float = 0.0
    told: Told = field(default_factory=Told)


class Facts(NamedTuple):
    end_s: float
    road: str | None
    head_m: float
    tail_m: float
    clear_m: float | None  # Of the next station, if traffic flows there.
    apart_m: float | None  # Where it is slow too, apart from the stretch behind the head.
    slowest: Sight
    score: float  # The highest of its stations'.
    sensors: list[str]
    lanes: list[str]
    recent: dict[str, Any]


def announce_queue(alerts: SensorAlerts, queue: Tailback, facts: Facts) -> None:
    sight, told = facts.slowest, queue.told
    if abs(facts.head_m - told.lanes_m) > _MOVED_M:
        told.lanes = []
    news = _is_news(told, facts)
    share = sight.speed_kmh / sight.usual_kmh
    told.grade = max(told.grade, (share < _MAJOR or bool(told.lanes)) + (share < _CRITICAL))
    details: dict[str, Any] = {
        "rule": "queue",
        "detectors": ["queue"],
        "sensors": facts.sensors,
        "recent": facts.recent,
    }
    if facts.road:
        details |= {
            "road": facts.road,
            "position_m": facts.head_m,
            "length_m": facts.head_m - facts.tail_m,
            "stretch_m": [queue.from_m, queue.to_m],
        }
    if told.lanes:
        details["lanes"] = told.lanes
    alerts.report(
        queue.subject,
        "queue",
        _GRADES[told.grade],
        queue.started_s,
        facts.end_s,
        " ".join(_sentences(facts, told)),
        news=news,
        observed=0.0 if sight.standing else round(sight.speed_kmh, 1),
        expected=round(sight.usual_kmh, 1),
        scores={"queue": facts.score},
        details=details,
    )


def _is_news(told: Told, facts: Facts) -> bool:
    """Return whether the queue is to be told again, and if so note that it has been."""
    length_m = facts.head_m - facts.tail_m
    heads_m = [m for m in (facts.head_m, facts.apart_m) if m is not None]
    moved = min(heads_m) < told.from_m - _MOVED_M or max(heads_m) > told.to_m + _MOVED_M
    changed = moved or length_m > _GROWN * told.length_m or set(facts.lanes) - set(told.lanes)
    if not changed or facts.end_s - told.at_s < _BETWEEN_NEWS_S:
        return False
    told.at_s, told.length_m = facts.end_s, max(length_m, told.length_m)
    told.from_m, told.to_m = min(told.from_m, *heads_m), max(told.to_m, *heads_m)
    if told.first_head_m is None:
        told.first_head_m = facts.head_m
    if facts.lanes:
        told.lanes, told.lanes_m = facts.lanes, facts.head_m
    return True


def _sentences(facts: Facts, told: Told) -> Iterator[str]:
    sight, lanes = facts.slowest, told.lanes
    moving = f"{'queuing at' if sight.congested else 'slowed to'} {sight.speed_kmh:.0f} km/h"
    if sight.standing:
        moving = "at a standstill"
    usual_jam = sight.congested and sight.speed_kmh > _PLAINLY_SLOWER * sight.usual_kmh
    if not usual_jam or facts.clear_m is None:
        yield f"Traffic is {moving}, where {sight.usual_kmh:.0f} km/h is usual at this time."
    else:
        yield f"Traffic is {moving} with a clear road ahead, which is unusual here at this time."
    if facts.road:
        extent = f"The queue's head is at {_place(facts.head_m)} on {facts.road}"
        if facts.tail_m < facts.head_m:
            extent += f", and it reaches back at least {_distance(facts.head_m - facts.tail_m)}"
        yield f"{extent}."
        if told.first_head_m is not None and told.first_head_m != facts.head_m:
            yield f"It began at {_place(told.first_head_m)}."
    if len(lanes) > 1:
        yield f"Lanes {' and '.join(lanes)} seem blocked."
    elif lanes:
        yield f"Lane {lanes[0]} seems blocked."
    if facts.clear_m is not None:
        yield f"Look for a blockage in the next {_distance(facts.clear_m - facts.head_m)}."
    elif sight.standing and len(facts.sensors) == 1:
        yield "Look for a blockage downstream, or a vehicle parked on the sensor."
    else:
        yield "Look for a blockage downstream."
    if facts.apart_m is not None:
        yield f"Traffic is slow at {_place(facts.apart_m)} too."


def _place(position_m: float) -> str:
    return f"km {position_m / 1000:.1f}"


def _distance(length_m: float) -> str:
    return f"{length_m / 1000:.1f} km" if length_m >= 995 else f"{round(length_m, -1):.0f} m"
