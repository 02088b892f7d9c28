"""Turn findings into episodes: one `opened` and one `resolved`, however long it lasts.

Invariants:
- A subject has at most one open episode per concern. Its kind may change while it lasts.
- An episode's id derives from gateway, subject, concern and start, and an event's from its
  episode, type and time, so a repeat is recognisable and `replay` gives the daemon's ids.
- An episode's events never go back in time.
"""

import hashlib
from collections.abc import Callable
from typing import Any, Literal

from msgspec import Struct, structs

from kerbwatch.core.state import pack, unpack

Kind = Literal[
    "flow_drop",
    "flow_surge",
    "queue",
    "unusual_pattern",
    "sensor_fault",
    "feed_silent",
    "citywide_change",
    "bus_delay",
    "bus_off_route",
    "unusual_trip",
    "service_gap",
]
Severity = Literal["minor", "major", "critical"]
Change = Literal["opened", "updated", "resolved"]
Ending = Literal[
    "normal",  # The readings are normal again. No other ending is an all-clear.
    "new_level",  # The change has lasted so long that it is taken as usual.
    "data_lost",  # The readings stopped, or can no longer be trusted.
    "handed_over",  # Another alert now tells of it.
    "trip_ended",  # The bus has left service.
    "unwatched",  # The gateway no longer judges this subject.
]


class Finding(Struct, frozen=True, kw_only=True):
    """A verdict that something is wrong, in the words and figures that an operator gets."""

    subject: str  # A sensor, a vehicle, or the gateway's name.
    concern: str  # Which of the subject's episodes this is, as "counts/flow" or "fixes/delay".
    kind: Kind
    severity: Severity
    started_s: float
    summary: str
    lat: float | None = None
    lon: float | None = None
    observed: float | None = None
    expected: float | None = None
    scores: dict[str, float] = {}
    details: dict[str, Any] = {}  # Further members of the event's `data`, as plain JSON values.


class Alert(Struct, frozen=True, kw_only=True):
    """One change to an episode."""

    id: str
    episode: str
    change: Change
    time_s: float  # When it could be decided.
    ended_s: float | None
    finding: Finding
    ending: Ending | None = None  # Why it was resolved.


class Episode(Struct):
    id: str
    finding: Finding  # The latest.
    changed_s: float  # The time of its last event.
    opened_s: float | None = None  # These two are unknown in state that was stored without them.
    reported_s: float | None = None  # The time of its latest finding.

    def as_it_stands(self) -> Alert:
        """Return its last event, with its latest finding."""
        return _alert(self, "opened" if self.changed_s == self.opened_s else "updated")


def _digest(*parts: str | int) -> str:
    return hashlib.sha256(pack(parts)).hexdigest()[:16]


def _alert(
    episode: Episode, change: Change, ended_s: float | None = None, ending: Ending | None = None
) -> Alert:
    return Alert(
        id=_digest(episode.id, change, round(episode.changed_s * 1000)),
        episode=episode.id,
        change=change,
        time_s=float(episode.changed_s),
        ended_s=ended_s,
        finding=episode.finding,
        ending=ending,
    )


class Episodes:
    """The open episodes of one gateway. `silenced(finding, at_s)` keeps one from opening."""

    def __init__(
        self, gateway: str, silenced: Callable[[Finding, float], bool] | None = None
    ) -> None:
        self.gateway = gateway
        self._silenced = silenced
        self._open: dict[tuple[str, str], Episode] = {}
        self._alerts: list[Alert] = []

    def __len__(self) -> int:
        return len(self._open)

    @property
    def has_news(self) -> bool:
        """Whether `drain` would return anything."""
        return bool(self._alerts)

    def get(self, subject: str, concern: str) -> Finding | None:
        """Return the latest finding of an open episode."""
        episode = self._open.get((subject, concern))
        return episode.finding if episode else None

    def findings(self) -> list[Finding]:
        """Return the latest finding of every open episode, oldest episode first."""
        return [episode.finding for episode in self._open.values()]

    def open_alerts(self) -> list[Alert]:
        """Return every open episode as it stands, for a receiver that must be reminded."""
        return [episode.as_it_stands() for episode in self._open.values()]

    def open_episodes(self) -> list[Episode]:
        return list(self._open.values())

    def report(self, finding: Finding, at_s: float, *, news: bool = False) -> None:
        """Open an episode, or update it for `news` or a new kind or severity. Its start stays."""
        key = finding.subject, finding.concern
        episode = self._open.get(key)
        if episode is None:
            if self._silenced and self._silenced(finding, at_s):
                return
            episode_id = _digest(self.gateway, *key, round(finding.started_s * 1000))
            episode = self._open[key] = Episode(episode_id, finding, at_s, at_s, at_s)
            self._announce(episode, "opened", at_s)
            return
        before = episode.finding
        episode.finding = structs.replace(finding, started_s=before.started_s)
        episode.reported_s = at_s
        if news or (finding.kind, finding.severity) != (before.kind, before.severity):
            # A second update in the same instant would otherwise repeat the first one's id.
            self._announce(episode, "updated", max(at_s, episode.changed_s + 0.001))

    def resolve(
        self,
        subject: str,
        concern: str,
        at_s: float,
        summary: str,
        *,
        ending: Ending,
        ended_s: float | None = None,
        **latest: Any,
    ) -> None:
        """End an episode, if it is open. `latest` replaces fields of its finding, as `observed`."""
        episode = self._open.pop((subject, concern), None)
        if episode is not None:
            episode.finding = structs.replace(episode.finding, summary=summary, **latest)
            ended_s = max(at_s if ended_s is None else ended_s, episode.finding.started_s)
            self._announce(episode, "resolved", max(at_s, episode.changed_s), ended_s, ending)

    def resolve_lost(self, last: Alert, summary: str) -> None:
        """End an episode that was announced, but of which only its last alert is left."""
        episode = Episode(last.episode, structs.replace(last.finding, summary=summary), last.time_s)
        self._announce(episode, "resolved", last.time_s, last.time_s, "unwatched")

    def drain(self) -> list[Alert]:
        """Hand over the alerts decided since the last call, in order."""
        alerts, self._alerts = self._alerts, []
        return alerts

    def snapshot(self) -> bytes:
        return pack(list(self._open.values()))

    def restore(self, content: bytes) -> None:
        episodes = unpack(content, list[Episode])
        self._open = {(e.finding.subject, e.finding.concern): e for e in episodes}

    def take_over(self, other: "Episodes") -> None:
        """Continue another's open episodes, and its alerts that are yet to be drained."""
        self._open, self._alerts = dict(other._open), other.drain()

    def _announce(
        self,
        episode: Episode,
        change: Change,
        at_s: float,
        ended_s: float | None = None,
        ending: Ending | None = None,
    ) -> None:
        episode.changed_s = at_s
        self._alerts.append(_alert(episode, change, ended_s, ending))
