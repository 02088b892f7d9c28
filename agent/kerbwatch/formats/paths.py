"""Follow the paths and name templates that a config gives, into a payload and its topic.

>>> Scope(["radar", "7"], ({"lanes": [{"n": 4}]},)).find("lanes[0].n")
4
>>> Scope(["radar", "7"], ({"lane": 2},)).find("topic.2")
'7'
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from kerbwatch.formats.values import identifier

MAX_FIELDS = 1000
PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_STEP = re.compile(r"""\.?(?:\[["']([^"']+)["']\]|\[(-?\d+|\*)\]|([^.\[\]]+))""")
_INDEX = re.compile(r"-?\d{1,6}", re.ASCII)


@cache
def steps(path: str) -> tuple[str, ...]:
    """Split a path, or raise ValueError."""
    found = list(_STEP.finditer(path))
    if not found or sum(len(step[0]) for step in found) != len(path):
        raise ValueError(f"{path!r} is not a path. Write it like data.lanes[0].count or topic.2.")
    parts = tuple(step[1] or step[2] or step[3] for step in found)
    if parts == ("topic", "0"):
        raise ValueError("topic levels count from 1, so the first is topic.1.")
    return parts


def check_template(template: str) -> None:
    if not template or set("{}") & set(PLACEHOLDER.sub("", template)):
        raise ValueError("give a name, with any paths in braces, such as site-{topic.2}.")
    for path in PLACEHOLDER.findall(template):
        steps(path)


def _child(parent: Any, step: str) -> Any:
    if isinstance(parent, dict):
        return parent.get(step)
    if isinstance(parent, list) and _INDEX.fullmatch(step):
        return parent[int(step)] if -len(parent) <= int(step) < len(parent) else None
    return None


@dataclass(frozen=True, slots=True)
class Scope:
    """An item of a payload, with what encloses it."""

    levels: list[str]
    enclosing: tuple[Any, ...]  # From the whole payload inward to the item.
    key: str | int | None = None  # The item's name or place in its parent.

    @property
    def item(self) -> Any:
        return self.enclosing[-1]

    def find(self, path: str) -> Any:
        """Return the value at a path from the item, or else from what encloses it; or None."""
        head, *rest = steps(path)
        if head == "$key":
            return self.key
        if head == "topic" and len(rest) == 1 and _INDEX.fullmatch(rest[0]):
            level = int(rest[0])
            return _child(self.levels, str(level - 1 if level > 0 else level))
        value = self.enclosing[0] if head == "$" else self._nearest(head)
        for step in rest:
            value = _child(value, step)
        return value

    def fill(self, template: str) -> str:
        return PLACEHOLDER.sub(lambda found: identifier(self.find(found[1]), found[1]), template)

    def items(self, path: tuple[str, ...]) -> Iterator["Scope"]:
        """Yield each item along a path. Lists are opened on the way, and objects at a `*`."""
        if path and path[0] == "$":
            yield from self.items(path[1:])
        elif isinstance(self.item, list) and not (path and _INDEX.fullmatch(path[0])):
            rest = path[1:] if path and path[0] == "*" else path
            for place, value in enumerate(self.item, 1):
                inner = self._inner(value, place)
                is_row = isinstance(value, list) and not rest
                yield from [inner] if is_row else inner.items(rest)
        elif not path:
            yield self
        elif path[0] == "*" and isinstance(self.item, dict):
            for key, value in self.item.items():
                yield from self._inner(value, key).items(path[1:])
        elif (value := _child(self.item, path[0])) is not None:
            yield from self._inner(value, self.key).items(path[1:])

    def split(self, separator: str) -> "Scope":
        """Return the scope with an item of text as a row of its fields."""
        if not isinstance(self.item, str):
            return self
        row = [field.strip() for field in self.item.split(separator, MAX_FIELDS)]
        return Scope(self.levels, (*self.enclosing[:-1], row), self.key)

    def _inner(self, value: Any, key: str | int | None) -> "Scope":
        return Scope(self.levels, (*self.enclosing, value), key)

    def _nearest(self, step: str) -> Any:
        if isinstance(self.item, list) and _INDEX.fullmatch(step):
            return _child(self.item, step)
        holders = (held for held in reversed(self.enclosing) if isinstance(held, dict))
        return next((held[step] for held in holders if step in held), None)
