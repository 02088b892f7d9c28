"""`kerbwatch refit`."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from msgspec import structs

from kerbwatch.commands.columns import aligned
from kerbwatch.commands.options import FOLDER, broker_options
from kerbwatch.core.errors import KerbwatchError
from kerbwatch.core.times import time_zone
from kerbwatch.mqtt.broker import Broker
from kerbwatch_exporters.commands.fit_options import budget_option, holidays_option, jobs_option
from kerbwatch_exporters.commands.history_options import HistoryFiles, optional_history_options
from kerbwatch_exporters.commands.release_options import (
    NAMES,
    key_option,
    packet_limit_option,
    wait_option,
)

if TYPE_CHECKING:
    from kerbwatch_exporters.refit.folder import Town


@click.command("refit")
@broker_options
@key_option
@click.option("--gateway", "gateways", help="A gateway to refit; repeatable.", **NAMES)
@click.option("--group", "groups", help="A group to refit; repeatable.", **NAMES)
@click.option(
    "--dir",
    "folder",
    type=FOLDER,
    required=True,
    metavar="DIR",
    help="Where the town's history, sites, tuning and bundles are kept.",
)
@wait_option("How long to wait for the outcomes of the push.")
@click.option("--dry-run", "is_dry", is_flag=True, help="Collect, fit and check, but don't push.")
@click.option(
    "--max-mb",
    type=click.FloatRange(0, min_open=True),
    default=50,
    show_default=True,
    metavar="MB",
    help="The most to collect from each gateway in this run.",
)
@packet_limit_option
@budget_option
@holidays_option
@click.option(
    "--gtfs",
    type=click.Path(exists=True, resolve_path=True),
    help="A GTFS feed, zipped or not, to take the routes' paths from.",
)
@jobs_option
@click.option(
    "--save-history",
    type=FOLDER,
    metavar="FOLDER",
    help="Also write each gateway's collected readings as CSV, for `tune` or `report`.",
)
@optional_history_options
def command(
    broker: Broker,
    key_path: Path,
    gateways: tuple[str, ...],
    groups: tuple[str, ...],
    folder: Path,
    wait_s: float,
    is_dry: bool,
    max_mb: float,
    max_packet_bytes: int | None,
    jobs: int,
    save_history: Path | None,
    files: HistoryFiles,
    **remembered: Any,
) -> None:
    """Collect gateways' readings through the broker, fit models, check them and push them.

    DIR remembers --timezone, --holidays, --alerts-per-month, --gtfs and what any FILE holds. The
    exit status is 1 unless every gateway is up to date.

    \b
    kerbwatch refit --broker mqtt://HOST --key release.key --group all \\
        --timezone Europe/Berlin --dir town
    """
    from kerbwatch.releases.signing import read_private_key
    from kerbwatch_exporters.fit.work import Workers
    from kerbwatch_exporters.history.writer import write_history
    from kerbwatch_exporters.refit.folder import open_town
    from kerbwatch_exporters.refit.rounds import APPLIED, UP_TO_DATE, Round
    from kerbwatch_exporters.releases.audience import Audience

    if not gateways and not groups:
        raise click.UsageError("Say who it is for, with --gateway or --group.")
    key, limit = read_private_key(key_path), max_packet_bytes or broker.max_packet_bytes
    with open_town(folder) as town:
        _remember(town, files, remembered)
        results = Round(
            town=town,
            broker=structs.replace(broker, max_packet_bytes=limit),
            key=key,
            wait_s=wait_s,
            max_bytes=max_mb * 1e6,
            is_dry=is_dry,
            workers=Workers(jobs),
            tell=lambda name, lines: click.echo("\n  ".join([f"{name}:", *lines])),
        ).run(Audience(gateways, groups))
        if save_history:
            for name in filter(town.archive.revision, results):
                write_history(town.archive.history(name), save_history / name)
    rows = [("GATEWAY", "OUTCOME", "REASON"), *((n, *result) for n, result in results.items())]
    click.echo("\n".join(aligned(rows)))
    if behind := sum(result.outcome not in (UP_TO_DATE, APPLIED) for result in results.values()):
        dry = " Nothing was pushed, as this was a dry run." if is_dry else ""
        raise KerbwatchError(f"{behind} of {len(results)} are not up to date.{dry}")


def _remember(town: Town, files: HistoryFiles, flags: dict[str, Any]) -> None:
    """Keep the flags and the files in the folder, once they have been found good."""
    from kerbwatch_exporters.fit.counts.holidays import public_holidays

    given = {name: v for name, v in (flags | {"timezone": files.timezone()}).items() if v}
    settings = town.settings = structs.replace(town.settings, **given)
    if settings.timezone is None:
        raise click.UsageError("Give --timezone, such as Europe/Berlin: traffic keeps local time.")
    time_zone(settings.timezone)
    if settings.holidays:
        public_holidays(settings.holidays, time.time())
    if files.paths:
        options = replace(files.options, timezone=files.options.timezone or settings.timezone)
        town.add_history(replace(files, options=options).read())
    town.save_settings()
