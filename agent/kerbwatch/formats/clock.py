"""Read devices' timestamps, and place local ones rightly around a clock change."""

import re
from datetime import datetime, tzinfo
from typing import Any

from kerbwatch.core.times import EARLIEST_S, HOUR_S, LATEST_S, MINUTE_S
from kerbwatch.formats.memory import Memory, RepeatedHour
from kerbwatch.formats.values import Unreadable, bad_field, number

MAX_SENDERS = 5000
SET_FROM_S = 1e9  # A smaller number is an uptime, or a time of day such as 143248.
EPOCH_UNITS_S = {"epoch_s": 1.0, "epoch_ms": 1e-3, "epoch_us": 1e-6, "epoch_ns": 1e-9}

_DIGITS = re.compile(r"\s*-?[\d.]+\s*")
_COMPACT = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6})?")
_WANTED = "an ISO 8601 time, such as 2026-03-01T08:00:00Z, or Unix time"
_PROMPT_S = 10 * MINUTE_S


def checked_time_s(time_s: float, field: str) -> float:
    if not EARLIEST_S <= time_s <= LATEST_S:
        raise bad_field(field, time_s, "a time between the years 1900 and 9000")
    return round(time_s, 3)


def candidates_s(value: Any, field: str, zone: tzinfo, layout: str | None) -> tuple[float, float]:
    """Return a timestamp's Unix time before and after a clock change; mostly they are equal.

    The second is later for a local time that happens twice, and earlier for one that never does.
    """
    if layout in EPOCH_UNITS_S:
        times_s = [number(value, field) * EPOCH_UNITS_S[layout]] * 2
    elif layout is None and _is_epoch(value):
        times_s = [_epoch_s(number(value, field))] * 2
    else:
        try:
            moment = _moment(str(value).strip(), layout)
            placed = moment if moment.tzinfo else moment.replace(tzinfo=zone)
            times_s = [placed.replace(fold=fold).timestamp() for fold in (0, 1)]
        except (ValueError, OverflowError):
            raise bad_field(field, value, f"a time like {layout}" if layout else _WANTED) from None
    return checked_time_s(times_s[0], field), checked_time_s(times_s[1], field)


def _is_epoch(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_DIGITS.fullmatch(value)) and not _COMPACT.fullmatch(value)
    return type(value) in (int, float)


def _epoch_s(value: float) -> float:
    """Tell seconds from smaller units by size: 1e11 s is the year 5138, and 1e11 ms is 1973."""
    for _ in range(3):
        if abs(value) >= 1e11:
            value /= 1000
    return value


def _moment(text: str, layout: str | None) -> datetime:
    if layout:
        return datetime.strptime(text, layout)
    if (compact := _COMPACT.fullmatch(text)) and compact[2]:
        text = f"{compact[1]}T{compact[2]}"
    return datetime.fromisoformat(text.upper().replace(" UTC", "Z"))


def skipped_hour(field: str) -> Unreadable:
    return Unreadable(
        "wrong_clock",
        f"`{field}` is a local time that the clock change skips. Check the source's `timezone`.",
    )


def choose_pass_s(
    memory: Memory,
    sender: str,
    times_s: tuple[float, float],
    *,
    received_s: float | None,
    interval_s: float | None,
    sent_after_s: float | None,
) -> float:
    """Decide which of its two meanings a time in the repeated hour has.

    It is the later one if it arrived just then, or once its sender's times have stepped back.
    `sent_after_s` is how long after its time such a reading is sent, where that is known.
    """
    early_s, late_s = times_s
    shift_s = late_s - early_s
    hours = memory.repeated_hours
    hour = hours.get(sender)
    memory.changed = True
    if hour is None or abs(hour.latest_s - early_s) > shift_s:
        if len(hours) >= MAX_SENDERS:
            del hours[next(iter(hours))]
        hour = hours[sender] = RepeatedHour(early_s, received_s)
    elif hour.latest_s - early_s >= shift_s / 2:
        hour.second_pass = True
    elif (
        hour.latest_s == early_s
        and _may_be_hourly(early_s, interval_s, shift_s)
        and not _is_redelivery(hour, early_s, received_s)
    ):
        return late_s  # An hourly sender never steps back: it gives one time twice.
    if received_s is not None and sent_after_s is not None:
        hour.second_pass |= abs(received_s - late_s - sent_after_s) <= _PROMPT_S
    if hour.second_pass:
        return late_s
    hour.latest_s = max(hour.latest_s, early_s)
    return early_s


def _may_be_hourly(time_s: float, interval_s: float | None, shift_s: float) -> bool:
    # Clocks change on a whole or half hour of UTC.
    return time_s % (HOUR_S / 2) == 0 if interval_s is None else interval_s >= shift_s


def _is_redelivery(hour: RepeatedHour, time_s: float, received_s: float | None) -> bool:
    if received_s is None:
        return True
    is_live = abs(received_s - time_s) <= 3 * HOUR_S
    return is_live and hour.received_s is not None and received_s - hour.received_s < HOUR_S / 2
