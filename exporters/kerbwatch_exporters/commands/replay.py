"""`kerbwatch replay`."""

import sys
from collections import Counter
from contextlib import ExitStack
from math import inf
from pathlib import Path

import click

from kerbwatch.alerts.events import encode_event
from kerbwatch.bundle import read_bundle
from kerbwatch.commands.options import FILE, FOLDER, time_argument
from kerbwatch.config import load_config
from kerbwatch.errors import InputError
from kerbwatch.monitor import Scores, ScoreSink
from kerbwatch.pipeline import Pipeline, Settings
from kerbwatch.scores_file import ScoresFile
from kerbwatch_exporters.commands.history_options import HistoryFiles, history_options
from kerbwatch_exporters.commands.terminal import progress_bars
from kerbwatch_exporters.replay import replay_alerts


@click.command("replay")
@history_options
@click.option("--models", type=FOLDER, required=True, metavar="BUNDLE", help="What `fit` wrote.")
@click.option("--config", "config_path", type=FILE, help="For its gateway name and alert settings.")
@click.option("--from", "start", metavar="TIME", help="Use only readings from this time on.")
@click.option("--until", metavar="TIME", help="Use only readings before this time.")
@click.option("--alerts", "alerts_path", type=FILE, help="Write the alerts here, as JSON lines.")
@click.option("--scores", "scores_path", type=FILE, help="Write every score here, as CSV.")
def command(
    files: HistoryFiles,
    models: Path,
    config_path: Path | None,
    start: str | None,
    until: str | None,
    alerts_path: Path | None,
    scores_path: Path | None,
) -> None:
    """Run the gateway's pipeline over history files, to see what it would have raised.

    Without --alerts, the alerts go to standard output.

    \b
    kerbwatch replay counts.csv --models models --from 2026-03-01
    """
    bundle = read_bundle(models)
    settings = load_config(config_path) if config_path else Settings()
    from_s = time_argument(start, "--from", bundle.zone, -inf)
    until_s = time_argument(until, "--until", bundle.zone, inf)
    for path in filter(None, (alerts_path, scores_path)):
        if path.exists() and any(
            source.exists() and path.samefile(source) for source in files.paths
        ):
            raise InputError(f"{path}: this is one of the history files. Write to another.")
    history = files.read(bundle.timezone).between(from_s, until_s)
    if not len(history):
        raise InputError("There are no readings to replay. Check the files, --from and --until.")

    opened: Counter[str] = Counter()
    with ExitStack() as stack:
        sinks: list[ScoreSink] = []
        if scores_path:
            scores_file = stack.enter_context(scores_path.open("w", encoding="utf-8", newline=""))
            sinks.append(ScoresFile(scores_file).write)

        def on_scores(scores: Scores) -> None:
            for sink in sinks:
                sink(scores)

        pipeline = Pipeline(bundle, settings, on_scores if sinks else None)
        out = stack.enter_context(alerts_path.open("wb")) if alerts_path else sys.stdout.buffer
        progress = progress_bars()
        if not out.isatty():
            stack.enter_context(progress)
        task = progress.add_task("Replaying", total=len(history))
        for alert in replay_alerts(history, pipeline, lambda n: progress.advance(task, n)):
            out.write(encode_event(alert, settings.gateway) + b"\n")
            if alert.change == "opened":
                opened[alert.finding.kind] += 1

    kinds = "".join(f", {number} {kind}" for kind, number in opened.most_common())
    click.echo(f"{len(history):,} readings raised {opened.total()} alerts{kinds}.", err=True)
    for cause, number in pipeline.unscored().items():
        if number:
            click.echo(f"{number:,} readings were not scored: {cause.replace('_', ' ')}.", err=True)
