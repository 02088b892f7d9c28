"""`kerbwatch fleet`."""

from __future__ import annotations

import json
import time
from collections import Counter
from datetime import UTC
from typing import TYPE_CHECKING

import click
import msgspec

from kerbwatch.commands.columns import aligned
from kerbwatch.commands.options import broker_options, gateway_name
from kerbwatch.core.errors import KerbwatchError, printable
from kerbwatch.core.times import MINUTE_S, parse_time, spell_duration
from kerbwatch.mqtt.broker import Broker

if TYPE_CHECKING:
    from kerbwatch.commands.gateway_states import Member

_HEADINGS = (
    "GATEWAY",
    "STATE",
    "RELEASE",
    "BACKLOG",
    "SILENT",
    "LAST CONTACT",
    "BLIND",
    "UNMODELLED",
    "PROBLEM",
)
_SKIPS_NAMED = 5


@click.command("fleet")
@broker_options
@click.option(
    "--gateway",
    "names",
    metavar="NAME",
    multiple=True,
    callback=gateway_name,
    help="Ask for this one by name; repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, an object a gateway.")
@click.option(
    "--wait",
    "quiet_s",
    metavar="SECONDS",
    type=click.FloatRange(0, 60),
    default=0.5,
    show_default=True,
    help="How long to wait for more, once the broker seems to have finished.",
)
def command(broker: Broker, names: tuple[str, ...], as_json: bool, quiet_s: float) -> None:
    """List every gateway that the upstream broker knows of, with its state.

    \b
    kerbwatch fleet --broker mqtts://broker.example.org
    """
    from kerbwatch.commands.gateway_states import BY_NAME, survey

    fleet = survey(broker, quiet_s, names)
    if as_json:
        click.echo(json.dumps(msgspec.to_builtins(fleet.members)))  # ASCII, so safe on a terminal.
    elif fleet.members:
        click.echo("\n".join(_table(fleet.members, time.time())))
    for topic in fleet.skipped_topics[:_SKIPS_NAMED]:
        click.echo(f"Skipped {printable(topic)}: not as a gateway writes it.", err=True)
    if (more := len(fleet.skipped_topics) - _SKIPS_NAMED) > 0:
        click.echo(f"Skipped {more:,} more.", err=True)
    states = Counter(member.state for member in fleet.members)
    if states:
        click.echo(", ".join(f"{n:,} {state}" for state, n in states.most_common()) + ".", err=True)
    if fleet.doubt:
        raise KerbwatchError(f"{broker.address} {fleet.doubt}")
    if fleet.unheard:
        raise KerbwatchError(f"{broker.address} has no status for {', '.join(fleet.unheard)}.")
    if not states:
        click.echo(
            f"No gateway found on {broker.address}, but fleet can't know that there is none. "
            f"May this user read kerbwatch/+/status? {BY_NAME}",
            err=True,
        )


def _table(members: list[Member], now_s: float) -> list[str]:
    rows = [_HEADINGS, *(_row(member, now_s) for member in members)]
    return aligned(rows)


def _row(member: Member, now_s: float) -> tuple[str, ...]:
    blind = sum(source.blind is not None for source in member.sources or ())
    return (
        member.gateway,
        member.state,
        printable(member.release or "-", 40) + (" (on trial)" if member.release_on_trial else ""),
        printable(f"{member.outbox_pending:,}", 15),
        printable(f"{member.silent_sensors:,}", 15),
        _contact(member.last_contact, now_s) if member.last_contact else "-",
        f"{blind}/{len(member.sources)}" if member.sources else "-",
        printable(f"{member.unmodelled:,}", 15) if member.sources else "-",
        printable(member.problems[0], 100) if member.problems else "",
    )


def _contact(text: str, now_s: float) -> str:
    age_s = now_s - parse_time(text, UTC)
    age = "its clock is ahead" if age_s < -MINUTE_S else f"{spell_duration(max(age_s, 0))} ago"
    return f"{text} ({age})"
