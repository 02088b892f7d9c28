"""`kerbwatch run`."""

from pathlib import Path

import click

from kerbwatch.commands.options import config_option


@click.command("run")
@config_option
def command(config_path: Path) -> None:
    """Run the daemon. SIGTERM or Ctrl-C stops it cleanly, and SIGHUP reloads its config."""
    from kerbwatch.daemon.process import run

    run(config_path)
