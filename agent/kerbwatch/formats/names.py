"""Map devices' ids to the names in the history, and keep mapped ids out of everything else."""

import hashlib
import re
from collections.abc import Collection, Mapping
from functools import lru_cache

SERIAL = re.compile(r"(?<![0-9a-z])(?=[a-f:]*\d)[0-9a-f][0-9a-f:]{8,}[0-9a-f](?![0-9a-z])", re.I)

# Levels that say what a topic carries, and not whose it is.
_GENERIC_LEVELS = frozenset(
    {"", "nmea", "gps", "gnss", "raw", "rmc", "gga", "position", "location", "data", "report"}
    | {"logics", "push", "count", "counts", "total", "state", "event", "events", "value", "json"}
)


def _alias(serial: str) -> str:
    return "device-" + hashlib.sha256(serial.lower().encode()).hexdigest()[:6]


def mask_serials(text: str) -> str:
    return SERIAL.sub(lambda found: _alias(found[0]), text)


def _any_of(words: Collection[str], joining: str) -> re.Pattern[str]:
    """Match the longest of the words, unless a `joining` character makes it part of another."""
    choices = "|".join(map(re.escape, sorted(words, key=len, reverse=True))) or "(?!)"
    return re.compile(f"(?<!{joining})(?:{choices})(?!{joining})", re.IGNORECASE)


class Names:
    """Replaces a whole id, or whole levels of one: `SERIAL/1/in` may become `north/1/in`.

    A serial number that is mapped only with its other levels gets an alias wherever else it shows.
    """

    def __init__(self, names: Mapping[str, str]) -> None:
        aliases = {serial: _alias(serial) for key in names for serial in SERIAL.findall(key)}
        self._exact = dict(names)
        self._any_case = {k.lower(): name for k, name in (*aliases.items(), *names.items())}
        self._levels = _any_of(names, "[^/]")
        self._words = _any_of(self._any_case, "[0-9a-z]")
        self._serials = _any_of(aliases, "[0-9a-z]")
        self.rename = lru_cache(4096)(self._rename)

    def _name(self, found: re.Match[str]) -> str:
        return self._exact.get(found[0]) or self._any_case.get(found[0].lower(), "device")

    def _rename(self, device_id: str) -> str:
        if device_id in self._exact:
            return self._exact[device_id]
        return self._serials.sub(self._name, self._levels.sub(self._name, device_id))

    def hide(self, topic: str) -> str:
        return self._words.sub(self._name, topic)


def name_from_topic(topic_filter: str, levels: list[str]) -> str:
    """Name a sender whose payload doesn't: by the wildcards' levels, or the last telling one.

    >>> name_from_topic("fleet/#", ["fleet", "bus-7", "nmea"])
    'bus-7'
    """
    wanted = topic_filter.split("/")
    wild = [level for level, want in zip(levels, wanted, strict=False) if want == "+" and level]
    if wanted[-1] == "#":
        wild += [level for level in levels[len(wanted) - 1 :] if is_telling(level)]
    return "/".join(wild or [level for level in levels if is_telling(level)][-1:] or levels)


def is_telling(level: str) -> bool:
    return level.lower() not in _GENERIC_LEVELS
