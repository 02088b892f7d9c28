"""`kerbwatch convert`."""

import sys
from pathlib import Path

import click

from kerbwatch.commands.options import FOLDER
from kerbwatch.core.clean_form import HEADERS
from kerbwatch.core.errors import InputError
from kerbwatch_exporters.commands.history_options import HistoryFiles, history_options


@click.command("convert")
@history_options
@click.option("--kind", type=click.Choice(list(HEADERS)), help="Print only this table.")
@click.option("--out", type=FOLDER, metavar="DIR", help="Write a file for each table here.")
@click.option(
    "--save-layout",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write how the files are understood, to correct and give to --layout.",
)
def command(
    files: HistoryFiles, kind: str | None, out: Path | None, save_layout: Path | None
) -> None:
    """Print history files in the clean form, and say how they were understood.

    \b
    kerbwatch convert export.xlsx --timezone Europe/Berlin > counts.csv
    """
    from kerbwatch_exporters.history.writer import csv_lines, kinds_in, write_history

    if kind and out:
        raise click.UsageError("Give --kind or --out, but not both.")
    history = files.read(save_layout=save_layout)
    kinds = kinds_in(history)
    if out:
        for path in (out / f"{name}.csv" for name in kinds):
            if path.exists():
                raise InputError(f"{path} exists already. Remove it, or give another --out.")
        click.echo(f"Wrote {', '.join(map(str, write_history(history, out)))}.", err=True)
        return
    if kind and kind not in kinds:
        raise InputError(f"--kind: the files hold no {kind}, only {' and '.join(kinds)}.")
    printed = [kind] if kind else [name for name in kinds if name != "sites"] or kinds
    for place, name in enumerate(printed):
        sys.stdout.buffer.write(b"\n" if place else b"")
        sys.stdout.buffer.writelines(line.encode() for line in csv_lines(history, name))
    if len(kinds) > 1 and not kind:
        click.echo(
            f"The files hold {' and '.join(kinds)}; printed {', then '.join(printed)}. "
            "Give --kind for one table, or --out for a file of each.",
            err=True,
        )
