"""What headings mean, in the languages that traffic data is commonly published in."""

import re
import tomllib
from functools import cache, lru_cache
from importlib.resources import files
from unicodedata import combining, normalize

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_WITHOUT_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_COMPOUND_LETTERS = 7  # A shorter word turns up inside others by chance.


@lru_cache(20_000)
def words_of(heading: str) -> tuple[str, ...]:
    """Split a heading into lower-case words without accents."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][a-z])(?=[A-Z][a-z])", " ", heading).casefold()
    text = text.replace("\u0131", "i").replace("km/h", "kmh")
    text = normalize("NFC", "".join(c for c in normalize("NFKD", text) if not combining(c)))
    return tuple(re.findall(r"[a-z]+(?![^\W\d_])|\d+|%|[^\W\d_]+", text))


@cache
def _vocabulary() -> dict[str, dict[str, frozenset[str]]]:
    roles = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8"))
    return {
        role: {key: _spellings(entry.get(key, "")) for key in ("words", "with")}
        for role, entry in roles.items()
    }


def _spellings(words: str) -> frozenset[str]:
    return frozenset(words_of(f"{words} {words.translate(_WITHOUT_UMLAUTS)}"))


def _words(role: str) -> frozenset[str]:
    return _vocabulary()[role]["words"]


@lru_cache(100_000)
def is_role(role: str, heading: str) -> bool:
    """Tell whether a heading says this and nothing else: `Site ID` does, `Site Road` doesn't."""
    words = set(words_of(_BRACKETS.sub(" ", heading)) or words_of(heading))
    allowed = _words(role) | _vocabulary()[role]["with"] | _words("filler")
    return bool(words & _words(role)) and words <= allowed


@lru_cache(100_000)
def mentions(role: str, heading: str) -> bool:
    """Tell whether a heading has one of the role's words, if only inside a compound."""
    words = words_of(heading)
    if _words(role).intersection(words):
        return True
    text = " ".join(words)
    return any(
        known in text
        for known in _words(role)
        if len(known) >= _COMPOUND_LETTERS or (len(known) > 1 and known[0] > "\u2e80")
    )


def without(roles: tuple[str, ...], heading: str) -> tuple[str, ...]:
    """Return the words that are left of a heading without these roles' words and its unit."""
    dropped = _words("filler").union(*(_words(role) for role in roles))
    return tuple(word for word in words_of(_BRACKETS.sub(" ", heading)) if word not in dropped)


def is_known(heading: str) -> bool:
    roles = ("time", "hour", "sensor", "count", "vehicle", "lat", "lon", "rain", "name")
    return any(is_role(role, heading) for role in roles)
