"""Word the alerts that come of time alone: a feed that stopped, and a clock that is wrong."""

from collections.abc import Collection

from kerbwatch.alerts.episodes import Ending, Episodes, Finding
from kerbwatch.core.times import format_utc, spell_duration

_UNHEARD = "unheard/feed-"


def is_whole_source_silent(finding: Finding, source: str) -> bool:
    return "/feed-" in finding.concern and finding.details.get("feed") == source


class UnheardAlerts:
    """Raises and resolves `feed_silent` for sources that have no time of their own to go by."""

    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes

    def report(self, source: str, now_s: float, quiet_s: float) -> None:
        finding = Finding(
            subject=self._episodes.gateway,
            concern=_UNHEARD + source,
            kind="feed_silent",
            severity="major",
            started_s=now_s - quiet_s,
            summary=f"No reading has come on {source} in the {spell_duration(quiet_s)} that the "
            "gateway has listened. Check the source's topic and format, and its devices.",
            details={"feed": source},
        )
        self._episodes.report(finding, now_s)

    def is_open(self, source: str) -> bool:
        return self._episodes.get(self._episodes.gateway, _UNHEARD + source) is not None

    def resolve(self, source: str, at_s: float) -> None:
        summary = f"Readings are coming from {source}."
        gateway = self._episodes.gateway
        self._episodes.resolve(gateway, _UNHEARD + source, at_s, summary, ending="normal")

    def keep_sources(self, names: Collection[str], at_s: float) -> None:
        for found in self._episodes.findings():
            if found.concern.startswith(_UNHEARD) and found.details["feed"] not in names:
                summary = f"{found.details['feed']} is no longer among the gateway's sources."
                self._episodes.resolve(
                    found.subject, found.concern, at_s, summary, ending="unwatched"
                )


class TimingAlerts:
    """Raises and resolves them for one sequencer, whose name starts each of its concerns."""

    def __init__(self, sequencer: str, episodes: Episodes) -> None:
        self._sequencer = sequencer
        self._clock = f"{sequencer}/clock"
        self._episodes = episodes

    def findings(self) -> list[Finding]:
        """Return those of every open episode of this sequencer's readings."""
        prefix = f"{self._sequencer}/"
        return [found for found in self._episodes.findings() if found.concern.startswith(prefix)]

    def feed_stopped(self, number: int, source: str, since_s: float, limit_s: float) -> None:
        finding = Finding(
            subject=self._episodes.gateway,
            concern=self._feed(number),
            kind="feed_silent",
            severity="major",
            started_s=since_s,
            summary=f"Nothing has come from any device on {source} for {spell_duration(limit_s)}. "
            "Check their power, their network and the bridge that publishes for them.",
            details={"feed": source},
        )
        self._episodes.report(finding, since_s + limit_s)

    def feed_resumed(self, number: int, source: str, at_s: float) -> None:
        gateway, concern = self._episodes.gateway, self._feed(number)
        if self._episodes.get(gateway, concern):
            summary = f"Readings are coming from {source} again."
            self._episodes.resolve(gateway, concern, at_s, summary, ending="normal", ended_s=at_s)

    def feed_removed(self, source: str, at_s: float) -> None:
        summary = f"{source} is no longer among the gateway's sources."
        self._end_feed(source, at_s, summary, "unwatched")

    def feed_went_back(self, source: str, at_s: float) -> None:
        summary = f"The clocks on {source} went back, so its scoring starts afresh."
        self._end_feed(source, at_s, summary, "data_lost")

    def source_removed(self, finding: Finding, at_s: float) -> None:
        summary = "No longer followed: its readings' source is not among the gateway's sources."
        self._episodes.resolve(finding.subject, finding.concern, at_s, summary, ending="unwatched")

    def clock_wrong(self, subject: str, claimed_s: float, now_s: float) -> None:
        finding = Finding(
            subject=subject,
            concern=self._clock,
            kind="sensor_fault",
            severity="minor",
            started_s=now_s,
            summary=f"Its clock reads {format_utc(claimed_s)} when the other devices' read "
            f"{format_utc(now_s)}. Its readings are stored but not scored until the clock is set.",
            details={"fault": "wrong_clock"},
        )
        self._episodes.report(finding, now_s)

    def clock_right(self, subject: str, at_s: float) -> None:
        self._episodes.resolve(
            subject, self._clock, at_s, "Its clock agrees with the others again.", ending="normal"
        )

    def clock_unheard(self, subject: str, at_s: float) -> None:
        self._episodes.resolve(
            subject, self._clock, at_s, "It has stopped reporting.", ending="data_lost"
        )

    def clocks_went_back(self, subjects: Collection[str], at_s: float) -> None:
        summary = "Its clock went back, so its scoring starts afresh."
        for found in self.findings():
            if found.subject in subjects:
                self._episodes.resolve(
                    found.subject, found.concern, at_s, summary, ending="data_lost"
                )

    def _end_feed(self, source: str, at_s: float, summary: str, ending: Ending) -> None:
        for found in self.findings():
            if found.details.get("feed") == source:
                self._episodes.resolve(found.subject, found.concern, at_s, summary, ending=ending)

    def _feed(self, number: int) -> str:
        return f"{self._sequencer}/feed-{number}"
