"""`kerbwatch watch`."""

from __future__ import annotations

import signal
from contextlib import suppress
from math import inf
from typing import TYPE_CHECKING

import click

from kerbwatch.commands.options import broker_options, gateway_name
from kerbwatch.core import topics
from kerbwatch.core.errors import printable
from kerbwatch.mqtt.broker import Broker

if TYPE_CHECKING:
    from collections.abc import Iterator

    from kerbwatch.commands.following import Follower
    from kerbwatch.mqtt.session import Session
    from kerbwatch.mqtt.wire import Message

_MAX_HANG_UPS = 2


@click.command("watch")
@broker_options
@click.option(
    "--gateway", "gateways", multiple=True, callback=gateway_name, help="Follow only this one."
)
@click.option("--json", "as_json", is_flag=True, help="Print each CloudEvent as a line of JSON.")
@click.option("--open", "with_open", is_flag=True, help="With --json, start with the open alerts.")
def command(broker: Broker, gateways: tuple[str, ...], as_json: bool, with_open: bool) -> None:
    """Show the alerts that are open, then follow new ones, each once, until Ctrl-C.

    \b
    kerbwatch watch --broker mqtt://127.0.0.1:1883
    """
    from kerbwatch.commands.following import Follower
    from kerbwatch.mqtt.session import Session

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    follower, names = Follower(), gateways or [topics.ANY]
    alerts = [topics.all_alerts(name) for name in names]
    lists = [spell(name) for name in names for spell in (topics.open_list, topics.open_slot)]
    with suppress(KeyboardInterrupt), Session(broker, alerts, patience_s=inf) as session:
        for message in _messages(session, alerts, lists if with_open or not as_json else []):
            _show(follower, message, as_json)


def _messages(session: Session, alerts: list[str], lists: list[str]) -> Iterator[Message]:
    """Yield what comes. `lists` are given up if the broker refuses them or hangs up over them."""
    link, was_connected, hang_ups, asked_s = session.link, False, 0, inf
    while True:
        if link.connected != was_connected:
            was_connected = link.connected
            click.echo(link.problem or f"Watching {link.broker.address}.", err=True)
            if link.connected:
                asked_s = link.connected_s
            else:
                hang_ups = hang_ups + 1 if link.hung_up and link.drained_s < asked_s else 0
            link.subscribe([*alerts, *lists] if link.connected else alerts)
            link.probe()
        if lists and (hang_ups >= _MAX_HANG_UPS or (link.connected and link.problem)):
            click.echo(
                f"The broker denies {lists[0]}, so only new alerts are shown. Check its ACL.",
                err=True,
            )
            lists = []
            link.subscribe(alerts)
        yield from session.receive(0.25)


def _show(follower: Follower, message: Message, as_json: bool) -> None:
    from kerbwatch.alerts.open_list import is_open_topic
    from kerbwatch.commands.following import describe_event, describe_missed_end

    is_listed = is_open_topic(message.topic)
    try:
        if is_listed:
            events, gone = follower.take_open(message)
        else:
            event = follower.take(message.payload, message.connection)
            events, gone = [event] if event else [], []
    except ValueError as error:
        click.echo(f"Not an alert, on {message.topic!r:.200}. {printable(str(error))}", err=True)
        return
    for event in events:
        click.echo(event.json if as_json else describe_event(event, "open" if is_listed else None))
    for event in gone:
        click.echo(describe_missed_end(event), err=as_json)  # No gateway's event says this.
