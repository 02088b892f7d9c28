"""The arguments of every command that reads history files."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from kerbwatch_exporters.history.reader import ReadOptions, read_history
from kerbwatch_exporters.history.tables import History


@dataclass(frozen=True)
class HistoryFiles:
    paths: tuple[Path, ...]
    options: ReadOptions

    def read(self, default_timezone: str | None = None) -> History:
        """Read the files, and say on standard error how they were understood."""
        options = replace(self.options, timezone=self.options.timezone or default_timezone)
        history = read_history(self.paths, options)
        for note in history.notes:
            click.echo(note, err=True)
        return history


def history_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add FILE... and the flags on how to read them, which reach the command as one `files`."""

    @click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=Path)
    @click.option("--timezone", metavar="TZ", help="The zone of times without an offset.")
    @functools.wraps(function)
    def with_files(paths: tuple[Path, ...], timezone: str | None, **others: Any) -> None:
        function(files=HistoryFiles(paths, ReadOptions(timezone=timezone)), **others)

    return with_files
