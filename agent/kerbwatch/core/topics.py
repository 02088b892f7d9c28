"""Spell every topic that kerbwatch uses, and check those that users write."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import product, takewhile, zip_longest
from urllib.parse import quote

ROOT = "kerbwatch"
ANY = "+"
NAME = re.compile(r"\w[\w.-]{0,63}")
NAME_RULE = "Use up to 64 letters, digits, `.`, `_` and `-`, starting with a letter or digit."
_SHARED = re.compile(r"\A(\$share/[^/+#]+|\$queue)/(?=.)")  # The second is EMQX's.
_OWN = re.compile(
    rf"{ROOT}/[^/]+/(status|heartbeat|counts|readings|open(/\d+)?|alerts/[^/]*|release/.+)"
    rf"|[^/]+/device/[^/]+///a/{ROOT}_.+"
)


def is_own(topic: str) -> bool:
    """Whether kerbwatch itself publishes on a topic, which a source of `#` may then bring back."""
    return _OWN.fullmatch(topic) is not None


def escape(text: str) -> str:
    """Return any text as one topic level, percent-encoded as in a URL."""
    return quote(text, safe="", errors="replace")


def escape_dots(topic: str) -> str:
    """Return a topic or filter of kerbwatch's own without dots, and any other as it is."""
    return topic.replace(".", "%2E") if topic.startswith(f"{ROOT}/") else topic


def unescape_dots(topic: str) -> str:
    return topic.replace("%2E", ".") if topic.startswith(f"{ROOT}/") else topic


def alerts(gateway: str, subject: str) -> str:
    return f"{ROOT}/{gateway}/alerts/{escape(subject)}"


def all_alerts(gateway: str = ANY) -> str:
    return f"{ROOT}/{gateway}/alerts/+"


def open_list(gateway: str = ANY) -> str:
    return f"{ROOT}/{gateway}/open"


def open_slot(gateway: str = ANY, slot: int | str = ANY) -> str:
    return f"{ROOT}/{gateway}/open/{slot}"


def status(gateway: str) -> str:
    return f"{ROOT}/{gateway}/status"


def heartbeat(gateway: str) -> str:
    return f"{ROOT}/{gateway}/heartbeat"


def counts(gateway: str) -> str:
    return f"{ROOT}/{gateway}/counts"


def release(gateway: str, *levels: str) -> str:
    return "/".join((ROOT, gateway, "release", *levels))


def collection_request(gateway: str) -> str:
    return release(gateway, "collect")


def collection_answer(gateway: str) -> str:
    return f"{ROOT}/{gateway}/readings"


def thin_edge_alarm(root: str, device: str, alarm_type: str) -> str:
    return f"{root}/device/{device}///a/{alarm_type}"


def gateway_of(topic: str) -> str:
    return topic.split("/")[1]


def check_filter(text: str) -> None:
    """Raise ValueError unless a broker would accept this as a subscription."""
    levels = text.split("/")
    if not text or not text.isprintable() or len(text.encode()) > 1000:
        raise ValueError("a topic is 1 to 1,000 bytes of printable text, such as sensors/#.")
    if any(level != "+" and "+" in level for level in levels):
        raise ValueError("`+` must be a whole level, as in sensors/+/count.")
    if "#" in text.removesuffix("#") or ("#" in text and levels[-1] != "#"):
        raise ValueError("`#` must be the whole last level, as in sensors/#.")
    if levels[0] == "$share" and unshared(text) == text:
        raise ValueError("a shared subscription is written $share/GROUP/sensors/#.")


def unshared(text: str) -> str:
    """Return the filter that a subscription's topics match: without its `$share/GROUP/`."""
    return _SHARED.sub("", text)


def overlapping(filters: Iterable[str]) -> set[str]:
    """Return the filters that have a topic in common with another of them."""
    # Two can overlap only if the levels before one's first wildcard start the other's.
    by_start: defaultdict[tuple[str, ...], list[str]] = defaultdict(list)
    for each in filters:
        levels = takewhile(lambda level: level not in ("+", "#"), unshared(each).split("/"))
        by_start[tuple(levels)].append(each)
    found = set()
    for start, group in by_start.items():
        wider = (each for n in range(len(start) + 1) for each in by_start.get(start[:n], ()))
        for first, second in product(group, wider):
            if first != second and overlap(first, second):
                found |= {first, second}
    return found


def overlap(first: str, second: str) -> bool:
    """Whether some topic matches both filters."""
    for levels in _paired_levels(unshared(first), unshared(second)):
        if "#" in levels:
            return True
        if None in levels or (levels[0] != levels[1] and "+" not in levels):
            return False
    return True


def without_covered(filters: Iterable[str]) -> list[str]:
    """Leave out each filter whose messages another of them brings too."""
    distinct = list(dict.fromkeys(filters))
    return [f for f in distinct if not any(_covers(o, f) for o in distinct if o != f)]


def _covers(wide: str, narrow: str) -> bool:
    if unshared(wide) != wide or unshared(narrow) != narrow:
        return False  # A shared subscription brings only a part of what it matches.
    for outer, inner in _paired_levels(wide, narrow):
        if outer == "#":
            return True
        if inner in (None, "#") or outer not in ("+", inner):
            return False
    return True


def _paired_levels(first: str, second: str) -> Iterable[tuple[str | None, str | None]]:
    if first.startswith("$") != second.startswith("$"):
        return [(None, None)]  # No wildcard matches a first level that starts with `$`.
    return zip_longest(first.split("/"), second.split("/"))
