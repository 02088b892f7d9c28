"""What the workstation's commands share on the terminal: progress bars and time arguments."""

from datetime import tzinfo

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from kerbwatch.times import parse_time


def progress_bars() -> Progress:
    """Return bars on standard error. Where that is no terminal, only their last state is shown."""
    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), redirect_stdout=False)


def time_argument(text: str | None, flag: str, zone: tzinfo, default: float) -> float:
    if text is None:
        return default
    try:
        return parse_time(text, zone)
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is no time. Write it as 2026-03-02 or 2026-03-02T08:00.", param_hint=flag
        ) from None
