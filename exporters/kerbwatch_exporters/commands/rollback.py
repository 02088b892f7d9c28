"""`kerbwatch rollback`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from kerbwatch_exporters.commands.release_options import sends_release

if TYPE_CHECKING:
    from kerbwatch_exporters.releases.draft import Draft


@click.command("rollback")
@click.option("--to-local", is_flag=True, help="Drop every release: use the gateway's own config.")
@sends_release
def command(to_local: bool) -> Draft:
    """Send gateways back to the release before the one that they run.

    \b
    kerbwatch rollback --broker mqtt://HOST --key release.key --gateway cbd-north
    """
    from kerbwatch_exporters.releases.draft import Draft

    return Draft(action="go local" if to_local else "roll back")
