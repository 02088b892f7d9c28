"""Guess the columns of a sheet of counts whose rows are times."""

from kerbwatch_exporters.history.cells import Column, Sheet, labels_of
from kerbwatch_exporters.history.counts import skip_rows
from kerbwatch_exporters.history.guess.count_columns import count_columns
from kerbwatch_exporters.history.guess.count_doubts import (
    doubt_empty_names,
    doubt_level_columns,
    doubt_other_measure,
)
from kerbwatch_exporters.history.guess.decimal_mark import guess_decimal
from kerbwatch_exporters.history.guess.keys import find_key
from kerbwatch_exporters.history.guess.roles import chosen, headed, hints_at, measure
from kerbwatch_exporters.history.guess.units import (
    guess_occupancy_unit,
    guess_speed_unit,
    remark_on_rates,
    stated_speed_unit,
)
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.layout import Columns, Layout
from kerbwatch_exporters.history.row_times import RowTimes
from kerbwatch_exporters.history.vocabulary import is_role, without, words_of


def guess_counts(sheet: Sheet, layout: Layout, times: RowTimes, known_key: Columns) -> None:
    times = guess_other_rows(sheet, layout, times)
    counted = sum(len(column.name) > 1 for column in headed(sheet, "count", numeric=True)) == 1
    counted |= any(column.name == "sensor" for column in sheet.columns[:1])
    key = find_key(sheet, times.wall_s, layout.timezone, known_key, counted=counted)
    state_key(sheet, layout, key)
    columns = count_columns(sheet, key, times.wall_s)
    layout.count = labels_of(columns)
    doubt_level_columns(sheet, columns, key, times.wall_s)
    doubt_other_measure(sheet, columns)
    if not key and len(columns) <= 1:
        doubt_empty_names(sheet, layout, times)
        key = _lone_name(sheet, columns)
        state_key(sheet, layout, key)
    layout.sensor_in_heading = len(columns) > 1 or not (key or all(map(_is_bare, columns)))
    guess_decimal(sheet, layout, columns)
    if columns and layout.counts_are == "counts":
        remark_on_rates(sheet, columns[0], times.wall_s)

    if speeds := _partners(sheet, columns, "speed"):
        layout.speed = _stated(speeds, columns)
        guess_speed_unit(sheet, layout, next(iter(speeds.values())))
        if len({stated_speed_unit(column) for column in speeds.values()} - {None}) > 1:
            sheet.doubt("its speeds are in several units. Give --column ignore=HEADING for some.")
    if occupancies := _partners(sheet, columns, "occupancy"):
        layout.occupancy = _stated(occupancies, columns)
        guess_occupancy_unit(layout, list(occupancies.values()))
    layout.interval = next((c.label for c in sheet.columns if c.name == "interval_s"), None)


def state_key(sheet: Sheet, layout: Layout, key: list[Column]) -> None:
    layout.sensor = labels_of(key)
    merged = (c for c in key if c.filled.mean() < 0.5 and c.filled[0] and not sheet.verbatim)
    layout.fill_down += labels_of(merged)


def guess_other_rows(sheet: Sheet, layout: Layout, times: RowTimes) -> RowTimes:
    """Skip the rows that say `Total` or `Speed` where the others name a sensor or say `Flow`."""
    for column in sheet.columns:
        if not sheet.verbatim and len(column.texts) < 5000 and not is_role("name", column.name):
            texts = [text for text in column.texts.to_pylist() if text[:1].isalpha()]
            odd = [t for t in texts if len(t) > 2 and not any(map(str.isdigit, t)) and _is_other(t)]
            if odd and column.is_one_of(odd).sum() < column.filled.sum():
                layout.skip_rows[column.label] = tuple(sorted(odd))
    remarks, sheet.remarks = sheet.remarks, []
    times = skip_rows(sheet, layout, times)
    sheet.remarks = remarks
    return times


def _is_other(text: str) -> bool:
    return any(is_role(role, text) for role in ("total", "speed", "occupancy"))


def _lone_name(sheet: Sheet, counts: list[Column]) -> list[Column]:
    """Return the column that names the only sensor, under a heading that is unknown."""
    return [
        column
        for column in sheet.columns
        if len(column.texts) == 1 and not column.role and column not in counts
        if column_kind(column) is Kind.TEXT
        or is_role("row_number", column.name)
        or _starts_as_id(column)
        if not any(hints_at(role, column) for role in ("other", "part", "calendar", "weather"))
    ][:1]


def _starts_as_id(column: Column) -> bool:
    return "".join(words_of(column.name)[:1]).startswith("identif")


def _is_bare(column: Column) -> bool:
    """Tell whether the only column of counts has a heading that names no sensor."""
    nameless = not without(("count", "total"), column.name) or column.name.startswith("column ")
    return nameless and not column.group


def _stated(partners: dict[str, Column], counts: list[Column]) -> str | dict[str, str]:
    labels = {count: partner.label for count, partner in partners.items()}
    return labels if len(counts) > 1 else next(iter(labels.values()))


def _partners(sheet: Sheet, counts: list[Column], role: str) -> dict[str, Column]:
    """Return the column of speeds or occupancies that goes with each column of counts."""

    def rest(column: Column) -> tuple[str, ...]:
        return without(("count", role), column.full_name)

    hinted = {
        rest(column): column
        for column in reversed(sheet.columns)
        if hints_at(role, column) and column not in counts and not column.role
        if column_kind(column) is Kind.NUMBER
    }
    if len(counts) > 1:
        return {column.label: hinted[rest(column)] for column in counts if rest(column) in hinted}
    if not counts and len(hinted) > 1 and not chosen(sheet, role):
        sheet.doubt(
            f"it has no counts, and several of {role}. Name one with --column {role}=HEADING."
        )
    beside = next((hinted.get(rest(column)) for column in counts), None)
    best = next(iter(chosen(sheet, role)), None) or beside or measure(sheet, role)
    return {"": best} if best and best not in counts else {}
