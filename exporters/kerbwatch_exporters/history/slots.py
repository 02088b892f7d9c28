"""Recognise headings that are times: the intervals of a day, or dates."""

import re
from collections.abc import Sequence

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.history.moments import Moment, parse_moment
from kerbwatch_exporters.history.vocabulary import is_role, mentions

SLOTS_IN_A_DAY = (24, 48, 96, 144, 288)
_NUMBERED = re.compile(r"(\D*)(\d{1,4})(?:[-_ ]+(?:to[_ ])?(\d{1,4}))?(\D*)")


def heading_slots(names: Sequence[str]) -> dict[int, Moment]:
    """Return the places of the headings that are times, with each one's time."""
    spelt = {}
    for place, name in enumerate(names):
        clock = re.sub(r"^(\d\d)[_.](\d\d)[_-]\d\d[_.]\d\d$", r"\1:\2", name)
        moment = parse_moment(name) or parse_moment(re.sub(r"^\D+(?=\d\d?:\d\d)", "", clock))
        if moment:
            spelt[place] = moment
    enough = 2 if all(moment.has_date for moment in spelt.values()) else 3
    return spelt if len(spelt) >= enough else _numbered_slots(names)


def _numbered_slots(names: Sequence[str]) -> dict[int, Moment]:
    """Read V00 to V95, h1 to h24, 0-1 to 23-24, or 0000 to 2345. From 1, numbers are the ends."""
    families: dict[tuple[str, str, bool], dict[int, int]] = {}
    for place, name in enumerate(names):
        if parts := _NUMBERED.fullmatch(name):
            families.setdefault((parts[1], parts[4], bool(parts[3])), {})[place] = int(parts[2])
    if not families:
        return {}
    (prefix, suffix, ranges), family = max(families.items(), key=lambda item: len(item[1]))
    numbers = list(family.values())
    label, first, size = f"{prefix} {suffix}", numbers[0], len(numbers)
    if size < 4 or mentions("sensor", label) or mentions("part", label):
        return {}
    if numbers == list(range(first, first + size)):
        if size in SLOTS_IN_A_DAY and first <= 1:
            return {p: Moment(clock_s=n * DAY_S / size) for p, n in family.items()}
        if numbers[-1] < 24 and (ranges or is_role("hour", label)):
            return {place: Moment(clock_s=hour * HOUR_S) for place, hour in family.items()}
        return {}
    clocks_s = [n // 100 * HOUR_S + n % 100 * 60 for n in numbers]
    step_s = DAY_S / size
    if size in SLOTS_IN_A_DAY and clocks_s == [clocks_s[0] + n * step_s for n in range(size)]:
        return {p: Moment(clock_s=c) for p, c in zip(family, clocks_s, strict=True)}
    return {}
