"""Sort the messages on a broker into groups that one source would read, and those left over.

Every table here has a bound. What doesn't fit is counted, so that the report can say so.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from kerbwatch.core import topics
from kerbwatch.discovery import filters
from kerbwatch.formats import compression, guessed_paths
from kerbwatch.formats.catalog import FORMATS
from kerbwatch.formats.recognition import Proposal, Sample
from kerbwatch.formats.values import Skipped, Unreadable

MAX_GROUPS_PER_FORMAT = 100
MAX_LEFTOVERS = 200
MAX_TOPICS_PER_GROUP = 50
MAX_SAMPLES_PER_GROUP = 12
MAX_SAMPLE_BYTES = 16 << 20  # Of all groups together.
MAX_NAMES = 100  # Of checks, or in a list such as `field`.
MAX_TRACKED_TOPICS = 20_000
MAX_LOOKS_PER_TOPIC = 100  # Later messages are only counted, so that a busy topic hides no other.
_SHOWN_MEMBERS = 12


@dataclass
class Heard:
    """Messages that belong together, and the first few of them."""

    messages: int = 0
    topics: list[str] = field(default_factory=list)
    samples: list[tuple[str, bytes]] = field(default_factory=list)


@dataclass(kw_only=True)
class Group(Heard):
    format: str
    levels: list[str]  # Of its filter.
    has_usual_topic: bool  # Else its filter is widened from the topics heard.
    keys: dict[str, Any]
    checks: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Leftover(Heard):
    reason: str


class Survey:
    def __init__(self) -> None:
        self.groups: dict[str, list[Group]] = {name: [] for name in FORMATS}
        self.leftovers: dict[str, Leftover] = {}
        self.messages = 0
        self.own_messages = 0
        self.unlisted = Heard()  # Those that found no room.
        self._looks: dict[int, tuple[int, Heard]] = {}  # By a topic's hash.
        self._sample_bytes = 0
        # `json` takes the widest guesses, so it is asked last.
        names = sorted(FORMATS, key=lambda name: name == "json")
        self._recognisers = list(dict.fromkeys(FORMATS[name].load().recognise for name in names))

    def hear(self, topic: str, payload: bytes) -> None:
        self.messages += 1
        if topics.is_own(topic):
            self.own_messages += 1
            return
        looks, place = self._looks.get(hash(topic), (0, self.unlisted))
        if looks < MAX_LOOKS_PER_TOPIC:
            place = self._place(topic, payload)
            if looks or len(self._looks) < MAX_TRACKED_TOPICS:
                self._looks[hash(topic)] = looks + 1, place
        place.messages += 1

    def _place(self, topic: str, payload: bytes) -> Heard:
        try:
            topics.check_filter(topic)
        except ValueError:
            return self._leftover(topic[:100], "No source can have this topic.")
        place: Heard
        try:
            sample = Sample(topic, compression.plain(payload))
            if proposal := self._recognise(sample):
                place = self._group(topic, proposal)
            else:
                place = self._leftover(topic, _describe(sample))
        except (Skipped, Unreadable) as reason:
            place = self._leftover(topic, str(reason))
        except Exception as error:  # One odd message must not lose all that has been heard.
            place = self._leftover(topic, f"{type(error).__name__} was raised. Please report this.")
        if place is not self.unlisted:
            self._keep(place, topic, payload)
        return place

    def _recognise(self, sample: Sample) -> Proposal | None:
        for recognise in self._recognisers:
            with suppress(Unreadable):  # It is not of this format after all.
                if proposal := recognise(sample):
                    return proposal
        return None

    def _group(self, topic: str, proposal: Proposal) -> Heard:
        groups, is_usual = self.groups[proposal.format], proposal.topic is not None
        levels = proposal.topic.split("/") if proposal.topic else filters.widened(topic)
        group = next((each for each in groups if _joins(each, proposal, levels)), None)
        if group is None:
            if len(groups) >= MAX_GROUPS_PER_FORMAT:
                return self.unlisted
            group = Group(format=proposal.format, levels=levels, has_usual_topic=is_usual, keys={})
            groups.append(group)
        group.levels = filters.joined(group.levels, levels) or levels
        group.checks = _union(group.checks, list(proposal.checks))
        for key, value in proposal.keys.items():
            known = group.keys.setdefault(key, value)
            group.keys[key] = _union(known, value) if isinstance(value, list) else known
        return group

    def _leftover(self, topic: str, reason: str) -> Heard:
        shown = "/".join(filters.widened(topic))
        if shown not in self.leftovers and len(self.leftovers) >= MAX_LEFTOVERS:
            return self.unlisted
        return self.leftovers.setdefault(shown, Leftover(reason=reason))

    def _keep(self, place: Heard, topic: str, payload: bytes) -> None:
        if topic not in place.topics and len(place.topics) < MAX_TOPICS_PER_GROUP:
            place.topics.append(topic)
        is_group = isinstance(place, Group)
        # Leftovers may be images, and must leave room for the groups' samples.
        has_room = is_group or (not place.samples and len(payload) < 10_000)
        if (
            has_room
            and len(place.samples) < MAX_SAMPLES_PER_GROUP
            and self._sample_bytes + len(payload) <= MAX_SAMPLE_BYTES
            and (topic, payload) not in place.samples
        ):
            place.samples.append((topic, payload))
            self._sample_bytes += len(payload)


def _joins(group: Group, proposal: Proposal, levels: list[str]) -> bool:
    if proposal.topic or group.has_usual_topic:
        return group.levels == levels
    return group.keys == proposal.keys and filters.joined(group.levels, levels) is not None


def _union(known: list[str], further: list[str]) -> list[str]:
    return list(dict.fromkeys(known + further))[:MAX_NAMES]


def _describe(sample: Sample) -> str:
    """Say what a payload is like, without any of its values."""
    if sample.items:
        names = [path for path, _ in guessed_paths.members(sample.items[0])]
        more = " and more" if names[_SHOWN_MEMBERS:] else ""
        return f"JSON with {', '.join(names[:_SHOWN_MEMBERS]) or 'no plain names'}{more}."
    if type(sample.document) in (int, float):
        return "A bare number, and the topic doesn't say that it counts traffic."
    is_text = sample.payload[:200].decode(errors="replace").strip().isprintable()
    is_text = is_text and b"\xff" not in sample.payload[:200]
    return f"{'Text' if is_text else 'Binary data'} of {len(sample.payload):,} bytes."
