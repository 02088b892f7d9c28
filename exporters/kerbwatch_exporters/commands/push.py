"""`kerbwatch push`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from kerbwatch.commands.options import FILE, FOLDER
from kerbwatch_exporters.commands.release_options import sends_release

if TYPE_CHECKING:
    from kerbwatch_exporters.releases.draft import Draft


@click.command("push")
@click.option("--config", "config_path", type=FILE, help="Keys to lay over the gateway's config.")
@click.option("--models", type=FOLDER, metavar="BUNDLE", help="What `fit` wrote.")
@click.option(
    "--merge",
    "merges",
    is_flag=True,
    help="Lay --config over the running config, keeping the keys of earlier pushes.",
)
@sends_release
def command(config_path: Path | None, models: Path | None, merges: bool) -> Draft:
    """Send a signed config, bundle or both, and wait for each gateway's outcome.

    A gateway holds the release on trial, and goes back by itself if it is cut off. The exit status
    is 1 unless every gateway applied it.

    \b
    kerbwatch push --broker mqtt://HOST --key release.key --gateway cbd-north --models models
    """
    from kerbwatch_exporters.releases.draft import draft_release

    if not config_path and not models:
        raise click.UsageError("There is nothing to push. Give --config, --models or both.")
    if merges and not config_path:
        raise click.UsageError("--merge needs --config. A bundle alone leaves the config as it is.")
    return draft_release(config_path, models, merges)
