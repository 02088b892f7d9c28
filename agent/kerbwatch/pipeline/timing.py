"""Word the alerts that come of time alone: a feed that stopped, and a clock that is wrong."""

from kerbwatch.alerts.episodes import Episodes, Finding
from kerbwatch.core.times import format_utc, spell_duration


class TimingAlerts:
    """Raises and resolves them for one sequencer, whose name starts each of its concerns."""

    def __init__(self, sequencer: str, episodes: Episodes) -> None:
        self._lane = sequencer
        self._clock = f"{sequencer}/clock"
        self._episodes = episodes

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
            self._episodes.resolve(gateway, concern, at_s, summary, ended_s=at_s)

    def feed_removed(self, source: str, at_s: float) -> None:
        summary = f"{source} is no longer among the gateway's sources."
        for finding in self._episodes.findings():
            if (
                finding.concern.startswith(f"{self._lane}/")
                and finding.details.get("feed") == source
            ):
                self._episodes.resolve(finding.subject, finding.concern, at_s, summary)

    def sender_removed(self, finding: Finding, source: str, at_s: float) -> None:
        if finding.concern.startswith(f"{self._lane}/"):
            summary = f"No longer followed: {source} is not among the gateway's sources."
            self._episodes.resolve(finding.subject, finding.concern, at_s, summary)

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
            subject, self._clock, at_s, "Its clock agrees with the others again."
        )

    def clock_unheard(self, subject: str, at_s: float) -> None:
        self._episodes.resolve(subject, self._clock, at_s, "It has stopped reporting.")

    def clocks_went_back(self, at_s: float) -> None:
        summary = "The devices' clocks went back by more than a week, so scoring starts afresh."
        for finding in self._episodes.findings():
            if finding.concern.startswith(f"{self._lane}/"):
                self._episodes.resolve(finding.subject, finding.concern, at_s, summary)

    def _feed(self, number: int) -> str:
        return f"{self._lane}/feed-{number}"
