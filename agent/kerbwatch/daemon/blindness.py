"""Say what each source has brought, and why the gateway would miss a closure on it, if it would."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kerbwatch.core.errors import list_some, printable
from kerbwatch.core.times import MINUTE_S
from kerbwatch.daemon.status import Blindness, SourceStatus
from kerbwatch.daemon.transaction import MessageCounts
from kerbwatch.pipeline.coverage import Coverage
from kerbwatch.pipeline.pipeline import Pipeline

FRUITLESS_MESSAGES = 3  # So many in a row without a reading are no accident.
LASTING_S = 10 * MINUTE_S

log = logging.getLogger(__name__)


@dataclass
class _Progress:
    """How one sequencer is getting on with one source."""

    scored: int = 0
    unscored: int = 0
    unscored_since_s: float | None = None
    is_stalled: bool = False


class Sight(NamedTuple):
    sources: list[SourceStatus]
    unmodelled: int
    problems: list[str]


class SourceWatch:
    """Times are monotonic. What it knows of a source lasts until the daemon stops."""

    def __init__(self) -> None:
        self._read_s: dict[str, float] = {}
        self._progress: dict[tuple[str, str], _Progress] = {}
        self._logged: dict[str, Blindness | None] = {}

    def hear(self, sources: Iterable[str], pipeline: Pipeline, now_s: float) -> list[str]:
        """Note sources that brought new readings. Return those of which none get scored."""
        stalled = []
        for source in sources:
            self._read_s[source] = now_s
            for sequencer in pipeline.sequencers:
                scored, unscored = sequencer.progress(source)
                key = source, sequencer.name
                progress = self._progress.get(key)
                if progress is None or scored != progress.scored:
                    self._progress[key] = _Progress(scored, unscored)
                elif unscored != progress.unscored:
                    if progress.unscored_since_s is None:
                        progress.unscored_since_s = now_s
                    progress.unscored = unscored
                    progress.is_stalled = now_s - progress.unscored_since_s >= LASTING_S
                    stalled += [source] * progress.is_stalled
        return stalled

    def look(
        self,
        counts: Mapping[str, MessageCounts],
        pipeline: Pipeline,
        coverage: Sequence[Coverage],
        now_s: float,
    ) -> Sight:
        sight = Sight([], sum(len(kind.unmodelled) for kind in coverage), [])
        unmodelled = _without_models(coverage)
        for source, own in counts.items():
            blind, problem = self._cause(source, own, pipeline, now_s)
            if not blind and source in unmodelled:
                blind, problem = "unmodelled", unmodelled[source]
            age_s = int(now_s - self._read_s[source]) if source in self._read_s else None
            totals = own.heard, own.skipped, own.rejected, own.readings
            sight.sources.append(SourceStatus(source, *totals, age_s, blind))
            if blind and problem not in sight.problems:
                sight.problems.append(problem)
            if blind and blind != self._logged.get(source):
                log.warning("%s", problem, extra={"cause": f"{source} {blind}"})
            self._logged[source] = blind
        return sight

    def _cause(
        self, source: str, own: MessageCounts, pipeline: Pipeline, now_s: float
    ) -> tuple[Blindness | None, str]:
        is_silent = pipeline.is_silent(source)
        if own.fruitless >= FRUITLESS_MESSAGES:
            has_worked = own.readings or pipeline.has_heard(source)
            is_lasting = now_s - self._read_s.get(source, now_s) >= LASTING_S
            # Some devices say much that is no reading, so skipping alone is no change of format.
            if is_silent or not has_worked or (own.was_rejected and is_lasting):
                cause: Blindness = "rejected" if own.was_rejected else "skipped"
                return cause, f"Every message on {source} is {cause}. {printable(own.reason, 150)}"
        if is_silent:
            return "silent", f"No readings are coming on {source}. Check its topic and its devices."
        for sequencer in pipeline.sequencers:
            progress = self._progress.get((source, sequencer.name))
            if (progress and progress.is_stalled) or sequencer.has_wrong_clocks(source):
                return (
                    "unscored",
                    f"Readings on {source} are not scored. Check its devices' clocks.",
                )
        return None, ""


def _without_models(coverage: Sequence[Coverage]) -> dict[str, str]:
    """Return a problem for each source of a kind of which the bundle fits nothing heard."""
    is_of_no_use = any(c.is_fitted for c in coverage) and not any(c.modelled for c in coverage)
    return {
        source: f"No {kind.noun} heard is in the bundle ({list_some(kind.names)}). "
        "Check that it is this gateway's, and that the names are those of the history."
        for kind in coverage
        if not kind.modelled and (kind.is_fitted or is_of_no_use)
        for source in set(kind.unmodelled.values())
    }
