"""`kerbwatch play`."""

from collections.abc import Callable
from math import inf
from typing import Any

import click

from kerbwatch.commands.options import broker_options, time_argument
from kerbwatch.core.errors import InputError
from kerbwatch.core.times import time_zone
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session
from kerbwatch_exporters.commands.history_options import HistoryFiles, history_options
from kerbwatch_exporters.replay.play import Prefixes, play


def _prefix(_: click.Context, __: click.Parameter, text: str) -> str:
    prefix = text.removesuffix("#").removesuffix("/")
    if not 0 < len(prefix) <= 200 or not prefix.isprintable() or {"+", "#"} & set(prefix):
        raise click.BadParameter("give the start of a topic, without wildcards, as city/loops.")
    return prefix


def _prefix_option(kind: str, sender: str) -> Callable[[Any], Any]:
    return click.option(
        f"--{kind}-topic",
        default=getattr(Prefixes, kind),
        show_default=True,
        metavar="PREFIX",
        callback=_prefix,
        help=f"Publish {kind} to PREFIX/{sender}.",
    )


@click.command("play")
@history_options
@broker_options
@click.option(
    "--speed",
    type=float,
    metavar="X",
    help="Times the real pace: 1 is live, 3600 an hour a second. Left out, or 0: flat out.",
)
@click.option("--from", "start", metavar="TIME", help="Send only readings from this time on.")
@click.option("--until", metavar="TIME", help="Send only readings before this time.")
@_prefix_option("counts", "SENSOR")
@_prefix_option("fixes", "VEHICLE")
@_prefix_option("rain", "gauge")
def command(
    files: HistoryFiles,
    broker: Broker,
    speed: float | None,
    start: str | None,
    until: str | None,
    counts_topic: str,
    fixes_topic: str,
    rain_topic: str,
) -> None:
    """Publish history files as the sensors would, with the times that the files give.

    \b
    kerbwatch play counts.csv --broker mqtt://127.0.0.1:1883 --speed 3600
    """
    from kerbwatch_exporters.terminal.progress import progress_bars

    if speed is not None and not speed >= 0:
        raise click.BadParameter("give a number above 0, or 0 for flat out.", param_hint="--speed")
    zone = time_zone(files.timezone() or "UTC")
    from_s = time_argument(start, "--from", zone, -inf)
    until_s = time_argument(until, "--until", zone, inf)
    history = files.read().between(from_s, until_s)
    if not len(history):
        raise InputError("There are no readings to play. Check the files, --from and --until.")
    with Session(broker) as session, progress_bars() as progress:
        task = progress.add_task("Playing", total=len(history))
        play(
            history,
            session,
            Prefixes(counts_topic, fixes_topic, rain_topic),
            None if speed == inf else speed,
            lambda sent, _: progress.update(task, completed=sent),
        )
    click.echo(f"{broker.address} accepted {len(history):,} readings.", err=True)
