"""Choose the counts among values that a codec or a controller has named as it likes."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any

from kerbwatch.formats.source import Kind, Source

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_TOTAL = {"total", "totals", "cumulative", "accumulated"}
_PERIOD = {"period", "periodic", "interval"}
_COUNT = {"count", "counts", "volume"}
PLAINLY_TRAFFIC = {"lane", "lanes", "loop", "loops", "traffic", "vehicle", "vehicles"}
PLAINLY_TRAFFIC |= {"car", "cars", "bike", "bikes", "people", "pedestrians"}
OF_TRAFFIC = PLAINLY_TRAFFIC | {"line", "zone", "in", "out", "left", "right", "a", "b"}
_OF_OTHER_UNITS = {"speed", "spd", "time", "length", "distance", "energy", "kwh", "id", "alarm"}
# What a device counts of its own working.
HOUSEKEEPING = {"sat", "sats", "satellites", "frame", "frames", "packet", "packets", "payload"}
HOUSEKEEPING |= {"error", "errors", "boot", "boots", "reboot", "reboots", "restart", "restarts"}
HOUSEKEEPING |= {"retry", "retries", "message", "messages", "msg", "seq", "bytes", "clients"}


def words(name: str) -> set[str]:
    """Split the last part of a name.

    >>> sorted(words("lanes.totalCars_2"))
    ['cars', 'total']
    """
    return {word.lower() for word in _WORD.findall(re.split("[/.:]", name)[-1])}


def is_chosen_by_config(source: Source) -> bool:
    return bool(source.field or source.cumulative)


def beside_totals(names: Iterable[str]) -> set[str]:
    """Return the names that also come as a total, and so are not one themselves.

    >>> beside_totals(["counter_a", "total_counter_a", "counter_b"])
    {'counter_a'}
    """
    parts = {name: frozenset(re.findall(r"[a-z]+|\d+", _spaced(name))) for name in names}
    totals = {each - _TOTAL for each in parts.values() if each & _TOTAL}
    return {name for name, each in parts.items() if each in totals}


def kind_of(source: Source, name: str, has_total: bool = False) -> Kind | None:
    """Return what a named value is, or None if it is not wanted.

    Where the config names none, those are taken whose names can only mean a count of traffic.
    """
    if _matches(name, source.cumulative):
        return "cumulative"
    is_periodic = has_total or bool(words(name) & _PERIOD)
    is_total = not has_total and is_running(name)
    if is_chosen_by_config(source):
        if not _matches(name, source.field):
            return None
        return source.kind or ("cumulative" if is_total else "interval")
    if not is_plainly_count(name):
        return None
    if is_total:
        return "cumulative" if source.kind in (None, "cumulative") else None
    if source.kind and not is_periodic:
        return source.kind
    return "interval" if source.interval_s and source.kind != "cumulative" else None


def is_plainly_count(name: str) -> bool:
    """Whether a name can only mean a count of traffic."""
    said = words(name)
    counting = _TOTAL | _PERIOD | _COUNT | {"counter"}
    # `period` or `interval` alone is the length of one.
    return said <= counting | OF_TRAFFIC and bool(said & counting) and not said <= _PERIOD


def is_running(name: str) -> bool:
    said = words(name)
    return bool(said & (_TOTAL | {"counter"})) and not said & _PERIOD


def may_be_count(name: str) -> bool:
    """Whether a name is that of some count, which a person should confirm to be of traffic."""
    said = words(name)
    counting = said & (_TOTAL | _COUNT | {"counter", "cnt", "vehicles", "intensity"})
    return is_plainly_count(name) or bool(counting and not said & (HOUSEKEEPING | _OF_OTHER_UNITS))


def names_no_count(item: dict[str, Any]) -> bool:
    """Whether an item is from a sensor that doesn't count, and not one whose count is misnamed."""
    return "vehicle" not in item and not any(map(may_be_count, item))


def propose(names: list[str]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return a source's keys for the counts among some numbers, and what those assume.

    Running totals are preferred, as they lose nothing with a lost message.
    """
    counts = [name for name in dict.fromkeys(names) if may_be_count(name)]
    plain = [name for name in counts if is_plainly_count(name)]
    with_total = beside_totals(counts)
    totals = [name for name in plain or counts if is_running(name) and name not in with_total]
    chosen = totals or plain or counts
    doubted = [name for name in chosen if name not in plain or not words(name) & (_TOTAL | _PERIOD)]
    meaning = "a running total of traffic" if totals else "a count of traffic per interval"
    checks = []
    if doubted:
        checks += [f"By its name alone, each of these is taken as {meaning}: {', '.join(doubted)}."]
    if left := [name for name in counts if name not in chosen + plain]:
        checks += [
            f"These are not read, unless `field` or `cumulative` adds them: {', '.join(left)}."
        ]
    keys = {"cumulative": totals} if totals else {"field": chosen, "kind": "interval"}
    return (keys if chosen else {}), tuple(checks)


def without_defaults(keys: dict[str, Any]) -> dict[str, Any]:
    """Leave out totals that are read anyway, so that those not yet heard are read too."""
    is_default = keys.keys() == {"cumulative"} and all(map(is_plainly_count, keys["cumulative"]))
    return {} if is_default else keys


def why_none(source: Source) -> str:
    if is_chosen_by_config(source):
        return "None of the values is one that `field` or `cumulative` names."
    return "No value is named like a running total. Set `field`, `kind` and `interval_s`."


def _spaced(name: str) -> str:
    return _WORD.sub(lambda word: f" {word[0].lower()} ", name)


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return name in patterns or any(fnmatchcase(name, pattern) for pattern in patterns)
