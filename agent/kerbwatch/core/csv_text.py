"""Keep users' text as text in a CSV file that a spreadsheet may open, and get it back."""

import re

_RISKY = re.compile(r"'*[=+\-@\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')


def cell(text: str) -> str:
    """Return text as a cell, with an apostrophe before anything that could start a formula."""
    if _RISKY.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unguard(text: str) -> str:
    """Take the apostrophe that `cell` added off a parsed cell."""
    return text[1:] if text.startswith("'") and _RISKY.match(text) else text
