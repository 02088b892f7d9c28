"""`kerbwatch keygen`."""

from pathlib import Path

import click

from kerbwatch.commands.options import FOLDER


@click.command("keygen")
@click.option("--out", type=FOLDER, required=True, help="The folder to write the two files in.")
@click.option("--root", is_flag=True, help="Make root.key and root.pub, which can revoke keys.")
def command(out: Path, root: bool) -> None:
    """Write release.key, to sign releases with, and release.pub, for the gateways."""
    from kerbwatch_exporters.releases.keys import write_key_pair

    private_path, public_path = write_key_pair(out, "root" if root else "release")
    key = "root_key_file" if root else "public_key_file"
    click.echo(f"{private_path}: keep it {'offline' if root else 'secret'}.")
    click.echo(f"{public_path}: copy it to each gateway, and name it as `remote.{key}`.")
