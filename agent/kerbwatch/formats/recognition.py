"""What a format's `recognise` is shown of an unknown message, and what it answers.

It returns a `Proposal`, or None if the message is not of its format. It raises `Skipped` for one
that is, but that gives no reason to add a source, such as a thermometer's uplink.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from kerbwatch.formats import values
from kerbwatch.formats.values import Unreadable


class Sample:
    """A message, with its JSON parsed once for all the formats."""

    def __init__(self, topic: str, payload: bytes) -> None:
        self.topic, self.payload = topic, payload
        self.levels = topic.split("/")
        self.document: Any = None
        with suppress(Unreadable):
            self.document = values.parse_json(payload)
        items = self.document if isinstance(self.document, list) else [self.document]
        self.items: list[dict[str, Any]] = [item for item in items if isinstance(item, dict)]

    def at(self, *names: str) -> dict[str, Any]:
        """Return the object under these names in the first item, or else an empty one."""
        found: Any = self.items[0] if self.items else {}
        for name in names:
            found = found.get(name) if isinstance(found, dict) else None
        return found if isinstance(found, dict) else {}

    def filter_after(self, marker: str, keep: int, *rest: str) -> str | None:
        """Return the topic up to `keep` levels beyond a known one, and then `rest`.

        >>> Sample("town/spBv1.0/north/NDATA/cab", b"").filter_after("spBv1.0", 1, "#")
        'town/spBv1.0/north/#'
        """
        if marker not in self.levels:
            return None
        return "/".join([*self.levels[: self.levels.index(marker) + 1 + keep], *rest])


@dataclass(frozen=True)
class Proposal:
    """A source that would read a message."""

    format: str
    topic: str | None = None  # None where the format has no usual one, so that those heard decide.
    keys: dict[str, Any] = field(default_factory=dict)
    checks: tuple[str, ...] = ()  # Each assumption that the message doesn't bear out.
