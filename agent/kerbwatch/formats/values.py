"""Take JSON, numbers and ids from a payload, within the stated limits.

No error quotes the payload, as any part of it may be a number plate or a person's name.
"""

import json
import math
from itertools import accumulate
from typing import Any

import msgspec

from kerbwatch.core.readings import MAX_ID_CHARS

MAX_PAYLOAD_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 200_000
MAX_ITEMS = 10_000
MAX_NUMBER = 1e20  # Above any 64-bit counter, and far from overflow in arithmetic.
MAX_INTERVAL_S = 31 * 86400

KMH_PER = {"km/h": 1.0, "m/s": 3.6, "mph": 1.609344, "knots": 1.852}

_STATES = {"on": True, "true": True, "1": True, "occupied": True}
_STATES |= {"off": False, "false": False, "0": False, "clear": False, "free": False}
_STATES |= {"100": True}  # Signal controllers give a loop's state in percent.
_UNKNOWN = {"", "-", "n/a", "na", "null", "none", "unknown", "undefined"}
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Unreadable(Exception):
    """A message, or an item in it, that should have given a reading and can't."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


class Skipped(Exception):
    """A message, or an item in it, that rightly gives no reading."""


def parse_json(payload: bytes) -> Any:
    if len(payload) > MAX_VALUES or payload.count(b"[") + payload.count(b"{") > MAX_DEPTH:
        _check_outline(payload)
    try:
        return msgspec.json.decode(payload)
    except ValueError:
        pass
    try:  # Firmware writes NaN, byte-order marks and closing NULs, which strict JSON forbids.
        return json.loads(payload.rstrip(b"\0").decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise Unreadable("not_json", f"The payload is not UTF-8, at byte {error.start}.") from None
    except ValueError as error:
        where = f", at character {error.pos}" if isinstance(error, json.JSONDecodeError) else ""
        raise Unreadable("not_json", f"The payload is not valid JSON{where}.") from None


def _check_outline(payload: bytes) -> None:
    """Refuse JSON that is too deep or too long, before any of it is built."""
    unescaped = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    pieces = unescaped.split(b'"', 4 * MAX_VALUES)
    outline = b"".join(pieces[::2])
    if outline.count(b",") + outline.count(b"[") + outline.count(b"{") > MAX_VALUES:
        raise Unreadable("too_large", f"The payload holds over {MAX_VALUES:,} values.")
    steps = (1 if byte in b"[{" else -1 for byte in outline.translate(None, _NOT_BRACKETS))
    if any(depth > MAX_DEPTH for depth in accumulate(steps)):
        raise Unreadable("too_large", f"The payload is nested over {MAX_DEPTH} levels deep.")


def bad_field(field: str, value: Any, wanted: str) -> Unreadable:
    if value is None:
        return Unreadable("missing_field", f"`{field}` is missing or null. It must be {wanted}.")
    return Unreadable("bad_field", f"`{field}` must be {wanted}.")


def members(value: Any, field: str = "the payload") -> dict[str, Any]:
    if not isinstance(value, dict):
        raise bad_field(field, value, "a JSON object")
    return value


def optional_members(parent: dict[str, Any], field: str) -> dict[str, Any]:
    return {} if parent.get(field) is None else members(parent[field], field)


def one_or_many(value: Any) -> list[Any]:
    items = value if isinstance(value, list) else [value]
    check_length(len(items))
    return items


def check_length(items: int) -> None:
    if items > MAX_ITEMS:
        raise Unreadable("too_large", f"The message holds over {MAX_ITEMS:,} items. Split it.")


def first(parent: dict[str, Any], *fields: str) -> Any:
    """Return the first of these members that is not null, as firmware versions differ."""
    return next((parent[field] for field in fields if parent.get(field) is not None), None)


def as_float(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        return float(value)
    except (ValueError, OverflowError):
        return None


def number(value: Any, field: str) -> float:
    """Read a number, which many devices send as a string."""
    parsed = as_float(value)
    if parsed is None or not abs(parsed) <= MAX_NUMBER:
        raise bad_field(field, value, "a finite number")
    return parsed


def optional_number(value: Any, field: str, scale: float = 1.0) -> float | None:
    """Read a number for which null, NaN and words such as N/A all mean unknown."""
    is_unknown = value is None or (isinstance(value, str) and value.strip().lower() in _UNKNOWN)
    if is_unknown or math.isnan(as_float(value) or 0.0):
        return None
    return number(value, field) if scale == 1 else round(number(value, field) * scale, 6)


def optional_interval_s(value: Any, field: str) -> float | None:
    interval_s = optional_number(value, field)
    if interval_s is not None and not 0.001 <= interval_s <= MAX_INTERVAL_S:
        raise bad_field(field, value, "an interval above zero and of at most 31 days")
    return interval_s


def is_occupied(value: Any, field: str) -> bool:
    word = f"{value:g}" if isinstance(value, float) else str(value).strip().lower()
    if word not in _STATES:
        raise bad_field(field, value, "on or off (or true, false, 1, 100 or 0)")
    return _STATES[word]


def identifier(value: Any, field: str) -> str:
    """Read an id or a label, given as text or as a whole number."""
    if type(value) is int or (type(value) is float and value.is_integer()):
        value = str(int(value))
    if not isinstance(value, str) or not value.strip() or len(value) > MAX_ID_CHARS:
        raise bad_field(field, value, f"text of 1 to {MAX_ID_CHARS} characters")
    if "\0" in value or not (value.isascii() or value.encode(errors="replace").decode() == value):
        raise bad_field(field, value, "valid Unicode text, without NUL")
    return value


def optional_label(value: Any, field: str) -> str | None:
    blank = value is None or (isinstance(value, str) and not value.strip())
    return None if blank else identifier(value, field)
