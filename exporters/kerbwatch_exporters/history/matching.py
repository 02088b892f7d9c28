"""Find the layout that fits a sheet, and let the command's flags override its lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

from msgspec import structs

from kerbwatch.core.errors import suggest
from kerbwatch_exporters.history.cells import Sheet, listed, quoted
from kerbwatch_exporters.history.headings import TOP_ROWS, labelled, lift_headings
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.layout import Layout
from kerbwatch_exporters.history.moments import parse_moment
from kerbwatch_exporters.history.options import ReadOptions

_FLAGS = (
    "date_order",
    "day_starts_at",
    "times_mark",
    "sensor_name",
    "repeats",
    "decimal",
    "speed_unit",
)
_MAY_BE_ABSENT = ("unused", "skip_rows", "fill_down")


@dataclass(frozen=True)
class Match:
    layout: Layout
    labels: dict[str, str]  # The sheet's label for each of the layout's columns that it has.
    lacking: list[str]  # Columns that the layout can't do without.
    absent: list[str]  # Sensors' columns that this file hasn't.
    unknown: list[str]  # The sheet's columns that the layout doesn't name.
    names_file: bool
    is_tied: bool = False  # Another layout fits as well.

    @property
    def distance(self) -> tuple[int, bool, int]:
        return len(self.lacking), not self.names_file, len(self.unknown) + len(self.absent)

    @property
    def is_near(self) -> bool:
        """Whether the layout is meant for such a sheet, even if it lacks some columns."""
        found = [c for key, c in self.layout.columns() if key != "unused" and c in self.labels]
        return (
            self.layout.holds != "sites"
            and bool(self.layout.heading_line != 0)
            and len(found) > 2 * len(self.lacking)
        )

    def for_sheet(self) -> Layout:
        return self.layout.renamed(self.labels.get)


def best_match(sheet: Sheet, layouts: Sequence[Layout]) -> Match | None:
    """Return the layout that comes nearest to the sheet's headings, which may still not fit."""
    labels = {str(n): c.label for n, c in enumerate(sheet.columns, 1)}
    labels |= {f"column {n}": label for n, label in labels.items()}
    labels |= {_plain(c.label): c.label for c in sheet.columns if not c.label.isdecimal()}
    labels |= {c.label: c.label for c in sheet.columns}
    matches = sorted((_match(sheet, each, labels) for each in layouts), key=lambda m: m.distance)
    if len(matches) > 1 and matches[0].distance == matches[1].distance:
        return replace(matches[0], is_tied=matches[0].layout != matches[1].layout)
    return matches[0] if matches else None


def _match(sheet: Sheet, layout: Layout, known: dict[str, str]) -> Match:
    named = list(layout.columns())
    labels = {c: found for _, c in named if (found := known.get(c) or known.get(_plain(c)))}
    missing = [(key, c) for key, c in named if c not in labels and key not in _MAY_BE_ABSENT]
    # Sensors come and go between the files of one publisher.
    has_some = layout.sensor_in_heading and any(column in labels for column in layout.count)
    optional = ("count", "speed", "occupancy") if has_some else ()
    lacking = [column for key, column in missing if key not in optional]
    if layout.heading_line == 0 and sheet.heading_line:
        lacking.append("column 1")
    used = set(labels.values())
    others = [c for c in sheet.columns if c.label not in used and column_kind(c) is not Kind.EMPTY]
    if layout.holds == "sites" and any(column.name == "time" for column in others):
        lacking.append("time")
    unknown = [c.label for c in others if not (layout.across_dates and parse_moment(c.name))]
    absent = [column for key, column in missing if key == "count"]
    return Match(layout, labels, lacking, absent, unknown, name_in_layouts(sheet) in layout.files)


def _plain(label: str) -> str:
    """See through capitals and punctuation, which change when a file is saved by hand."""
    return re.sub(r"[\s_()\[\]]+", " ", label.casefold()).strip()


def name_in_layouts(sheet: Sheet) -> str:
    return PurePath(sheet.place).name


def lift_by(layouts: Sequence[Layout], sheet: Sheet) -> Sheet:
    """Take the headings from the line that a layout gives, or else from where they have moved."""
    top = replace(sheet)
    top.keep(slice(TOP_ROWS))
    found = []
    for lines in dict.fromkeys((layout.heading_line, layout.first_line) for layout in layouts):
        if lines[0] is not None:
            stated = (lines[0], lines[1] or lines[0] + 1)
            trial = labelled(lift_headings(replace(top, remarks=[]), stated, check=False))
            alike = [each for each in layouts if (each.heading_line, each.first_line) == lines]
            match = best_match(trial, alike)
            # Any table has numbered columns, so such a layout is for those of its width.
            if match and not match.lacking and (lines[0] or len(layouts) == 1 or not match.unknown):
                found.append((match.distance, stated))
    return lift_headings(sheet, min(found)[1] if found else None)


def misfit(sheet: Sheet, match: Match | None) -> str:
    """Say why no layout fits."""
    remedy = "Correct the layout, or write one for this file with `convert --save-layout`."
    if match is None or match.layout.heading_line == 0 or match.layout.holds == "sites":
        return f"{sheet.place}: the layout has no table with its headings. {remedy}"
    advice = suggest(match.lacking[0], [column.label for column in sheet.columns][:30])
    lacking = listed([quoted(column) for column in match.lacking])
    return f"{sheet.place}: it lacks the layout's {lacking}. {advice} {remedy}"


def with_flags(layout: Layout, options: ReadOptions) -> Layout:
    """Return a copy with what the flags say. A layout's own zone stays: it is its files'."""
    flags = {name: value for name in _FLAGS if (value := getattr(options, name)) is not None}
    layout = structs.replace(layout, **flags)
    layout.timezone = layout.timezone or options.timezone
    layout.missing = tuple(dict.fromkeys(layout.missing + options.missing))
    if options.date:
        layout.date = f"{options.date:%Y-%m-%d}"
    if options.times_mark:
        layout.clock_from = 0
    if options.hourly_rates or options.running_totals:
        layout.counts_are = "hourly-rates" if options.hourly_rates else "running-totals"
    return layout
