"""`kerbwatch tune`."""

from __future__ import annotations

from collections.abc import Collection
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

import click

from kerbwatch.commands.options import FILE, FOLDER, time_argument
from kerbwatch.core.errors import InputError, printable
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch_exporters.commands.history_options import HistoryFiles, history_options

if TYPE_CHECKING:
    import pandas as pd

    from kerbwatch_exporters.history.tables import History
    from kerbwatch_exporters.replay.recording import Recording
    from kerbwatch_exporters.tune.plan import Task
    from kerbwatch_exporters.tune.tuning import Tuning

_PUSH = "Gateways keep their thresholds until you send them the bundle with `kerbwatch push`."


@click.command("tune")
@history_options
@click.option("--models", type=FOLDER, required=True, metavar="BUNDLE", help="What `fit` wrote.")
@click.option(
    "--sensor",
    "patterns",
    metavar="ID",
    multiple=True,
    help="Tune only this sensor, or those that match a pattern with * and ?.",
)
@click.option(
    "--detector",
    "detectors",
    type=click.Choice(list(DETECTORS)),
    multiple=True,
    default=("cusum", "peer_cusum"),
    show_default=True,
    help="Tune only this detector.",
)
@click.option("--labels", "labels_path", type=FILE, help="Go by these labels, and ask nothing.")
@click.option("--from", "start", metavar="TIME", help="Use only readings from this time on.")
@click.option("--until", metavar="TIME", help="Use only readings before this time.")
def command(
    files: HistoryFiles,
    models: Path,
    patterns: tuple[str, ...],
    detectors: tuple[str, ...],
    labels_path: Path | None,
    start: str | None,
    until: str | None,
) -> None:
    """Set thresholds by saying whether examples from the history are anomalies.

    Yes lowers a threshold, and no raises it. One sensor stands for each cluster of similar ones.
    The bundle is saved after each search, so you can stop at any time and go on later.

    \b
    kerbwatch tune counts.csv --models models
    """
    from kerbwatch.pipeline.pipeline import Settings
    from kerbwatch_exporters.history.cells import listed
    from kerbwatch_exporters.history.tables import History
    from kerbwatch_exporters.replay.recording import record
    from kerbwatch_exporters.tune.dialogue import say
    from kerbwatch_exporters.tune.examples import EVIDENCE
    from kerbwatch_exporters.tune.plan import choose_sensors, plan_tasks
    from kerbwatch_exporters.tune.tuning import Tuning

    tuning = Tuning(models)
    bundle = tuning.bundle
    sensors = choose_sensors(bundle, patterns)
    from_s = time_argument(start, "--from", bundle.zone, -inf)
    until_s = time_argument(until, "--until", bundle.zone, inf)
    history = History(counts=files.read(bundle).between(from_s, until_s).counts)
    if labels_path:
        labels = _read_labels(labels_path, files, history, tuning)
        _go_by_labels(tuning, history, labels, [s.id for s in sensors], detectors)
        return
    readings = history.counts["sensor"].value_counts().to_dict()
    tasks = plan_tasks(bundle, sensors, list(dict.fromkeys(detectors)), readings)
    if not tasks:
        raise InputError(
            f"There are no counts of the sensors to tune, such as {sensors[0].id!r}. "
            "Check the files, --from and --until."
        )
    covered = {member.id for task in tasks for member in task.members}
    if absent := [printable(sensor.id) for sensor in sensors if sensor.id not in covered]:
        say(f"Not tuned, as the files have no counts from their clusters: {listed(absent)}.")
    tasks = _left_to_do(tasks)

    def replay(shown: Collection[str] = ()) -> Recording:
        return record(history, tuning.bundle, Settings(), shown, EVIDENCE)

    before = replay({task.sensor.id for task in tasks})
    tuning.run(tasks, before)
    if tuning.finished:
        tuning.report(before, replay, history.counts)
        say(_PUSH)
    else:
        say("No search was finished, so the bundle is as it was.")


def _read_labels(path: Path, files: HistoryFiles, history: History, tuning: Tuning) -> pd.DataFrame:
    from kerbwatch_exporters.evaluate.evaluation import names_in
    from kerbwatch_exporters.evaluate.label_columns import LabelOptions
    from kerbwatch_exporters.evaluate.labels import read_labels
    from kerbwatch_exporters.history.options import ReadOptions

    bundle, given = tuning.bundle, files.options
    reading = ReadOptions(timezone=given.timezone or bundle.timezone, date_order=given.date_order)
    labels = read_labels(path, names_in(history, bundle), reading, LabelOptions())
    for note in labels.notes:
        click.echo(note, err=True)
    return labels.rows


def _go_by_labels(
    tuning: Tuning,
    history: History,
    labels: pd.DataFrame,
    sensors: list[str],
    detectors: tuple[str, ...],
) -> None:
    from kerbwatch.pipeline.pipeline import Settings
    from kerbwatch_exporters.replay.recording import record
    from kerbwatch_exporters.tune import labelled
    from kerbwatch_exporters.tune.dialogue import say

    usable = labelled.within(labels, history.counts, sensors)
    if usable.empty:
        raise InputError("--labels: none names a sensor to tune, at a time that the files cover.")
    if left_out := len(labels) - len(usable):
        say(f"Labels left out, as they name no sensor to tune or have no counts: {left_out:,}.")
    names = list(dict.fromkeys(detectors))
    trials = labelled.try_factors(
        tuning.bundle, names, usable, lambda bundle: record(history, bundle, Settings()).episodes
    )
    for sensor, (before, after) in trials.items():
        say(labelled.describe(sensor, before, after))
    if factors := {s: after.factor for s, (_, after) in trials.items() if after.factor != 1}:
        tuning.save(labelled.scaled(tuning.bundle, names, factors))
        say(f"Saved. {_PUSH}")


def _left_to_do(tasks: list[Task]) -> list[Task]:
    from kerbwatch_exporters.history.cells import counted
    from kerbwatch_exporters.tune.dialogue import say

    left = [task for task in tasks if not task.done_before]
    if not left:
        say("All of these were tuned before, so this starts over. Quit to keep them as they are.")
    elif len(left) < len(tasks):
        say(f"Going on from last time, with {counted(len(left), 'threshold')} left to set.")
    return left or tasks
