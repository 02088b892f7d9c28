"""`kerbwatch check`."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from kerbwatch.commands.options import config_option
from kerbwatch.core.errors import printable

if TYPE_CHECKING:
    from kerbwatch.config.keys import ConfigFile
    from kerbwatch.config.loading import Setup


@click.command("check")
@config_option
def command(config_path: Path) -> None:
    """Validate a config, its bundle and the files that it names, without connecting."""
    from kerbwatch.config.keys import read_config_file
    from kerbwatch.config.loading import prepare

    local = read_config_file(config_path)
    setup = prepare(local.config, str(config_path))
    click.echo(f"{config_path} is valid.")
    _describe(setup)
    if setup.config.remote.is_on:
        _check_remote(local)


def _describe(setup: Setup) -> None:
    config = setup.config
    models = f"{config.models} (time zone {setup.bundle.timezone})"
    click.echo(f"  gateway   {config.gateway}")
    click.echo(f"  local     {config.local.address}")
    click.echo(f"  upstream  {config.upstream.address}")
    click.echo(f"  models    {models if config.models else 'none: sensor health only'}")
    if config.thin_edge:
        click.echo(f"  alarms    thin-edge.io, on device {config.thin_edge.device}")
    for webhook in config.alertmanager:
        click.echo(f"  webhook   {webhook.address}")
    if config.metrics:
        click.echo(f"  metrics   {config.metrics.address}, port {config.metrics.port}")
    for source in config.sources:
        click.echo(f"  source    {source.topic} as {source.format}")


def _check_remote(local: ConfigFile) -> None:
    from kerbwatch.core.typed_yaml import read_text
    from kerbwatch.releases.folder import ReleaseFolder, running_setup
    from kerbwatch.releases.verifier import Verifier

    config = local.config
    verifier = Verifier(config.gateway, config.remote, str(local.path))
    click.echo(f"  releases  taken if addressed to {' or '.join(verifier.targets)}")
    with suppress(PermissionError):
        running = running_setup(local)
        keys = [
            k for k in config.__struct_fields__ if getattr(running.config, k) != getattr(config, k)
        ]
        if keys:
            click.echo(f"Release {running.release} is laid over this, and sets: {', '.join(keys)}.")
            click.echo("In force:")
            _describe(running)
            releases = ReleaseFolder(config.state_dir)
            if pushed := releases.record.running.config:
                click.echo(f"The pushed config, {releases.config_file(pushed)}, reads:")
                for line in read_text(releases.config_file(pushed)).splitlines():
                    click.echo(f"  {line if line.isprintable() else printable(line, 1000)}")
