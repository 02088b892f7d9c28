"""`kerbwatch check`."""

from pathlib import Path

import click

from kerbwatch.commands.options import config_option
from kerbwatch.config import load_config
from kerbwatch.loading import prepare


@click.command("check")
@config_option
def command(config_path: Path) -> None:
    """Validate a config, its bundle and the files that it names, without connecting."""
    setup = prepare(load_config(config_path), str(config_path))
    config = setup.config
    models = f"{config.models} (time zone {setup.bundle.timezone})"
    click.echo(f"{config_path} is valid.")
    click.echo(f"  gateway   {config.gateway}")
    click.echo(f"  local     {config.local.address}")
    click.echo(f"  upstream  {config.upstream.address}")
    click.echo(f"  models    {models if config.models else 'none: sensor health only'}")
    for source in config.sources:
        click.echo(f"  source    {source.topic} as {source.format}")
