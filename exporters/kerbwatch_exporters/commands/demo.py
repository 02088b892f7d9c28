"""`kerbwatch demo`."""

import shlex
import signal
import sys
from pathlib import Path

import click

from kerbwatch.commands.options import FOLDER
from kerbwatch_exporters.commands import report


@click.command("demo")
@click.option(
    "--out",
    type=FOLDER,
    default="demo-output",
    show_default=True,
    metavar="DIR",
    help="Where to keep the data, models, config and alerts.",
)
@click.option(
    "--seconds",
    type=click.IntRange(1, 3600),
    default=45,
    show_default=True,
    metavar="N",
    help="How long the three days take to play.",
)
def command(out: Path, seconds: int) -> None:
    """Run the whole system on this machine: real and simulated sensors in, alerts out."""
    from kerbwatch_exporters.demo.gateway import CONFIG_FILE, MODELS_FOLDER
    from kerbwatch_exporters.demo.run import PLAYED_FOLDER, REPORT_FILE, run_demo

    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: sys.exit(128 + number))  # Stops its processes too.
    run_demo(out, seconds, click.echo)
    click.echo("\n6. Writing the report, which shows why each alert was raised")
    context = click.get_current_context()
    context.invoke(report.command, config_path=out / CONFIG_FILE, out=out / REPORT_FILE)
    click.echo(f"   {(out / REPORT_FILE).absolute().as_uri()}")
    played, models, config = (
        shlex.quote(str(out / name)) for name in (PLAYED_FOLDER, MODELS_FOLDER, CONFIG_FILE)
    )
    click.echo(f"\nEverything is in {out}. To get the same alerts from the files alone:")
    click.echo(f"   kerbwatch replay {played} --models {models} --config {config}")
