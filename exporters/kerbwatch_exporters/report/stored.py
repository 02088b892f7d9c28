"""Fill a report from a gateway's store.

The alerts are those that the gateway really raised. It keeps no scores, so these are worked out
again, from its readings and its models.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice, repeat
from math import inf
from pathlib import Path

import pandas as pd

from kerbwatch.core.bundle import Bundle
from kerbwatch.core.readings import Count, Fix, Rain
from kerbwatch.core.times import DAY_S
from kerbwatch.counts.peers.plan import SECTION as PEERS_SECTION
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch.store.export import StoreReader
from kerbwatch_exporters.history.tables import COLUMNS, History, table
from kerbwatch_exporters.replay.feed import feed_history
from kerbwatch_exporters.report.report import Report

_READINGS_AT_ONCE = 20_000


def source_of_stored(bundle: Bundle) -> str:
    """Return the sentences that tell a reader what such a report is made from."""
    alerts = "The alerts that this gateway raised."
    if not bundle.sections:
        return f"{alerts} Without models, the charts show only readings."
    alone = ", without the counts of peers at other gateways" * (PEERS_SECTION in bundle.sections)
    return (
        f"{alerts} The scores in the charts were worked out again, from its stored readings and "
        f"its present models{alone}."
    )


def fill_from_store(
    report: Report,
    state_dir: Path,
    bundle: Bundle,
    settings: Settings,
    span_s: tuple[float, float],
    on_progress: Callable[[int], None],
) -> None:
    for event in StoreReader(state_dir, -inf, span_s[1]).events():
        report.take_event(event)
    # Other gateways' counts are not stored, so it is no use waiting for them.
    sections = {name: s for name, s in bundle.sections.items() if name != PEERS_SECTION}
    pipeline = Pipeline(replace(bundle, sections=sections), settings, report.take_scores)
    for history in _histories(state_dir, *span_s):
        report.take_readings(history)
        for _ in feed_history(history, pipeline, on_progress):
            pass  # Alerts raised now, perhaps by newer models, are not what happened.
    pipeline.finish()


def _histories(state_dir: Path, from_s: float, until_s: float) -> Iterator[History]:
    """Yield the readings in order of time, a part at a time."""
    # Count detectors follow drift, so they start from the first count. A trip needs only hours.
    counts = StoreReader(state_dir, -inf, until_s)
    buses = StoreReader(state_dir, from_s - DAY_S, until_s)
    kinds = {"counts": (counts, Count), "fixes": (buses, Fix), "rain": (buses, Rain)}
    streams = [
        zip(repeat(name), reader.readings(kind, ("time_s", *COLUMNS[name])))
        for name, (reader, kind) in kinds.items()
    ]
    merged = heapq.merge(*streams, key=lambda named: named[1][0])
    while part := list(islice(merged, _READINGS_AT_ONCE)):
        tables = {}
        for name in kinds:
            if rows := [row[1:] for kind, row in part if kind == name]:
                tables[name] = table(COLUMNS[name], pd.DataFrame(rows, columns=COLUMNS[name]))
        yield History(**tables)
