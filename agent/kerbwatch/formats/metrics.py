"""Choose the counts among values that a codec or a controller has named as it likes."""

import re
from fnmatch import fnmatchcase

from kerbwatch.formats.source import Kind, Source

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_RUNNING = {"total", "totals", "counter", "cumulative", "accumulated"}
_PERIODIC = {"count", "counts", "period", "volume"}
_OF_TRAFFIC = {"line", "lane", "loop", "zone", "in", "out", "left", "right", "a", "b", "traffic"}
_OF_TRAFFIC |= {"vehicle", "vehicles", "car", "cars", "bike", "bikes", "people", "pedestrians"}


def is_chosen_by_config(source: Source) -> bool:
    return bool(source.field or source.cumulative)


def kind_of(source: Source, name: str) -> Kind | None:
    """Return what a named value is, or None if it is not wanted.

    Where the config names none, those are taken whose names can only mean a count of traffic.
    """
    if _matches(name, source.cumulative):
        return "cumulative"
    words = {word.lower() for word in _WORD.findall(re.split("[/.]", name)[-1])}
    if is_chosen_by_config(source):
        if not _matches(name, source.field):
            return None
        return source.kind or ("cumulative" if words & _RUNNING else "interval")
    if not words <= _RUNNING | _PERIODIC | _OF_TRAFFIC:
        return None
    if words & _RUNNING:
        return "cumulative" if source.kind in (None, "cumulative") else None
    if words & _PERIODIC and "period" not in words and source.kind:
        return source.kind
    return (
        "interval"
        if words & _PERIODIC and source.interval_s and source.kind != "cumulative"
        else None
    )


def why_none(source: Source) -> str:
    if is_chosen_by_config(source):
        return "None of the values is one that `field` or `cumulative` names."
    return "No value is named like a running total. Set `field`, `kind` and `interval_s`."


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return name in patterns or any(fnmatchcase(name, pattern) for pattern in patterns)
