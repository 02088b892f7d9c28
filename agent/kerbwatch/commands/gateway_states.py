"""Learn the state of every gateway from what they have left on the upstream broker."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC

import msgspec
from msgspec import UNSET, Struct, UnsetType

from kerbwatch.core import topics
from kerbwatch.core.errors import KerbwatchError
from kerbwatch.core.times import format_utc, parse_time
from kerbwatch.daemon.status import Heartbeat, SourceStatus, Status
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session

BY_NAME = (
    "Some brokers, such as RabbitMQ and AWS IoT Core, give a wildcard no retained messages: "
    "name each gateway with --gateway."
)
_TOPICS_AT_ONCE = 48  # AWS IoT Core allows a client 50 subscriptions.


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
    # Left out for a gateway that is offline, or too old to say.
    unmodelled: int | UnsetType = UNSET
    sources: list[SourceStatus] | UnsetType = UNSET


@dataclass
class Fleet:
    members: list[Member] = field(default_factory=list)
    skipped_topics: list[str] = field(default_factory=list)
    unheard: list[str] = field(default_factory=list)  # Named, and the broker has no status.
    doubt: str | None = None  # Why gateways may be missing, as the rest of "The broker ...".


def survey(broker: Broker, quiet_s: float, names: Sequence[str] = ()) -> Fleet:
    """Ask a broker for these gateways, or all, until nothing has been added for `quiet_s`."""
    wildcards = [] if names else [topics.heartbeat(topics.ANY), topics.status(topics.ANY)]
    with Session(broker, wildcards, patience_s=0) as session:
        listed = [] if names else session.retained(quiet_s)
        payloads = {message.topic: message.payload for message in listed}
        # A broker silently drops what overflows a client's queue. A gateway leaves two messages,
        # so the want of one gives that away, if asking for it by name then brings it.
        known = names or [name for name in {*map(topics.gateway_of, payloads)} if _is_name(name)]
        pairs = (spell(name) for name in known for spell in (topics.status, topics.heartbeat))
        wanted = [topic for topic in pairs if topic not in payloads]
        for start in range(0, len(wanted), _TOPICS_AT_ONCE):
            session.link.subscribe(wanted[start : start + _TOPICS_AT_ONCE])
            answers = session.retained(quiet_s if names else 0)
            payloads |= {message.topic: message.payload for message in answers}
            if names and (problem := session.link.problem):
                raise KerbwatchError(problem)
        retains = session.link.limits.retains
    fleet = read_fleet(payloads)
    fleet.unheard = sorted({*names} - {member.gateway for member in fleet.members})
    if not retains:
        fleet.doubt = "retains no messages, so it can't list gateways."
    elif listed and not any(message.retained for message in listed):
        fleet.doubt = (
            f"listed only gateways that spoke just now, so others may be missing. {BY_NAME}"
        )
    elif not names and any(topic in payloads for topic in wanted):
        fleet.doubt = (
            "dropped some of its answer, so gateways may be missing. Let it queue two messages a "
            "gateway for one client (mosquitto: max_queued_messages)."
        )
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
            unmodelled=status.unmodelled if status.sources else UNSET,
            sources=status.sources or UNSET,
        )
        fleet.members.append(member)
    return fleet


def _is_name(text: str) -> bool:
    return topics.NAME.fullmatch(text) is not None
