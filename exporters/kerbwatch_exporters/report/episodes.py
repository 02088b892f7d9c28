"""Gather CloudEvents into whole episodes, and choose those that a page has room for."""

import heapq
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC
from itertools import islice, zip_longest
from math import inf
from typing import Any

import msgspec
from msgspec import Struct

from kerbwatch.core.times import parse_time
from kerbwatch_exporters.incidents.alert_state import SEVERITIES, AlertState, read_event

_STEPS_KEPT = 6


class Step(Struct, frozen=True):
    """One event of an episode."""

    change: str
    time_s: float
    kind: str
    severity: str
    summary: str
    ending: str | None


class Episode(Struct, kw_only=True):
    id: str
    gateway: str
    subject: str
    kind: str  # The latest.
    severity: str  # The highest.
    started_s: float
    ended_s: float | None
    steps: list[Step]  # The first, and the latest few.
    data: dict[str, Any]  # Of the latest event.
    state: AlertState  # What grouping into incidents asks for.

    @property
    def raised_s(self) -> float:
        return self.steps[0].time_s

    @property
    def summary(self) -> str:
        """The last word on what was wrong, rather than on how it ended."""
        told = [step for step in self.steps if step.change != "resolved"] or self.steps
        return told[-1].summary

    def until_s(self, last_s: float) -> float:
        """Return its end, or for an open one the end of the readings, `last_s`."""
        return max(last_s, self.raised_s) if self.ended_s is None else self.ended_s


class EpisodeLog:
    """The episodes that last until `from_s` or later. Only open ones are held in memory."""

    def __init__(self, from_s: float = -inf) -> None:
        self._from_s = from_s
        self._open: dict[str, Episode] = {}
        self._closed = tempfile.TemporaryFile()  # noqa: SIM115 - `close` does it.

    def close(self) -> None:
        self._closed.close()

    def take(self, content: bytes) -> None:
        """Take the next CloudEvent. All come before the log is first read."""
        event = msgspec.json.decode(content)
        data, change = event["data"], event["type"].rpartition(".")[2]
        time_s = parse_time(event["time"], UTC)
        step = Step(
            change, time_s, data["kind"], data["severity"], data["summary"], data.get("ending")
        )
        before, state = self._open.pop(data["episode"], None), read_event(event)
        steps = [before.steps[0], *before.steps[1:][2 - _STEPS_KEPT :], step] if before else [step]
        episode = Episode(
            id=data["episode"],
            gateway=event["source"].partition("/")[2],
            subject=event["subject"],
            kind=step.kind,
            severity=max(step.severity, (before or step).severity, key=SEVERITIES.index),
            started_s=parse_time(data["started"], UTC),
            ended_s=parse_time(data["ended"], UTC) if data["ended"] else None,
            steps=steps,
            data=data,
            state=before.state.merged(state) if before else state,
        )
        if change != "resolved":
            self._open[episode.id] = episode
        elif time_s >= self._from_s:
            self._closed.write(msgspec.json.encode(episode) + b"\n")

    def __iter__(self) -> Iterator[Episode]:
        self._closed.seek(0)
        yield from (msgspec.json.decode(line, type=Episode) for line in self._closed)
        yield from self._open.values()


def seriousness(episode: Episode, last_s: float) -> tuple[int, float]:
    return SEVERITIES.index(episode.severity), episode.until_s(last_s) - episode.started_s


def most_serious(episodes: Iterable[Episode], limit: int, last_s: float) -> list[Episode]:
    """Return the worst of each kind by turns, so that a flood of one kind hides no other."""
    heaps: dict[str, list[tuple[tuple[int, float], int, Episode]]] = defaultdict(list)
    for number, episode in enumerate(episodes):
        heap = heaps[episode.kind]
        add = heapq.heappush if len(heap) < limit else heapq.heappushpop
        add(heap, (seriousness(episode, last_s), number, episode))
    turns = zip_longest(*(sorted(heap, reverse=True) for heap in heaps.values()))
    return list(islice((entry[2] for turn in turns for entry in turn if entry), limit))
