"""The arguments of every command that reads history files."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.options import (
    COLUMN_ROLES,
    KMH_PER_UNIT,
    ReadOptions,
    check_encoding,
    check_sensor_name,
)

if TYPE_CHECKING:
    from kerbwatch.core.bundle import Bundle
    from kerbwatch_exporters.history.spool import Spool
    from kerbwatch_exporters.history.tables import History


@dataclass(frozen=True)
class HistoryFiles:
    paths: tuple[Path, ...]
    options: ReadOptions

    def timezone(self) -> str | None:
        """Return the zone that --timezone gives, or else the one that the layout's tables do."""
        from kerbwatch_exporters.history.layout_file import load_layouts

        if self.options.timezone or not self.options.layout:
            return self.options.timezone
        zones = {layout.timezone for layout in load_layouts(self.options.layout).tables} - {None}
        return zones.pop() if len(zones) == 1 else None

    def read(
        self,
        bundle: Bundle | None = None,
        spool: Spool | None = None,
        save_layout: Path | None = None,
    ) -> History:
        """Read the files, and say on standard error how they were understood.

        A `bundle` gives the zone where no flag does, and the layouts that it was fitted with.
        """
        from kerbwatch_exporters.history.layout_file import layouts_of, save_layouts
        from kerbwatch_exporters.history.reader import Unsettled, read_history

        options = replace(
            self.options, timezone=self.options.timezone or (bundle.timezone if bundle else None)
        )
        fitted = layouts_of(bundle) if bundle and bundle.timezone == options.timezone else None
        try:
            history = read_history(self.paths, options, spool, fitted)
        except Unsettled as error:
            advice = "`convert --save-layout FILE` writes a layout to correct and give to --layout."
            if save_layout:
                save_layouts(error.layouts, save_layout, str(error))
                advice = (
                    f"Wrote a draft layout to {save_layout}. Correct it, remove its `unsettled` "
                    "line, and give it to --layout."
                )
            raise InputError(f"{error}\n{advice}") from None
        for note in history.notes:
            click.echo(note, err=True)
        if save_layout:
            save_layouts(history.layouts, save_layout)
            click.echo(f"Wrote the layout to {save_layout}.", err=True)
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


def _checked(check: Callable[[str], str]) -> Callable[..., str | None]:
    def callback(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
        try:
            return value and check(value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


_OPTIONS = (
    click.option("--timezone", metavar="TZ", help="The zone of times without an offset."),
    click.option(
        "--layout", type=Path, metavar="FILE", help="Read by this layout, and guess nothing."
    ),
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
        callback=_checked(check_sensor_name),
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
    click.option(
        "--running-totals", is_flag=True, help="The counts are totals, to be differenced."
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        callback=_checked(check_encoding),
        help="As cp1250 or shift_jis.",
    ),
    click.option("--sheet", "sheets", metavar="NAME", multiple=True, help="Read only this sheet."),
)


def history_options(function: Callable[..., None], required: bool = True) -> Callable[..., None]:
    """Add FILE... and the flags on how to read them, which reach the command as one `files`."""

    @functools.wraps(function)
    def with_files(paths: tuple[Path, ...], **others: Any) -> None:
        options = ReadOptions(**{f.name: others.pop(f.name) for f in fields(ReadOptions)})
        function(files=HistoryFiles(paths, options), **others)

    command: Callable[..., None] = with_files
    for option in reversed(_OPTIONS):
        command = option(command)
    shown = "FILE..." if required else "[FILE]..."
    return click.argument("paths", metavar=shown, nargs=-1, required=required, type=Path)(command)


optional_history_options = functools.partial(history_options, required=False)
