"""`kerbwatch trust`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from kerbwatch.commands.options import FILE
from kerbwatch_exporters.commands.release_options import sends_release

if TYPE_CHECKING:
    from kerbwatch_exporters.releases.draft import Draft


@click.command("trust")
@click.argument("public_keys", metavar="RELEASE.PUB...", type=FILE, nargs=-1, required=True)
@sends_release
def command(public_keys: tuple[Path, ...]) -> Draft:
    """Tell gateways to trust these release keys and no others. --key is the root key.

    \b
    kerbwatch trust new/release.pub --broker mqtt://HOST --key root.key --group all
    """
    from kerbwatch.releases.signing import read_public_keys
    from kerbwatch_exporters.releases.draft import Draft

    keys = tuple(key for path in public_keys for key in read_public_keys(path))
    return Draft(action="trust", release_keys=keys)
