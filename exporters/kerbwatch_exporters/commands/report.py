"""`kerbwatch report`."""

from __future__ import annotations

from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

import click

from kerbwatch.commands.options import FILE, FOLDER, time_argument
from kerbwatch.core.errors import InputError
from kerbwatch.core.times import time_zone
from kerbwatch.store.files import FILE_NAME
from kerbwatch_exporters.commands.outputs import check_outputs, geojson_option

if TYPE_CHECKING:
    from kerbwatch.core.bundle import Bundle
    from kerbwatch.pipeline.pipeline import Settings


@click.command("report")
@click.option("--config", "config_path", type=FILE, help="The gateway's config file.")
@click.option("--state-dir", type=FOLDER, help="A copy of a gateway's state folder.")
@click.option("--models", type=FOLDER, metavar="BUNDLE", help="A copy of its bundle.")
@click.option("--out", type=FILE, default="report.html", show_default=True, help="The page.")
@geojson_option
@click.option("--from", "start", metavar="TIME", help="Only from this local time on.")
@click.option("--until", metavar="TIME", help="Only before this local time.")
@click.option("--timezone", metavar="TZ", help="The zone to show times in, if not the bundle's.")
def command(
    config_path: Path | None,
    state_dir: Path | None,
    models: Path | None,
    out: Path,
    geojson_path: Path | None,
    start: str | None,
    until: str | None,
    timezone: str | None,
) -> None:
    """Write one HTML page of a gateway's alerts, with the evidence for each.

    The daemon may be running. On another machine, use a copy of its state folder and bundle.

    \b
    kerbwatch report --config kerbwatch.yaml --from 2026-03-01
    kerbwatch report --state-dir copied-state --models models --out north.html
    """
    from kerbwatch_exporters.report.clock import Clock
    from kerbwatch_exporters.report.page import Heading
    from kerbwatch_exporters.report.report import Report
    from kerbwatch_exporters.report.stored import fill_from_store, source_of_stored
    from kerbwatch_exporters.terminal.progress import progress_bars

    state_dir, bundle, settings, title = _gateway(config_path, state_dir, models)
    zone = time_zone(timezone) if timezone else bundle.zone
    from_s = time_argument(start, "--from", zone, -inf)
    until_s = time_argument(until, "--until", zone, inf)
    if from_s >= until_s:
        raise InputError(f"--from {start} is not before --until {until}. Swap or widen them.")
    check_outputs({"--out": out, "--geojson": geojson_path}, [config_path, state_dir / FILE_NAME])
    with Report(bundle, Clock(zone), from_s) as report:
        with progress_bars() as progress:
            task = progress.add_task("Scoring stored readings", total=None)
            fill_from_store(
                report,
                state_dir,
                bundle,
                settings,
                (from_s, until_s),
                lambda readings: progress.advance(task, readings),
            )
        alerts = report.write(Heading(title, source_of_stored(bundle)), out, geojson_path)
    click.echo(f"Wrote {out}, with {alerts:,} alerts. Open it in a browser.", err=True)


def _gateway(
    config_path: Path | None, state_dir: Path | None, models: Path | None
) -> tuple[Path, Bundle, Settings, str]:
    """Return the state folder, what the gateway runs on, and a title."""
    from kerbwatch.config.keys import load_config, read_config_file
    from kerbwatch.core.bundle import Bundle, read_bundle
    from kerbwatch.pipeline.pipeline import Settings
    from kerbwatch.releases.folder import ReleaseFolder, running_setup

    if config_path and not state_dir and not models:
        setup = running_setup(read_config_file(config_path))
        return setup.config.state_dir, setup.bundle, setup.config, f"Gateway {setup.config.gateway}"
    # Away from the gateway, the passwords and certificates that its config names are not needed.
    config = load_config(config_path) if config_path else None
    state_dir = state_dir or (config.state_dir if config else None)
    if state_dir is None:
        raise click.UsageError("Give --config, or --state-dir for a copy of a gateway's folder.")
    if not (state_dir / FILE_NAME).exists():
        raise InputError(f"{state_dir}: holds no {FILE_NAME}. Copy the whole of `state_dir`.")
    if models is None:
        releases = ReleaseFolder(state_dir)
        pushed = releases.record.running.bundle
        models = releases.bundle_dir(pushed) if pushed else config.models if config else None
    title = f"Gateway {config.gateway}" if config else f"Gateway store {state_dir.resolve().name}"
    return state_dir, read_bundle(models) if models else Bundle(), config or Settings(), title
