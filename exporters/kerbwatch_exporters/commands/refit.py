"""`kerbwatch refit`."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from msgspec import structs

from kerbwatch.commands.options import FILE, FOLDER, broker_options, gateway_name
from kerbwatch.core.errors import KerbwatchError
from kerbwatch.core.times import time_zone
from kerbwatch.mqtt.broker import Broker
from kerbwatch_exporters.commands.history_options import HistoryFiles, optional_history_options

if TYPE_CHECKING:
    from kerbwatch_exporters.refit.folder import Town

_NAMES: dict[str, Any] = {"metavar": "NAME", "multiple": True, "callback": gateway_name}


@click.command("refit")
@broker_options
@click.option("--key", "key_path", type=FILE, required=True, help="The key to sign with.")
@click.option("--gateway", "gateways", help="A gateway to refit; repeatable.", **_NAMES)
@click.option("--group", "groups", help="A group to refit; repeatable.", **_NAMES)
@click.option(
    "--dir",
    "folder",
    type=FOLDER,
    required=True,
    metavar="DIR",
    help="Where the town's history, sites, tuning and bundles are kept.",
)
@click.option(
    "--wait",
    "wait_s",
    type=click.FloatRange(0),
    default=420,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for the outcomes of the push.",
)
@click.option("--dry-run", "is_dry", is_flag=True, help="Collect, fit and check, but don't push.")
@click.option(
    "--max-mb",
    type=click.FloatRange(0, min_open=True),
    default=50,
    show_default=True,
    metavar="MB",
    help="The most to collect from each gateway in this run.",
)
@click.option(
    "--max-packet-bytes",
    type=click.IntRange(1024, 268_435_455),
    help="The broker's packet limit, if under 131072 and it doesn't announce that.",
)
@click.option(
    "--alerts-per-month",
    type=click.FloatRange(0.01, 100),
    metavar="N",
    help="How many alerts a counting sensor may raise in a month.",
)
@click.option("--holidays", metavar="REGION", help="Whose public holidays apply, as AU-VIC or DE.")
@click.option(
    "--gtfs",
    type=click.Path(exists=True, resolve_path=True),
    help="A GTFS feed, zipped or not, to take the routes' paths from.",
)
@click.option("--jobs", type=click.IntRange(1), default=1, metavar="N", help="Cores to use.")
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
    widths = [max(len(row[column]) for row in rows) for column in range(2)] + [0]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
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
