"""`kerbwatch replay`."""

from __future__ import annotations

import sys
from collections import Counter
from contextlib import ExitStack
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

import click

from kerbwatch.commands.options import FILE, FOLDER, time_argument
from kerbwatch.core.errors import InputError, list_some
from kerbwatch_exporters.commands.history_options import HistoryFiles, history_options
from kerbwatch_exporters.commands.outputs import check_outputs, geojson_option

if TYPE_CHECKING:
    from kerbwatch.core.monitor import Scores, ScoreSink
    from kerbwatch.pipeline.pipeline import Settings
    from kerbwatch_exporters.report.page import Heading

_FILES_NAMED = 4


@click.command("replay")
@history_options
@click.option("--models", type=FOLDER, required=True, metavar="BUNDLE", help="What `fit` wrote.")
@click.option("--config", "config_path", type=FILE, help="For its gateway name and alert settings.")
@click.option(
    "--source",
    "assigned",
    metavar="TOPIC=PATTERN",
    multiple=True,
    help="Which of the config's sources brings the sensors or vehicles so named; repeatable.",
)
@click.option("--from", "start", metavar="TIME", help="Use only readings from this time on.")
@click.option("--until", metavar="TIME", help="Use only readings before this time.")
@click.option("--alerts", "alerts_path", type=FILE, help="Write the alerts here, as JSON lines.")
@click.option(
    "--incidents", "incidents_path", type=FILE, help="Write the incidents here, likewise."
)
@click.option("--scores", "scores_path", type=FILE, help="Write every score here, as CSV.")
@click.option(
    "--report", "report_path", type=FILE, help="Write a page of the alerts here, as HTML."
)
@geojson_option
def command(
    files: HistoryFiles,
    models: Path,
    config_path: Path | None,
    assigned: tuple[str, ...],
    start: str | None,
    until: str | None,
    alerts_path: Path | None,
    incidents_path: Path | None,
    scores_path: Path | None,
    report_path: Path | None,
    geojson_path: Path | None,
) -> None:
    """Run the gateway's pipeline over history files, to see what it would have raised.

    Without --alerts, the alerts go to standard output.

    \b
    kerbwatch replay counts.csv --models models --from 2026-03-01 --report march.html
    """
    import msgspec

    from kerbwatch.alerts.events import encode_event
    from kerbwatch.config.keys import load_config
    from kerbwatch.core.bundle import read_bundle
    from kerbwatch.core.scores_file import ScoresFile
    from kerbwatch.pipeline.pipeline import Pipeline, Settings
    from kerbwatch_exporters.incidents.grouping import group_incidents
    from kerbwatch_exporters.replay.feed import replay_alerts
    from kerbwatch_exporters.replay.sources import SourceFinder
    from kerbwatch_exporters.report.report import Report
    from kerbwatch_exporters.terminal.progress import progress_bars

    bundle = read_bundle(models)
    settings = load_config(config_path) if config_path else Settings()
    source_of = SourceFinder(settings.sources, assigned)
    from_s = time_argument(start, "--from", bundle.zone, -inf)
    until_s = time_argument(until, "--until", bundle.zone, inf)
    outputs = {"--alerts": alerts_path, "--incidents": incidents_path, "--scores": scores_path}
    outputs |= {"--report": report_path, "--geojson": geojson_path}
    check_outputs(outputs, [*files.paths, files.options.layout, config_path])
    history = files.read(bundle).between(from_s, until_s)
    if not len(history):
        raise InputError("There are no readings to replay. Check the files, --from and --until.")

    opened: Counter[str] = Counter()
    events: list[bytes] = []
    with ExitStack() as stack:
        sinks: list[ScoreSink] = []
        if scores_path:
            scores_file = stack.enter_context(scores_path.open("w", encoding="utf-8", newline=""))
            sinks.append(ScoresFile(scores_file).write)
        report = stack.enter_context(Report(bundle)) if report_path or geojson_path else None
        if report:
            report.take_readings(history)
            if report_path:
                sinks.append(report.take_scores)

        def on_scores(scores: Scores) -> None:
            for sink in sinks:
                sink(scores)

        pipeline = Pipeline(bundle, settings, on_scores if sinks else None)
        out = stack.enter_context(alerts_path.open("wb")) if alerts_path else sys.stdout.buffer
        progress = progress_bars()
        if not out.isatty():
            stack.enter_context(progress)
        task = progress.add_task("Replaying", total=len(history))
        for alert in replay_alerts(
            history, pipeline, lambda n: progress.advance(task, n), source_of
        ):
            event = encode_event(alert, settings.gateway)
            out.write(event + b"\n")
            if report:
                report.take_event(event)
            if incidents_path:
                events.append(event)
            if alert.change == "opened":
                opened[alert.finding.kind] += 1
        if report:
            report.write(_heading(files, settings), report_path, geojson_path)

    kinds = "".join(f", {number} {kind}" for kind, number in opened.most_common())
    click.echo(f"{len(history):,} readings raised {opened.total()} alerts{kinds}.", err=True)
    if incidents_path:
        incidents = group_incidents(events)
        incidents_path.write_bytes(msgspec.json.Encoder().encode_lines(incidents))
        click.echo(f"Incidents that they make: {len(incidents):,}.", err=True)
    for source in dict.fromkeys(source_of.guessed.values()):
        names = list_some([name for name, its in source_of.guessed.items() if its == source])
        click.echo(f"Took {names} to come on {source}. If not, give --source.", err=True)
    for cause, number in pipeline.unscored().items():
        if number:
            click.echo(f"{number:,} readings were not scored: {cause.replace('_', ' ')}.", err=True)
    if report_path:
        click.echo(f"Wrote {report_path}. Open it in a browser.", err=True)


def _heading(files: HistoryFiles, settings: Settings) -> Heading:
    # A file's name need not be UTF-8.
    from kerbwatch.pipeline.pipeline import Settings
    from kerbwatch_exporters.report.page import Heading

    names = [click.format_filename(path.name) for path in files.paths]
    more = f" and {len(names) - _FILES_NAMED} more" if len(names) > _FILES_NAMED else ""
    title = "Replay" if settings.gateway == Settings().gateway else f"Replay for {settings.gateway}"
    listed = ", ".join(names[:_FILES_NAMED]) + more
    return Heading(title, f"What a gateway would have raised on {listed}.")
