"""Refuse, before any long work, an output file that can't be written or would replace an input."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import click

from kerbwatch.commands.options import FILE
from kerbwatch.core.errors import InputError

geojson_option = click.option(
    "--geojson", "geojson_path", type=FILE, help="Write sensors and alerts here, for a GIS."
)


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """`outputs` are by flag."""
    read = [path for path in inputs if path and path.is_file()]
    flags: dict[Path, str] = {}
    for flag, path in outputs.items():
        if path is None or (path.exists() and not path.is_file()):
            continue  # As /dev/null.
        if path.exists() and any(map(path.samefile, read)):
            raise InputError(f"{path}: this is one of the files being read. Give {flag} another.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no such folder. Make it, or change {flag}.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: permission denied. Give {flag} another file.")
        if (other := flags.setdefault(path.resolve(), flag)) != flag:
            raise InputError(f"{path}: both {other} and {flag} name it. Give each its own file.")
