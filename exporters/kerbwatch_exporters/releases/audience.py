"""What the broker says of the gateways that a release is for."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import msgspec

from kerbwatch.core import topics
from kerbwatch.core.errors import printable
from kerbwatch.daemon.status import Status
from kerbwatch.mqtt.wire import Message
from kerbwatch.releases.release import FINAL_STAGES, Report, group_target, report_topic

_UNLISTED = (
    "This broker gives a wildcard no retained messages, so push can't know of members that are "
    "offline. Name each with --gateway, in place of --group."
)


class Standing(NamedTuple):
    gateway: str
    stage: str
    reason: str
    is_final: bool


class Audience:
    """A group's members are the gateways whose retained reports name it."""

    def __init__(self, gateways: Iterable[str], groups: Iterable[str]) -> None:
        self._named, self._groups = (*gateways,), (*groups,)
        self.targets = (*self._named, *map(group_target, self._groups))
        self.reports: dict[str, Report] = {}
        self._statuses: dict[str, Status] = {}
        # A group's members are known only once a wildcard is seen to bring retained messages.
        self.is_complete = not self._groups

    def subscriptions(self) -> list[str]:
        names = [*self._named, topics.ANY] if self._groups else self._named
        return [topic for name in names for topic in (report_topic(name), topics.status(name))]

    def take(self, message: Message) -> None:
        gateway = topics.gateway_of(message.topic)
        self.is_complete |= message.retained and gateway not in self.targets
        with suppress(msgspec.DecodeError, RecursionError, UnicodeDecodeError):
            if message.topic == topics.status(gateway):
                self._statuses[gateway] = msgspec.json.decode(message.payload, type=Status)
            elif message.topic == report_topic(gateway) and topics.NAME.fullmatch(gateway):
                report = msgspec.json.decode(message.payload, type=Report)
                if gateway in self._named or set(report.groups) & set(self._groups):
                    self.reports[gateway] = report

    def targets_of(self, gateway: str) -> list[str]:
        own = {gateway, *map(group_target, self.reports[gateway].groups)}
        return [target for target in self.targets if target in own]

    def standings(self, release: str) -> list[Standing]:
        members = sorted({*self._named, *self.reports})
        peopled = {group for report in self.reports.values() for group in report.groups}
        standings = [self._standing(gateway, release) for gateway in members]
        for group in self._groups:
            if not self.is_complete:
                standings.append(Standing(group_target(group), "unknown", _UNLISTED, False))
            elif group not in peopled:
                reason = "No gateway reports being in it."
                standings.append(Standing(group_target(group), "waiting", reason, False))
        return standings

    def _standing(self, gateway: str, release: str) -> Standing:
        report = self.reports.get(gateway)
        for outcome in report.outcomes if report else ():
            if outcome.release == release:
                is_final = outcome.stage in FINAL_STAGES
                return Standing(gateway, outcome.stage, printable(outcome.reason, 400), is_final)
        silent = Standing(gateway, "waiting", "It has not answered yet.", False)
        return self.obstacle(gateway) or silent

    def obstacle(self, gateway: str) -> Standing | None:
        """Return why a gateway can't answer now, if the broker shows that."""
        status = self._statuses.get(gateway)
        if status is None and gateway not in self.reports:
            return Standing(gateway, "waiting", "This broker has never heard of it.", False)
        if status and status.state == "offline":
            return Standing(gateway, "waiting", "It is offline.", False)
        if status and not status.takes_releases:
            reason = "Its config has no `remote.public_key_file`."
            return Standing(gateway, "push is off", reason, True)
        return None
