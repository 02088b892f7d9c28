"""Keep alerts from opening during planned works."""

from collections.abc import Sequence
from datetime import UTC, tzinfo
from fnmatch import fnmatchcase

from msgspec import Struct, field

from kerbwatch.alerts.episodes import Finding, Kind
from kerbwatch.core.times import parse_time


class Silence(Struct, frozen=True, kw_only=True):
    """Times without an offset are local to the bundle's time zone; `until` is exclusive."""

    subjects: tuple[str, ...]  # Names, or patterns with * and ?.
    start: str | None = field(default=None, name="from")
    until: str  # Required, so that no silence is forgotten for good.
    kinds: tuple[Kind, ...] = ()  # All, if empty.
    reason: str = ""

    def __post_init__(self) -> None:
        try:
            start_s, until_s = self.span_s(UTC)
        except ValueError:
            raise ValueError(
                "`from` or `until` is no time. Write it as 2026-03-02 or 2026-03-02T22:00."
            ) from None
        if until_s <= start_s:
            raise ValueError("`until` is not after `from`. A date alone means its first midnight.")

    def span_s(self, zone: tzinfo) -> tuple[float, float]:
        start_s = parse_time(self.start, zone) if self.start else float("-inf")
        return start_s, parse_time(self.until, zone)


class Silences:
    def __init__(self, silences: Sequence[Silence], zone: tzinfo) -> None:
        self._spans = [(*silence.span_s(zone), silence) for silence in silences]

    def cover(self, finding: Finding, at_s: float) -> bool:
        """Whether a finding falls in a silence. One that outlasts it opens afterwards."""
        # A count is decided at its interval's end, which for the works' last interval is `until`.
        return any(
            start_s < at_s <= until_s
            and (not silence.kinds or finding.kind in silence.kinds)
            and any(
                s == finding.subject or fnmatchcase(finding.subject, s) for s in silence.subjects
            )
            for start_s, until_s, silence in self._spans
        )
