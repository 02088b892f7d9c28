"""Learn the state of every gateway from what they have left on the upstream broker."""

from dataclasses import dataclass, field
from datetime import UTC

import msgspec
from msgspec import Struct

from kerbwatch.core import topics
from kerbwatch.core.times import format_utc, parse_time
from kerbwatch.daemon.status import Heartbeat, Status
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session

_NAMES_AT_ONCE = 250  # Well within mosquitto's default queue.


class Member(Struct, kw_only=True):
    gateway: str
    state: str
    release: str | None
    release_on_trial: bool
    outbox_pending: int
    silent_sensors: int
    last_contact: str | None  # By the gateway's own clock.
    version: str | None
    problems: list[str]


@dataclass
class Fleet:
    members: list[Member] = field(default_factory=list)
    skipped_topics: list[str] = field(default_factory=list)
    may_be_partial: bool = False  # The broker was caught leaving messages out.


def survey(broker: Broker, quiet_s: float) -> Fleet:
    """Ask a broker for its gateways. The list ends when nothing has been added for `quiet_s`."""
    filters = [topics.heartbeat(topics.ANY), topics.status(topics.ANY)]
    with Session(broker, filters, patience_s=0) as session:
        payloads = {message.topic: message.payload for message in session.retained(quiet_s)}
        # A broker silently drops what overflows a client's queue. A gateway leaves two messages,
        # so the want of one gives that away, if asking for it by name then brings it.
        names = [name for name in {*map(topics.gateway_of, payloads)} if _is_name(name)]
        pairs = (spell(name) for name in names for spell in (topics.status, topics.heartbeat))
        wanted = [topic for topic in pairs if topic not in payloads]
        for start in range(0, len(wanted), _NAMES_AT_ONCE):
            session.link.subscribe(wanted[start : start + _NAMES_AT_ONCE])
            payloads |= {message.topic: message.payload for message in session.retained(0)}
    fleet = read_fleet(payloads)
    fleet.may_be_partial = any(topic in payloads for topic in wanted)
    return fleet


def read_fleet(payloads: dict[str, bytes]) -> Fleet:
    """Make a fleet of status and heartbeat payloads, given by topic."""
    fleet = Fleet()

    def read(topic: str, shape: type[Status] | type[Heartbeat]) -> Status | Heartbeat | None:
        if not payloads.get(topic):
            return None
        try:
            report: Status | Heartbeat = msgspec.json.decode(payloads[topic], type=shape)
            report.time = report.time and format_utc(parse_time(report.time, UTC))
        except (msgspec.DecodeError, ValueError, OverflowError, RecursionError):
            fleet.skipped_topics.append(topic)
            return None
        return report

    for name in sorted({*map(topics.gateway_of, payloads)}):
        status = read(topics.status(name), Status)
        if not isinstance(status, Status):
            continue
        if status.gateway != name or not _is_name(name):
            fleet.skipped_topics.append(topics.status(name))
            continue
        # A last will was written at connect time, however long ago that was.
        is_offline = status.state == "offline"
        latest = (read(topics.heartbeat(name), Heartbeat) if is_offline else None) or status
        member = Member(
            gateway=name,
            state=status.state,
            release=latest.release,
            release_on_trial=status.release_on_trial and not is_offline,
            outbox_pending=latest.outbox_pending,
            silent_sensors=latest.silent_sensors,
            last_contact=latest.time or None,
            version=status.version,
            problems=status.problems,
        )
        fleet.members.append(member)
    return fleet


def _is_name(text: str) -> bool:
    return topics.NAME.fullmatch(text) is not None
