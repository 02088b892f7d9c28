"""Run the gateway's pipeline over a history."""

from collections.abc import Callable, Iterator
from itertools import groupby, islice

from kerbwatch.alerts.episodes import Alert
from kerbwatch.pipeline.pipeline import Pipeline
from kerbwatch_exporters.history.tables import History
from kerbwatch_exporters.replay.sources import SourceFinder

_READINGS_AT_ONCE = 10_000


def replay_alerts(
    history: History,
    pipeline: Pipeline,
    on_progress: Callable[[int], None] | None = None,
    source_of: SourceFinder | None = None,
) -> Iterator[Alert]:
    """Feed a history to a pipeline in the order that it was sent, and yield the alerts."""
    yield from feed_history(history, pipeline, on_progress, source_of)
    yield from pipeline.finish()


def feed_history(
    history: History,
    pipeline: Pipeline,
    on_progress: Callable[[int], None] | None = None,
    source_of: SourceFinder | None = None,
) -> Iterator[Alert]:
    """Feed one part of a longer history, leaving the pipeline ready for the next."""
    readings, source_of = history.readings(), source_of or SourceFinder(pipeline.settings.sources)
    while batch := list(islice(readings, _READINGS_AT_ONCE)):
        for source, run in groupby(batch, source_of):
            pipeline.feed(source, run)
        yield from pipeline.drain_alerts()
        if on_progress:
            on_progress(len(batch))
