"""The arguments of every command that reads history files."""

from __future__ import annotations

import codecs
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from kerbwatch_exporters.history.options import COLUMN_ROLES, KMH_PER_UNIT, ReadOptions

if TYPE_CHECKING:
    from kerbwatch_exporters.history.spool import Spool
    from kerbwatch_exporters.history.tables import History


@dataclass(frozen=True)
class HistoryFiles:
    paths: tuple[Path, ...]
    options: ReadOptions

    def read(self, default_timezone: str | None = None, spool: Spool | None = None) -> History:
        """Read the files, and say on standard error how they were understood."""
        from kerbwatch_exporters.history.reader import read_history

        options = replace(self.options, timezone=self.options.timezone or default_timezone)
        history = read_history(self.paths, options, spool)
        for note in history.notes:
            click.echo(note, err=True)
        return history


def _columns(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> Any:
    pairs = tuple((role, heading) for role, _, heading in (v.partition("=") for v in values))
    for role, heading in pairs:
        if role not in COLUMN_ROLES or not heading:
            raise click.BadParameter(
                f"write it as ROLE=HEADING, where ROLE is one of {', '.join(COLUMN_ROLES)}."
            )
    return pairs


def _date(_: click.Context, __: click.Parameter, value: datetime | None) -> date | None:
    return value.date() if value else None


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "".encode(name or "utf-8")
    except LookupError:
        raise click.BadParameter(f"{name!r} is no encoding. Try utf-8 or cp1252.") from None
    return name and codecs.lookup(name).name.removesuffix("-sig")


def _sensor_name(_: click.Context, __: click.Parameter, template: str | None) -> str | None:
    if re.search("[{}]", re.sub(r"\{(sensor|file|sheet|folder)\}", "", template or "")):
        raise click.BadParameter("only {sensor}, {file}, {sheet} and {folder} can be filled in.")
    return template


_OPTIONS = (
    click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=Path),
    click.option("--timezone", metavar="TZ", help="The zone of times without an offset."),
    click.option("--day-first", "date_order", flag_value="day-first", help="03/04 is 3 April."),
    click.option("--month-first", "date_order", flag_value="month-first", help="03/04 is 4 March."),
    click.option(
        "--year-first", "date_order", flag_value="year-first", help="26/03/04 is in 2026."
    ),
    click.option(
        "--date",
        type=click.DateTime(["%Y-%m-%d"]),
        metavar="DATE",
        callback=_date,
        help="The date of rows that have only a time of day.",
    ),
    click.option(
        "--day-starts-at",
        type=click.IntRange(0, 23),
        metavar="HOUR",
        help="Earlier hours are filed under the date before.",
    ),
    click.option(
        "--times-mark",
        type=click.Choice(["start", "end"]),
        help="Which end of its interval a count's time is.",
    ),
    click.option(
        "--column",
        "columns",
        metavar="ROLE=HEADING",
        multiple=True,
        callback=_columns,
        help=f"What a column holds: {', '.join(COLUMN_ROLES)}.",
    ),
    click.option(
        "--sensor-name",
        metavar="NAME",
        callback=_sensor_name,
        help="What to call each sensor; may hold {sensor}, {file}, {sheet} and {folder}.",
    ),
    click.option(
        "--repeats",
        type=click.Choice(["first", "sum"]),
        help="What to make of several counts for one sensor and time.",
    ),
    click.option("--missing", metavar="TEXT", multiple=True, help="A value that means no reading."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option(
        "--speed-unit",
        type=click.Choice(list(KMH_PER_UNIT)),
        help="The unit of speeds whose heading names none.",
    ),
    click.option("--hourly-rates", is_flag=True, help="The counts are scaled up to an hour."),
    click.option("--encoding", metavar="NAME", callback=_encoding, help="As cp1250 or shift_jis."),
    click.option("--sheet", "sheets", metavar="NAME", multiple=True, help="Read only this sheet."),
)


def history_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add FILE... and the flags on how to read them, which reach the command as one `files`."""

    @functools.wraps(function)
    def with_files(paths: tuple[Path, ...], **others: Any) -> None:
        options = ReadOptions(**{f.name: others.pop(f.name) for f in fields(ReadOptions)})
        function(files=HistoryFiles(paths, options), **others)

    command: Callable[..., None] = with_files
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
