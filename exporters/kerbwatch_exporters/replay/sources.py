"""Put a history's readings on the config's sources, as a gateway judges silence by source.

A history has no topics, so a source gets the sensors and vehicles that its config names, and those
that the user assigns to it.
"""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from kerbwatch.core.errors import InputError, printable, suggest
from kerbwatch.core.readings import Count, Fix, Rain
from kerbwatch.formats.source import Source
from kerbwatch.pipeline.sources import Content, content_of

_CONTENTS: dict[type, Content] = {Count: "counts", Fix: "fixes", Rain: "rain"}


class SourceFinder:
    def __init__(self, sources: Sequence[Source], assigned: Sequence[str] = ()) -> None:
        """Each of `assigned` is TOPIC=PATTERN."""
        self.guessed: dict[str, str] = {}  # Subjects that several sources might have brought.
        self._sources = {
            kind: [source for source in sources if content_of(source) == content]
            for kind, content in _CONTENTS.items()
        }
        self._patterns: list[tuple[str, str]] = []
        known = [source.topic for source in sources]
        for text in assigned:
            topic, _, pattern = text.rpartition("=")
            if topic not in known:
                hint = suggest(topic or text, known) if known else "Give --config too."
                raise InputError(
                    f"--source: {printable(text, 80)!r} is not a source's topic, then = and a "
                    f"name or pattern. {hint}"
                )
            self._patterns.append((topic, pattern))
        self._found: dict[tuple[type, str], str] = {}

    def __call__(self, reading: Count | Fix | Rain) -> str:
        """Return the name of a reading's source."""
        subject = ""
        if not isinstance(reading, Rain):
            subject = reading.sensor if isinstance(reading, Count) else reading.vehicle
        key = type(reading), subject
        return self._found.get(key) or self._found.setdefault(key, self._find(*key))

    def _find(self, kind: type, subject: str) -> str:
        sources = self._sources[kind]
        if len(sources) < 2 or kind is Rain:
            return sources[0].name if sources else _CONTENTS[kind]
        assigned = [topic for topic, pattern in self._patterns if fnmatchcase(subject, pattern)]
        naming = [s for s in sources if s.topic in assigned] or [
            s for s in sources if subject in (s.template, *s.names.values(), *s.topic.split("/"))
        ]
        open_ended = [s for s in sources if {"+", "#"} & set(s.topic.split("/"))] or sources
        if not naming and len(open_ended) > 1:
            # As `north/#` is likely to bring `north-3`.
            alike = [s for s in open_ended if subject.startswith(_last_fixed_level(s))]
            self.guessed[subject] = (alike or open_ended)[0].name
            return self.guessed[subject]
        return (naming or open_ended)[0].name


def _last_fixed_level(source: Source) -> str:
    return next((level for level in source.topic.split("/")[::-1] if level not in "+#"), "/")
