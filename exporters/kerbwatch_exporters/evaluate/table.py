"""Write an evaluation as text, 80 columns wide."""

import textwrap
from collections.abc import Iterator
from datetime import datetime, tzinfo

from kerbwatch.core.times import spell_duration
from kerbwatch_exporters.evaluate.evaluation import Evaluation, Part
from kerbwatch_exporters.evaluate.metrics import Figures
from kerbwatch_exporters.history.cells import counted

_WIDTH = 80
_ROW = "{:<14}{:>6}{:>6}{:>6}{:>8}{:>9}{:>8}{:>7}{:>8}{:>8}"
_HEADINGS = (
    ("", "", "F1", "F1", "events", "median", "false", "per", "", ""),
    ("", "AUC", "best", "own", "caught", "delay", "alerts", "month", "flagged", "scored"),
)
_KEY = (
    "`F1 best` picks its threshold with the labels in hand, so only `F1 own` can be had in "
    "service. A false alert touches no labelled event; for a detector it is a run of flags. What "
    "a method did not score counts as not flagged."
)


def as_text(evaluation: Evaluation, zone: tzinfo) -> str:
    start, end = (
        f"{datetime.fromisoformat(text).astimezone(zone):%Y-%m-%d %H:%M}"
        for text in (evaluation.start, evaluation.end)
    )
    lines = [f"From {start} to {end} ({zone})."]
    if evaluation.counts:
        lines += _part(evaluation.counts, "count", "sensor")
    if evaluation.buses:
        lines += _part(evaluation.buses, "trip", "vehicle")
    lines += ["", textwrap.fill(_KEY, _WIDTH)]
    lines += [_fill(f"- {note}", "  ") for note in evaluation.notes]
    return "\n".join(lines)


def _fill(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _part(part: Part, case: str, subject: str) -> Iterator[str]:
    averaged = f"AUC and F1 are over all {case}s together."
    if part.subjects_averaged is not None:
        having = counted(part.subjects_averaged, subject)
        averaged = f"AUC and F1 are means over the {having} with both kinds of {case}."
    yield ""
    yield _fill(
        f"{counted(part.cases, case)} of {counted(part.subjects, subject)}; "
        f"{part.anomalous_cases:,} are anomalous, in {counted(part.events, 'event')}. {averaged} "
        f"A month is one {subject}'s 730 hours of {case}s."
    )
    yield ""
    yield from (_ROW.format(*headings).rstrip() for headings in _HEADINGS)
    for before, figures in zip([None, *part.methods], part.methods, strict=False):
        if before is None or before.kind != figures.kind:
            yield ("" if figures.kind == "alerts" else f"{figures.kind}s ").ljust(_WIDTH, "-")
        yield _row(figures)


def _row(figures: Figures) -> str:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    delay_s = figures.median_delay_s
    return _ROW.format(
        figures.name,
        shown(figures.auc, ".3f"),
        shown(figures.f1_best, ".2f"),
        shown(figures.f1_own, ".2f"),
        f"{figures.events_caught:,}",
        "-" if delay_s is None else spell_duration(delay_s),
        f"{figures.false_alerts:,}",
        shown(figures.false_alerts_per_month, ".1f"),
        shown(figures.flagged_share, ".1%"),
        shown(figures.scored_share, ".1%"),
    )
