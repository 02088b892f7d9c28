"""Leave a signed release on the broker, and follow what each gateway makes of it."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Self

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from kerbwatch.core import topics
from kerbwatch.core.errors import InputError, printable
from kerbwatch.core.times import DAY_S
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.connection import Receipt
from kerbwatch.mqtt.session import Session
from kerbwatch.releases import release as wire
from kerbwatch.releases.changes import Changes
from kerbwatch.releases.release import Header, Refusal
from kerbwatch.releases.signing import seal, sealed_id, unseal
from kerbwatch_exporters.releases.audience import Audience, Standing
from kerbwatch_exporters.releases.draft import Draft
from kerbwatch_exporters.releases.former import knowable_changes, telling_files, whole_files

_PACKET_OVERHEAD_BYTES = 400  # A piece's topic, and MQTT's own fields.
# A report is unsigned, so a version in one is followed only this far ahead of the clock.
_BELIEVABLE_MS = 3650 * DAY_S * 1000
_FAILED = ("rejected", "rolled back")


class Delivery:
    """The first broker is the gateways' own. Any other is one that the release moves them to."""

    def __init__(
        self, draft: Draft, key: Ed25519PrivateKey, audience: Audience, brokers: Sequence[Broker]
    ) -> None:
        self.release = ""
        self.sent_bytes = 0
        self.displaced: list[str] = []  # Gateways that had yet to take the release before this.
        self._draft, self._key, self._audience = draft, key, audience
        self._topics = {t: wire.header_topic(t, draft.action) for t in audience.targets}
        wanted = [*audience.subscriptions(), *self._topics.values()]
        self._sessions = [Session(broker, wanted) for broker in brokers]
        self._stack = ExitStack()
        self._pieces: dict[str, bytes] = {}
        self._resent: set[str] = set()
        self._former_ids: dict[str, str] = {}  # By target: the release that this one replaces.
        self._changes: dict[str, Changes] = {}  # For the gateways that won't tell them.

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for session in self._sessions:
                stack.enter_context(session)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.__exit__(*error)  # type: ignore[arg-type]

    def send(self, version: int | None = None) -> None:
        session, audience = self._sessions[0], self._audience
        before = self._survey(session)
        self._foresee_changes(session, before)
        room = session.link.max_packet_bytes
        piece_bytes = min(room - _PACKET_OVERHEAD_BYTES, wire.MAX_PIECE_BYTES)
        header = self._draft.header(
            version or self._next_version(before), audience.targets, piece_bytes
        )
        sealed = seal(msgspec.json.encode(header), self._key)
        if piece_bytes < wire.MIN_PIECE_BYTES or Receipt("", sealed).size + 300 > room:
            raise InputError(
                f"The release's header, of {len(sealed):,} bytes, won't fit the packet limit of "
                f"{room:,}. Address a --group in place of many gateways, or raise the limit."
            )
        self.release, self._pieces = sealed_id(sealed), self._draft.pieces(header)
        self.displaced = [
            gateway
            for gateway, report in audience.reports.items()
            for target in audience.targets_of(gateway)
            if target in before and before[target].version > report.highest_version
        ]
        # After a rejection, what is on the broker may be what was wrong.
        last = [
            report.outcomes[-1].stage for report in audience.reports.values() if report.outcomes
        ]
        for target in audience.targets:
            there = _piece_names(before[target]) if target in before else set()
            for name in self._pieces:
                if name not in there or "rejected" in last:
                    self._send_piece(target, name)
            session.flush()
            for each in reversed(self._sessions):
                each.publish(self._topics[target], sealed, retain=True)
                each.flush()
            for name in there - self._pieces.keys():
                session.publish(wire.piece_topic(target, name), b"", retain=True)
        session.flush()
        if not audience.is_complete:
            audience.is_complete = self._does_a_wildcard_bring_retained(session)

    def follow(self, wait_s: float, on_change: Callable[[Standing], None]) -> list[Standing]:
        """Wait until every gateway has given its outcome, or the time is up, or Ctrl-C."""
        deadline_s = time.monotonic() + wait_s
        standings: list[Standing] = []
        with suppress(KeyboardInterrupt):
            while True:
                known, standings = set(standings), self._audience.standings(self.release)
                for standing in standings:
                    if standing not in known:
                        on_change(standing)
                if all(s.is_final for s in standings) or time.monotonic() >= deadline_s:
                    break
                for session in self._sessions:
                    for message in session.receive(0.2):
                        self._audience.take(message)
                self._resend_missing()
        return [self._with_losses(standing) for standing in standings]

    def gains(self, standing: Standing) -> str:
        """Return what a gateway gains by the release, as far as that is known."""
        if standing.stage in _FAILED:
            return ""
        report = self._audience.reports.get(standing.gateway)
        told = [o.gains for o in report.outcomes if o.release == self.release] if report else []
        return printable("".join(told), 400) or self._changes.get(standing.gateway, Changes()).gains

    def _with_losses(self, standing: Standing) -> Standing:
        losses = self._changes.get(standing.gateway, Changes()).losses
        if losses and self._draft.action == "merge":
            return standing._replace(reason=losses)
        if losses and standing.stage not in _FAILED:
            return standing._replace(reason=f"{standing.reason} {losses}".strip())
        return standing

    def _foresee_changes(self, session: Session, before: dict[str, Header]) -> None:
        """Read the last release's telling files, before this one takes their place."""
        audience = self._audience
        running = {
            gateway: next(
                (
                    t
                    for t in audience.targets_of(gateway)
                    if self._former_ids.get(t) == report.running
                ),
                None,
            )
            for gateway, report in audience.reports.items()
            if not report.tells_changes
        }
        changes = {}
        for target in set(running.values()):
            files = self._fetch(session, target, before[target]) if target else {}
            changes[target] = knowable_changes(self._draft, files)
        self._changes = {gateway: changes[target] for gateway, target in running.items()}

    def _fetch(self, session: Session, target: str, header: Header) -> dict[str, bytes]:
        names = [name for file in telling_files(header) for name in header.pieces(file)]
        usual = session.link.role.subscriptions
        session.link.subscribe([*usual, *(wire.piece_topic(target, name) for name in names)])
        pieces = {}
        for message in session.retained(0.2):
            self._audience.take(message)
            pieces[message.topic.rpartition("/")[2]] = message.payload
        session.link.subscribe(usual)
        return whole_files(header, pieces)

    def _survey(self, session: Session) -> dict[str, Header]:
        """Read the retained reports. Return the header that this key last left for each target."""
        ours = [self._key.public_key().public_bytes_raw().hex()]
        headers = {}
        targets = {topic: target for target, topic in self._topics.items()}
        for message in session.retained():
            self._audience.take(message)
            if message.topic in targets and (body := unseal(message.payload, ours)):
                with suppress(Refusal):
                    headers[targets[message.topic]] = wire.parse_header(body)
                    self._former_ids[targets[message.topic]] = sealed_id(message.payload)
        return headers

    def _does_a_wildcard_bring_retained(self, session: Session) -> bool:
        """Tell a broker with no gateways from one that lists none, by the header just sent."""
        target, header = next(iter(self._topics.items()))
        before = session.link.role.subscriptions
        session.link.subscribe([*before, topics.release(target, topics.ANY)])
        messages = session.retained(0.5)
        session.link.subscribe(before)
        for message in messages:
            self._audience.take(message)
        return any(message.retained and message.topic == header for message in messages)

    def _next_version(self, before: dict[str, Header]) -> int:
        now_ms = time.time_ns() // 1_000_000
        seen = [header.version for header in before.values()]
        if self._draft.action != "trust":
            reported = (report.highest_version for report in self._audience.reports.values())
            seen += [version for version in reported if version < now_ms + _BELIEVABLE_MS]
        return max([now_ms - 1, *seen]) + 1

    def _send_piece(self, target: str, name: str) -> None:
        self._sessions[0].publish(wire.piece_topic(target, name), self._pieces[name], retain=True)
        self.sent_bytes += len(self._pieces[name])

    def _resend_missing(self) -> None:
        """Once a gateway misses a piece, distrust all that the broker was thought to have."""
        for gateway, report in self._audience.reports.items():
            if self._pieces.keys() & set(report.missing_pieces):
                for target in set(self._audience.targets_of(gateway)) - self._resent:
                    self._resent.add(target)
                    for name in self._pieces:
                        self._send_piece(target, name)


def _piece_names(header: Header) -> set[str]:
    return {name for file in header.files for name in header.pieces(file)}
