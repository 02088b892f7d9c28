"""Turn a survey into sources, try them on the messages kept, and word what was found."""

import textwrap
from collections import Counter
from dataclasses import dataclass
from typing import Any

import msgspec
import yaml

from kerbwatch.core.errors import printable
from kerbwatch.core.readings import Count, Fix, Passage, Rain, Rate, Sighting, Total
from kerbwatch.core.times import time_zone
from kerbwatch.discovery import filters
from kerbwatch.discovery.survey import MAX_TOPICS_PER_GROUP, Group, Heard, Survey
from kerbwatch.formats import metrics
from kerbwatch.formats.names import mask_serials
from kerbwatch.formats.router import Decoded, Router
from kerbwatch.formats.source import Source

_GIVES = {
    Count: "counts",
    Fix: "positions",
    Rain: "rainfall",
    Total: "running totals",
    Sighting: "objects",
    Rate: "hourly rates",
    Passage: "passages",
}
_OTHER_ZONE = "Asia/Tokyo"  # Any that is never UTC: a time that it moves has no offset.


@dataclass
class Found:
    """One source, as a config's keys."""

    keys: dict[str, Any]
    source: Source
    summary: str
    checks: list[str]
    subjects: set[str]


@dataclass
class Findings:
    found: list[Found]
    unplaced: list[str]

    def as_yaml(self) -> str:
        lines = ["sources:" if self.found else "sources: []"]
        for found in self.found:
            for comment in (found.summary, *(f"CHECK: {check}" for check in found.checks)):
                lines += [f"  # {line}" for line in textwrap.wrap(printable(comment, 1000), 96)]
            entry = yaml.safe_dump(
                [found.keys],
                default_flow_style=None,
                sort_keys=False,
                allow_unicode=True,
                width=500,
            )
            lines.append(textwrap.indent(entry.rstrip("\n"), "  "))
        return "\n".join(lines)


def conclude(survey: Survey, now_s: float) -> Findings:
    groups = [group for groups in survey.groups.values() for group in groups]
    found: dict[str, Found] = {}
    unplaced = []
    for group in sorted(groups, key=lambda group: -group.messages):
        for topic in _filters_of(group, groups, survey):
            if topic in found:  # The commoner layout has it.
                reason = (
                    f"Some are of another layout ({group.format}), and need a topic of their own."
                )
                unplaced.append(_line(topic, group, reason))
                continue
            try:
                found[topic] = _tried(group, topic, now_s)
            except msgspec.ValidationError as error:
                unplaced.append(_line(topic, group, f"No source fits: {error}"))
    ordered = [found[topic] for topic in sorted(found, key=lambda t: (filters.breadth(t), t))]
    uses = Counter(subject for each in ordered for subject in each.subjects)
    for each in ordered:
        if any(uses[subject] > 1 for subject in each.subjects):
            each.checks.append(
                "Another source gives one of the same names. Unless it is the same device, tell "
                "them apart with `names`."
            )
    return Findings(ordered, unplaced + _left_over(survey, ordered, now_s))


def _left_over(survey: Survey, found: list[Found], now_s: float) -> list[str]:
    """Word the leftovers, but for those that a source takes in and rightly skips."""
    router = Router([each.source for each in found], time_zone("UTC"))
    unplaced = []
    for topic, leftover in sorted(survey.leftovers.items()):
        decoded = router.decode(*leftover.samples[0], now_s) if leftover.samples else None
        if decoded is None:
            unplaced.append(_line(topic, leftover, leftover.reason))
        elif decoded.rejection:
            reason = f"{leftover.reason} A source takes it in, and rejects it."
            unplaced.append(_line(topic, leftover, reason))
    if survey.unlisted.messages:
        reason = "There are too many kinds to list. Listen to fewer with --topic."
        unplaced.append(_line("Further topics", survey.unlisted, reason))
    return unplaced


def _filters_of(group: Group, groups: list[Group], survey: Survey) -> list[str]:
    """Return a group's filter, or its very topics where that would take in other messages."""
    wide = "/".join(group.levels)
    others: list[Heard] = [other for other in groups if other is not group]
    if group.format == "json":  # Any other format refuses what is not its own.
        others += survey.leftovers.values()
    foreign = [topic for other in others for topic in other.topics if topic not in group.topics]
    if group.has_usual_topic or not filters.matches_any(wide, foreign):
        return [wide]
    if len(group.topics) < MAX_TOPICS_PER_GROUP:
        return group.topics
    group.checks.append("Its topic also takes in messages of other kinds. Narrow it.")
    return [wide]


def _tried(group: Group, topic: str, now_s: float) -> Found:
    keys = {"topic": topic, "format": group.format, **metrics.without_defaults(group.keys)}
    source = _source(keys)
    tried = _decode(source, group, "UTC", now_s)
    readings = [reading for decoded in tried for reading in decoded.readings]
    checks = list(group.checks)
    if any(isinstance(reading, Count) and reading.interval_s is None for reading in readings):
        checks.append("The counts state no interval, so their spacing decides. Set `interval_s`.")
    elsewhere = _decode(source, group, _OTHER_ZONE, now_s)
    if readings != [reading for decoded in elsewhere for reading in decoded.readings]:
        checks.append("Its times have no offset, so the bundle's zone is used. Set `timezone`.")
    gives = sorted({_GIVES[type(reading)] for reading in readings if type(reading) in _GIVES})
    rejections = sorted({decoded.rejection.reason for decoded in tried if decoded.rejection})
    checks += [f"A message was rejected. {reason}" for reason in rejections]
    if not gives and not rejections:
        why = next((decoded.skipped for decoded in tried if decoded.skipped), "")
        checks.append(f"No reading was seen. {why}".strip())
    summary = f"Gives {' and '.join(gives) or 'nothing so far'}."
    if topic == "/".join(group.levels):
        summary = f"Heard {spell_messages(group.messages)}. {summary}"
    names = (getattr(each, part, None) for each in readings for part in ("sensor", "vehicle"))
    return Found(keys, source, summary, checks, set(filter(None, names)))


def _source(keys: dict[str, Any]) -> Source:
    """Check keys as a config's are. There, a lone path may stand for a list of one."""
    paths = {part: [p] if isinstance(p, str) else p for part, p in keys.get("paths", {}).items()}
    return msgspec.convert(keys | {"paths": paths}, Source)


def _decode(source: Source, group: Group, zone: str, now_s: float) -> list[Decoded]:
    router = Router([source], time_zone(zone))
    return [decoded for sample in group.samples if (decoded := router.decode(*sample, now_s))]


def _line(topic: str, heard: Heard, reason: str) -> str:
    shown = printable(mask_serials(topic), 200)
    return f"{shown} ({spell_messages(heard.messages)}): {printable(reason, 600)}"


def spell_messages(number: int) -> str:
    return f"{number:,} message{'' if number == 1 else 's'}"
