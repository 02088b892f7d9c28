"""`kerbwatch discover`: listen to a broker, and print the sources that would read it."""

import time
from contextlib import suppress

import click

from kerbwatch.commands.options import broker_options
from kerbwatch.core import topics
from kerbwatch.core.errors import KerbwatchError, printable
from kerbwatch.discovery.findings import Findings, conclude, spell_messages
from kerbwatch.discovery.survey import Survey
from kerbwatch.mqtt.broker import Broker
from kerbwatch.mqtt.session import Session

MAX_CATCH_UP_S = 10.0


def _topic_filters(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str]:
    try:
        for topic in given:
            topics.check_filter(topic)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return list(dict.fromkeys(given))


@click.command("discover")
@broker_options
@click.option(
    "--seconds",
    type=click.FloatRange(0, 86400, min_open=True),
    default=60,
    show_default=True,
    metavar="N",
    help="How long to listen. Ctrl-C ends it early.",
)
@click.option(
    "--topic",
    "filters",
    multiple=True,
    default=["#"],
    show_default=True,
    callback=_topic_filters,
    help="Listen to this filter. Repeat it for several.",
)
def command(broker: Broker, seconds: float, filters: list[str]) -> None:
    """Listen to a broker, and print a config's `sources` for the devices on it.

    It publishes nothing. What it assumed, or could not place, goes to standard error.

    \b
    kerbwatch discover --broker mqtt://127.0.0.1:1883 > sources.yaml
    """
    survey = Survey()
    problem = _listen(survey, broker, filters, seconds)
    if problem and not survey.messages:
        raise KerbwatchError(f"{problem} If the broker forbids `#`, give --topic.")
    findings = conclude(survey, time.time())
    click.echo(findings.as_yaml())
    for line in _remarks(survey, findings):
        click.echo(line, err=True)
    if problem:
        raise KerbwatchError(f"Devices may be missing. {problem}")


def _listen(survey: Survey, broker: Broker, filters: list[str], seconds: float) -> str | None:
    """Feed the survey until the time is up. Return what was then wrong with the link."""
    with Session(broker, filters, patience_s=seconds) as session:
        if session.link.problem is None:
            click.echo(f"Listening to {broker.address} for {seconds:g} s.", err=True)
        link, until_s = session.link, time.monotonic() + seconds
        with suppress(KeyboardInterrupt):
            # A ping's answer shows that all which came in time has been read.
            while link.drained_s < until_s:
                if time.monotonic() > until_s + MAX_CATCH_UP_S:
                    return link.problem or "Messages came too fast. Listen to fewer with --topic."
                if time.monotonic() >= until_s:
                    link.probe()
                for message in session.receive(0.1):
                    survey.hear(message.topic, message.payload)
        return link.problem


def _remarks(survey: Survey, findings: Findings) -> list[str]:
    own = f", of which kerbwatch sent {survey.own_messages:,}" if survey.own_messages else ""
    lines = [
        f"Heard {spell_messages(survey.messages)}{own}. Sources found: {len(findings.found)}.",
        "A device that sent nothing meanwhile is missing: --seconds listens for longer.",
    ]
    checks = [f"{each.keys['topic']}: {check}" for each in findings.found for check in each.checks]
    for heading, entries in [("To check:", checks), ("Not placed:", findings.unplaced)]:
        if entries:
            lines += [heading, *(f"  {printable(entry, 1200)}" for entry in entries)]
    return lines
