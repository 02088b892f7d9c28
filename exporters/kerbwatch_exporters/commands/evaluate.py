"""`kerbwatch evaluate`."""

from math import inf
from pathlib import Path

import click
import msgspec

from kerbwatch.commands.options import FILE, FOLDER, time_argument
from kerbwatch_exporters.commands.history_options import HistoryFiles, history_options
from kerbwatch_exporters.history.options import ReadOptions


@click.command("evaluate")
@history_options
@click.option("--models", type=FOLDER, required=True, metavar="BUNDLE", help="What `fit` wrote.")
@click.option(
    "--labels",
    "labels_path",
    type=click.Path(exists=True, path_type=Path),
    required=True,
    metavar="LABELS",
    help="Events as sensor,start,end, or flags as sensor,time,anomaly.",
)
@click.option("--config", "config_path", type=FILE, help="For its alert settings.")
@click.option("--from", "start", metavar="TIME", help="Evaluate from here; fit baselines before.")
@click.option("--until", metavar="TIME", help="Use only readings before this time.")
@click.option(
    "--flag-column",
    "flag_columns",
    metavar="HEADING",
    multiple=True,
    help="A column of the labels that says which rows are anomalies.",
)
@click.option("--anomalous", metavar="TEXT", multiple=True, help="A flag that means an anomaly.")
@click.option(
    "--agree",
    type=click.Choice(["all", "any"]),
    default="all",
    help="How many of several flag columns must flag a row.",
)
@click.option(
    "--unlabelled",
    type=click.Choice(["skip", "normal"]),
    help="What to make of those that no label names. By default sensors are skipped, not buses.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
def command(
    files: HistoryFiles,
    models: Path,
    labels_path: Path,
    config_path: Path | None,
    start: str | None,
    until: str | None,
    flag_columns: tuple[str, ...],
    anomalous: tuple[str, ...],
    agree: str,
    unlabelled: str | None,
    as_json: bool,
) -> None:
    """Measure the alerts, each detector and four simple baselines against your labels.

    \b
    kerbwatch fit counts.csv --timezone Europe/Berlin --until 2026-03-01 --out models
    kerbwatch evaluate counts.csv --models models --labels events.csv --from 2026-03-01
    """
    from kerbwatch.config.keys import load_config
    from kerbwatch.core.bundle import read_bundle
    from kerbwatch.pipeline.pipeline import Settings
    from kerbwatch_exporters.evaluate.evaluation import Scope, evaluate, names_in
    from kerbwatch_exporters.evaluate.label_columns import LabelOptions
    from kerbwatch_exporters.evaluate.labels import read_labels
    from kerbwatch_exporters.evaluate.table import as_text

    bundle = read_bundle(models)
    settings = load_config(config_path) if config_path else Settings()
    scope = Scope(
        from_s=time_argument(start, "--from", bundle.zone, -inf),
        until_s=time_argument(until, "--until", bundle.zone, inf),
        unlabelled=unlabelled,
    )
    history = files.read(bundle)
    reading = ReadOptions(
        timezone=files.options.timezone or bundle.timezone,
        date_order=files.options.date_order,
        times_mark=files.options.times_mark,
        encoding=files.options.encoding,
    )
    options = LabelOptions(flag_columns=flag_columns, anomalous=anomalous, agree=agree)
    labels = read_labels(labels_path, names_in(history, bundle), reading, options)
    for note in labels.notes:
        click.echo(note, err=True)
    evaluation = evaluate(history, bundle, settings, labels.rows, scope)
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode(evaluation)))
    else:
        click.echo(as_text(evaluation, bundle.zone))
