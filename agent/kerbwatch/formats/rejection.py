"""Say why a message was not read, without keeping anything private from it."""

import re
from typing import get_args

from msgspec import Struct

from kerbwatch.core.errors import printable
from kerbwatch.formats.source import Part

EXCERPT_BYTES = 200

_WORD = re.compile(r"\w+")
_HARMLESS_WORDS = frozenset(
    {*get_args(Part), "occupancy_pct", "speed_kmh", "null", "true", "false", "NaN", "Infinity"}
)


class Rejection(Struct, frozen=True):
    """Why a message, or part of one, was not read. Every field is safe to store and to log."""

    cause: str  # One of a few fixed words, such as "not_json": logs are limited per cause.
    reason: str  # A bounded sentence.
    topic: str  # Bounded, and without names that must not be kept.
    excerpt: str | None = None  # The shape of the payload's start, with what it says masked.


def excerpt(payload: bytes) -> str:
    """Return a payload's start with only its punctuation and kerbwatch's own field names left.

    Masking everything is the one safe way: a camera's message may reach any source by mistake.

    >>> excerpt(b'{"count": "AB 123"')
    '{"count": "xx 999"'
    """
    text = payload[:EXCERPT_BYTES].decode("ascii", "replace").replace("\ufffd", "x")
    return printable(_WORD.sub(_mask, re.sub(r"[\x00-\x1f\x7f]", " ", text)))


def _mask(word: re.Match[str]) -> str:
    if word[0] in _HARMLESS_WORDS:
        return word[0]
    return "".join("9" if character.isdigit() else "x" for character in word[0])
