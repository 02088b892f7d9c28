"""`kerbwatch fit`."""

from math import inf
from pathlib import Path

import click

from kerbwatch.commands.options import FILE, FOLDER, time_argument
from kerbwatch.core.times import time_zone
from kerbwatch_exporters.commands.fit_options import budget_option, holidays_option, jobs_option
from kerbwatch_exporters.commands.history_options import HistoryFiles, history_options


@click.command("fit")
@history_options
@click.option("--out", type=FOLDER, required=True, metavar="BUNDLE", help="The folder to write.")
@click.option("--until", metavar="TIME", help="Use only readings before this time.")
@budget_option
@holidays_option
@click.option(
    "--gtfs",
    type=click.Path(exists=True, path_type=Path),
    help="A GTFS feed, zipped or not, to take the routes' paths from.",
)
@click.option(
    "--gateways",
    "gateways_path",
    type=FILE,
    metavar="LIST",
    help="A table of which gateway has which sensors and routes. --out gets a bundle for each.",
)
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, to fit on its cluster.")
def command(
    files: HistoryFiles,
    out: Path,
    until: str | None,
    alerts_per_month: float | None,
    holidays: str | None,
    gtfs: Path | None,
    gateways_path: Path | None,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Fit every model that the history files allow, and write them as a bundle.

    \b
    kerbwatch fit counts.csv buses.csv --timezone Europe/Berlin --out models
    """
    from kerbwatch.core.bundle import check_replaceable, write_bundle
    from kerbwatch_exporters.city.gateway_list import read_gateway_list
    from kerbwatch_exporters.city.shares import check_city_folder, lay_out_city, write_city
    from kerbwatch_exporters.fit.models import FitOptions, fit_models
    from kerbwatch_exporters.fit.work import Workers, cluster
    from kerbwatch_exporters.history.spool import Spool
    from kerbwatch_exporters.terminal.progress import progress_bars

    timezone = files.timezone()
    if timezone is None:
        raise click.UsageError("Give --timezone, such as Europe/Berlin: traffic keeps local time.")
    until_s = time_argument(until, "--until", time_zone(timezone), inf)
    listing = read_gateway_list(gateways_path) if gateways_path else None
    if listing:
        check_city_folder(out, listing.gateways.values())
        for note in listing.notes:
            click.echo(note, err=True)
    else:
        check_replaceable(out)
    options = FitOptions(
        timezone=timezone, alerts_per_month=alerts_per_month, holidays=holidays, gtfs=gtfs
    )
    with cluster(scheduler), Spool() as spool:
        history = spool.until(files.read(spool=spool), until_s)
        city = lay_out_city(listing, history) if listing else None
        if city:  # The counts of a sensor that no gateway has could reach no peer.
            history = spool.only(history, lambda counts: counts["sensor"].isin(city.owners))
        with progress_bars() as progress:
            result = fit_models(history, options, Workers(-1 if scheduler else jobs, progress))
    if city:
        gateways = list(write_city(result.bundle, city, out))
    else:
        write_bundle(result.bundle, out)
    _tell("Fitted:", result.fitted)
    _tell("Skipped:", [*(city.skipped if city else ()), *result.skipped])
    if city:
        _tell("Gateways:", gateways)
    click.echo(f"Wrote a bundle for each gateway in {out}" if city else f"Wrote the bundle {out}")


def _tell(heading: str, lines: list[str]) -> None:
    if lines:
        click.echo("\n  ".join([heading, *lines]))
