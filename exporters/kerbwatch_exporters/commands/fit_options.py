"""The options that `fit` and `refit` share."""

import click

budget_option = click.option(
    "--alerts-per-month",
    type=click.FloatRange(0.01, 100),
    metavar="N",
    help="How many alerts a counting sensor may raise in a month.",
)
holidays_option = click.option(
    "--holidays", metavar="REGION", help="Whose public holidays apply, as AU-VIC or DE."
)
jobs_option = click.option(
    "--jobs", type=click.IntRange(1), default=1, metavar="N", help="Cores to use."
)
