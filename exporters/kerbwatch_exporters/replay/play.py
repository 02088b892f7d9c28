"""Publish a history to a broker as its sensors would have, in the native payloads."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import msgspec

from kerbwatch.core import topics
from kerbwatch.core.readings import Count, Fix, Rain
from kerbwatch.core.times import format_utc
from kerbwatch.mqtt.session import Session

if TYPE_CHECKING:  # `play --help` shows the prefixes, and should not wait for pandas.
    from kerbwatch_exporters.history.tables import History

_SHORTEST_WAIT_S = 0.005
_TELL_EVERY_S = 0.1

_level = lru_cache(10_000)(topics.escape)
_time = lru_cache(100)(format_utc)


@dataclass(frozen=True)
class Prefixes:
    """What comes before the sender's name in a topic."""

    counts: str = "sensors"
    fixes: str = "buses"
    rain: str = "rain"


def message_of(reading: Count | Fix | Rain, prefixes: Prefixes) -> tuple[str, bytes]:
    """Return the topic and payload that a reading is sent with."""
    if isinstance(reading, Count):
        topic = f"{prefixes.counts}/{_level(reading.sensor)}"
    elif isinstance(reading, Fix):
        topic = f"{prefixes.fixes}/{_level(reading.vehicle)}"
    else:
        topic = f"{prefixes.rain}/gauge"
    fields = {
        name: int(value) if isinstance(value, float) and _is_whole(value) else value
        for name, value in msgspec.structs.asdict(reading).items()
        if value is not None and value == value and name != "time_s"
    }
    return topic, msgspec.json.encode({"time": _time(reading.time_s), **fields})


def _is_whole(value: float) -> bool:
    return value.is_integer() and abs(value) < 2**53


def play(
    history: "History",
    session: Session,
    prefixes: Prefixes,
    speed: float | None,
    on_progress: Callable[[int, float], None],
) -> None:
    """Publish every reading at `speed` times the real pace, or else as fast as they are taken.

    About ten times a second, `on_progress` gets the number sent and the history's own time.
    """
    began_s = told_s = time.monotonic()
    first_s = due_s = 0.0
    for sent, reading in enumerate(history.readings()):
        due_s = reading.time_s + ((reading.interval_s or 0) if isinstance(reading, Count) else 0)
        first_s = first_s if sent else due_s
        while True:
            now_s = time.monotonic()
            early_s = (due_s - first_s) / speed - (now_s - began_s) if speed else 0
            if now_s - told_s >= _TELL_EVERY_S:
                told_s = now_s
                on_progress(sent, due_s - max(early_s, 0) * (speed or 0))
            if early_s < _SHORTEST_WAIT_S:
                break
            session.receive(min(early_s, _TELL_EVERY_S))  # Waits, and keeps the link alive.
        session.publish(*message_of(reading, prefixes))
    session.flush()
    on_progress(len(history), due_s)
