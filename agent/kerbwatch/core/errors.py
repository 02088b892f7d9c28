"""The errors that a user is meant to read, and how their words are put together."""

import difflib
from collections.abc import Collection, Iterable


class KerbwatchError(Exception):
    """A failure that one message explains. A command prints it and exits with `exit_status`."""

    exit_status = 1


class InputError(KerbwatchError):
    """Bad input or config. The message names the file, the line or key, the cause and the fix."""

    exit_status = 2


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to a misspelt word, or else all of them."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."


def printable(text: str, limit: int = 200) -> str:
    """Return outside text as one bounded line, with control characters spelt out."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return shown + "..." if len(text) > limit else shown


def list_some(names: Collection[str], most: int = 3) -> str:
    """Name the first few, safely for a terminal, and count the rest."""
    shown = ", ".join(printable(name, 40) for name in sorted(names)[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")
