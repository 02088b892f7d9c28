"""`kerbwatch watch`."""

import signal
from contextlib import suppress
from math import inf

import click

from kerbwatch.commands.following import Follower, describe_event
from kerbwatch.commands.options import broker_options, gateway_name
from kerbwatch.core import topics
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session


@click.command("watch")
@broker_options
@click.option(
    "--gateway", "gateways", multiple=True, callback=gateway_name, help="Follow only this one."
)
@click.option("--json", "as_json", is_flag=True, help="Print each CloudEvent as a line of JSON.")
def command(broker: Broker, gateways: tuple[str, ...], as_json: bool) -> None:
    """Follow alerts as a control room would, each once, until Ctrl-C.

    \b
    kerbwatch watch --broker mqtt://127.0.0.1:1883
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    follower = Follower()
    filters = [topics.all_alerts(gateway) for gateway in gateways or [topics.ANY]]
    with suppress(KeyboardInterrupt), Session(broker, filters, patience_s=inf) as session:
        was_connected = False
        while True:
            if session.link.connected != was_connected:
                was_connected = session.link.connected
                click.echo(session.link.problem or f"Watching {broker.address}.", err=True)
            for message in session.receive(1.0):
                try:
                    event = follower.take(message.payload)
                except ValueError:
                    click.echo(f"Not an alert, on {message.topic!r:.200}.", err=True)
                    continue
                if event:
                    click.echo(event.json if as_json else describe_event(event))
