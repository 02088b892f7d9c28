"""`kerbwatch export`."""

import sys
from datetime import UTC
from math import inf
from pathlib import Path

import click

from kerbwatch.commands.options import config_option, time_argument
from kerbwatch.store.export import CONTENTS, StoreReader


@click.command("export")
@config_option
@click.argument("content", type=click.Choice(CONTENTS))
@click.option("--from", "start", metavar="TIME", help="Only from this time on; UTC unless given.")
@click.option("--until", metavar="TIME", help="Only before this time.")
def command(config_path: Path, content: str, start: str | None, until: str | None) -> None:
    """Print what a gateway has stored, whether or not it is running.

    Readings come as history CSV, ready for `fit`; alerts and rejected messages as JSON lines.

    \b
    kerbwatch export --config kerbwatch.yaml counts > counts.csv
    """
    from kerbwatch.config.keys import load_config

    span_s = time_argument(start, "--from", UTC, -inf), time_argument(until, "--until", UTC, inf)
    reader = StoreReader(load_config(config_path).state_dir, *span_s)
    sys.stdout.buffer.writelines(line.encode() for line in reader.lines(content))
    sys.stdout.flush()
