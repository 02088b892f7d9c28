"""Widen topics into filters that also take in the devices that were not heard."""

import re

from paho.mqtt.client import topic_matches_sub

from kerbwatch.formats.names import SERIAL

_VERSION = re.compile(r"v\d+(\.\d+)*")


def widened(topic: str) -> list[str]:
    """Return a topic's levels, with `+` for those that look like a device's id.

    >>> "/".join(widened("town2/v1/fleet/bus-7/nmea"))
    'town2/v1/fleet/+/nmea'
    """
    first, *rest = topic.split("/")
    levels = ["+" if SERIAL.search(first) else first]
    levels += ["+" if re.search(r"\d", e) and not _VERSION.fullmatch(e) else e for e in rest]
    return levels if _is_anchored(levels) else [first, *rest]


def joined(levels: list[str], others: list[str]) -> list[str] | None:
    """Return one filter for two, if it needs at most one more `+`.

    >>> joined(["xovis", "door", "logics"], ["xovis", "gate", "logics"])
    ['xovis', '+', 'logics']
    """
    if len(levels) != len(others):
        return None
    pairs = list(zip(levels, others, strict=True))
    both = [level if level == other else "+" for level, other in pairs]
    is_near = both.count("+") <= min(levels.count("+"), others.count("+")) + 1
    return both if is_near and _is_anchored(both) else None


def matches_any(topic_filter: str, topics: list[str]) -> bool:
    return any(topic_matches_sub(topic_filter, topic) for topic in topics)


def breadth(topic_filter: str) -> tuple[bool, int]:
    """Sort narrow filters first, as a message goes to the first source that matches."""
    return topic_filter.endswith("#"), topic_filter.count("+")


def _is_anchored(levels: list[str]) -> bool:
    return any(level not in ("+", "") for level in levels)
