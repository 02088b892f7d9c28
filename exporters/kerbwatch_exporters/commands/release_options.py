"""What the commands that send releases share: options, and sending with a table at the end."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from msgspec import structs

from kerbwatch.commands.columns import aligned
from kerbwatch.commands.options import FILE, broker_options, gateway_name
from kerbwatch.core.errors import InputError, KerbwatchError
from kerbwatch.core.typed_yaml import BadKey
from kerbwatch.mqtt.broker import Broker

if TYPE_CHECKING:
    from kerbwatch_exporters.releases.audience import Standing
    from kerbwatch_exporters.releases.draft import Draft

NAMES: dict[str, Any] = {"metavar": "NAME", "multiple": True, "callback": gateway_name}

key_option = click.option(
    "--key", "key_path", type=FILE, required=True, help="The key to sign with."
)
packet_limit_option = click.option(
    "--max-packet-bytes",
    type=click.IntRange(1024, 268_435_455),
    help="The broker's packet limit, if under 131072 and it doesn't announce that.",
)


def wait_option(meaning: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--wait",
        "wait_s",
        type=click.FloatRange(0),
        default=420,
        show_default=True,
        metavar="SECONDS",
        help=meaning,
    )


def sends_release(make_draft: Callable[..., Draft]) -> Callable[..., None]:
    """Turn a function from a command's own options to a draft into the whole command."""

    @broker_options
    @key_option
    @click.option("--gateway", "gateways", help="A gateway to send to; repeatable.", **NAMES)
    @click.option("--group", "groups", help="A group to send to; repeatable.", **NAMES)
    @wait_option("How long to wait for the outcomes. The release stays on the broker afterwards.")
    @click.option("--next-broker", metavar="URL", help="A broker that this moves the gateways to.")
    @packet_limit_option
    @click.option(
        "--release-version",
        type=click.IntRange(1, 2**53),
        metavar="N",
        help="In place of the time in milliseconds.",
    )
    @functools.wraps(make_draft)
    def send(
        broker: Broker,
        key_path: Path,
        gateways: tuple[str, ...],
        groups: tuple[str, ...],
        wait_s: float,
        next_broker: str | None,
        max_packet_bytes: int | None,
        release_version: int | None,
        **own_options: Any,
    ) -> None:
        from kerbwatch.releases.signing import read_private_key
        from kerbwatch_exporters.releases.audience import Audience
        from kerbwatch_exporters.releases.delivery import Delivery

        if not gateways and not groups:
            raise click.UsageError("Say who it is for, with --gateway or --group.")
        key, draft = read_private_key(key_path), make_draft(**own_options)
        for note in draft.notes:
            click.echo(note, err=True)
        limit = max_packet_bytes or broker.max_packet_bytes
        brokers = [structs.replace(broker, max_packet_bytes=limit)]
        if next_broker:
            try:
                keys: dict[str, Any] = {**structs.asdict(brokers[0]), "url": next_broker}
                brokers.append(Broker(**keys))
            except BadKey as error:
                raise InputError(f"--next-broker: {error}") from None
        with Delivery(draft, key, Audience(gateways, groups), brokers) as delivery:
            delivery.send(release_version)
            sent = f"Sent release {delivery.release} ({delivery.sent_bytes / 1000:,.0f} kB new)."
            click.echo(sent, err=True)
            if delivery.displaced:
                names = ", ".join(delivery.displaced[:10])
                click.echo(f"It replaces a release that {names} had yet to take.", err=True)
            standings = delivery.follow(wait_s, _print_progress)
            gainers: dict[str, list[str]] = {}
            for standing in standings:
                gainers.setdefault(delivery.gains(standing), []).append(standing.gateway)
            for gains in filter(None, gainers):
                click.echo(f"{', '.join(gainers[gains])}: {gains}", err=True)
            _print_outcomes(standings, delivery.release)

    return send


def _print_progress(standing: Standing) -> None:
    if not standing.is_final:
        click.echo(f"{standing.gateway}: {standing.stage}. {standing.reason}".rstrip(), err=True)


def _print_outcomes(standings: list[Standing], release: str) -> None:
    rows = [("GATEWAY", "RELEASE", "OUTCOME", "REASON")]
    rows += [(s.gateway, release, s.stage, s.reason) for s in standings]
    click.echo("\n".join(aligned(rows)))
    failed = sum(standing.stage != "applied" for standing in standings)
    if failed or not standings:
        waits = not all(standing.is_final for standing in standings)
        later = " It stays on the broker for those that are waiting." if waits else ""
        raise KerbwatchError(f"{failed} of {len(standings)} have not applied the release.{later}")
