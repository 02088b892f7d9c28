"""Run the gateway's pipeline over a history."""

from collections.abc import Callable, Iterator
from itertools import groupby, islice

from kerbwatch.alerts.episodes import Alert
from kerbwatch.core.readings import Count, Fix, Rain
from kerbwatch.pipeline.pipeline import Pipeline
from kerbwatch_exporters.history.tables import History

SOURCES: dict[type, str] = {Count: "counts", Fix: "fixes", Rain: "rain"}
_READINGS_AT_ONCE = 10_000


def replay_alerts(
    history: History, pipeline: Pipeline, on_progress: Callable[[int], None] | None = None
) -> Iterator[Alert]:
    """Feed a history to a pipeline in the order that it was sent, and yield the alerts."""
    yield from feed_history(history, pipeline, on_progress)
    yield from pipeline.finish()


def feed_history(
    history: History, pipeline: Pipeline, on_progress: Callable[[int], None] | None = None
) -> Iterator[Alert]:
    """Feed one part of a longer history, leaving the pipeline ready for the next."""
    readings = history.readings()
    while batch := list(islice(readings, _READINGS_AT_ONCE)):
        for kind, run in groupby(batch, type):
            pipeline.feed(SOURCES[kind], run)
        yield from pipeline.drain_alerts()
        if on_progress:
            on_progress(len(batch))
