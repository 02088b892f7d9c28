"""Tell the columns of counts from the other numbers in a sheet."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from kerbwatch_exporters.history.cells import Column, Floats, NotHistory, Sheet, listed, quoted
from kerbwatch_exporters.history.guess.roles import chosen, headed, hints_at, measure
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.numbers import parse_numbers
from kerbwatch_exporters.history.vocabulary import is_role, mentions, without, words_of

_NOT_COUNTS = (
    *("year", "month", "day", "hour", "minute", "second", "calendar", "time", "interval"),
    *("lat", "lon", "occupancy", "speed", "rain", "part", "route", "trip", "other", "weather"),
)
_NOT_EVEN_MENTIONED = ("other", "weather", "speed", "occupancy", "rain")
_ROWS_TO_JUDGE_BY = 2000


def count_columns(sheet: Sheet, key: list[Column], wall_s: Floats) -> list[Column]:
    """Return the columns of counts. If there are several, each is a sensor of its own.

    There are none if the sensors measure only speed or occupancy.
    """
    if given := chosen(sheet, "count"):
        return given
    numeric = [
        column
        for column in sheet.columns
        if not column.role and column not in key and column_kind(column) is Kind.NUMBER
    ]
    if exact := [column for column in numeric if column.full_name.lower() == "count"]:
        return exact[:1]
    measures = [c for c in (measure(sheet, "speed"), measure(sheet, "occupancy")) if c]
    for column in sheet.columns:
        is_needed = column.full_name.lower() in ("count", "rain_mm_per_h")
        if is_needed and column_kind(column) is not Kind.NUMBER and (column.sample or not measures):
            first = f", but {quoted(column.sample[0])}" if column.sample else ""
            raise sheet.error(f"{column} holds no numbers{first}. Write plain numbers in it.")

    values = {c: parse_numbers(c.take(slice(_ROWS_TO_JUDGE_BY))) for c in numeric}
    found = [c for c in numeric if not _is_headed_otherwise(c)]
    found = [c for c in found if not _is_something_else(sheet, c, values, wall_s)]
    found = [c for c in found if not _is_an_id(c, in_a_long_sheet=bool(key))]
    found = [c for c in found if not any(_is_a_copy(c, other) for other in found[:50])]
    found = [column for column in found if not _is_fractional(column, values[column])] or found
    if totals := _totals_of_the_rest(found, values, in_a_long_sheet=bool(key)):
        sheet.remarks.append(f"The other columns of counts only split up {listed(totals)}.")
        return totals
    found = _of_a_long_sheet(sheet, found, values) if key else _of_a_wide(found, values)
    _remark_on_a_total(sheet, found, values)
    labels = all(len(c.texts) <= 3 and np.isin(values[c], (0, 1)).all() for c in found)
    if not found or (key and labels and not any(mentions("count", c.name) for c in found)):
        are_vehicles = _has_classes(sheet) or not (
            _is_regular(wall_s) or any(c.role for c in measures)
        )
        if measures and not are_vehicles and not any(headed(sheet, r) for r in ("vehicle", "trip")):
            return []
        if measures and (_has_classes(sheet) or (are_vehicles and not headed(sheet, "vehicle"))):
            raise sheet.error(
                "its rows look like single vehicles. Export counts for each interval instead, "
                "or name a column of counts with --column count=HEADING."
            )
        raise NotHistory(
            f"{sheet.place}: it has times, but no counts, positions or rain among "
            f"{listed(sheet.columns) or 'no other columns'}. If a column holds them, name it, "
            "as in --column count=HEADING."
        )
    return found


def _is_regular(wall_s: Floats) -> bool:
    """Tell intervals from the moments at which vehicles happened to pass."""
    steps_s = np.diff(np.unique(wall_s))
    return not len(steps_s) or (steps_s.min() >= 10 and np.mean(steps_s == steps_s.min()) > 0.5)


def _has_classes(sheet: Sheet) -> bool:
    return any("class" in words_of(column.name) for column in sheet.columns)


def _is_headed_otherwise(column: Column) -> bool:
    name = column.name
    if not name:
        return True
    # `D` or `V1` is a sensor's name more often than a day or a speed.
    if is_role("count", name) or re.fullmatch(r"[A-Z]|[A-Za-z][-_ ]?\d+", name):
        return False
    return any(is_role(role, name) for role in _NOT_COUNTS) or any(
        hints_at(role, column) for role in _NOT_EVEN_MENTIONED
    )


def _is_an_id(column: Column, *, in_a_long_sheet: bool) -> bool:
    words = words_of(column.name)
    if in_a_long_sheet:
        return is_role("sensor", column.name) or "id" in words
    if len(column.texts) == 1 and "".join(words[:1]).startswith("identif"):
        return True
    return words[-1:] == ("id",) and len(words) > 1  # `Loop ID 7` is a sensor's name.


def _is_a_copy(column: Column, other: Column) -> bool:
    """Tell whether a column such as `Adjusted count` says just what `Count` does."""
    added = set(without(("stream",), column.full_name)) - set(words_of(other.full_name))
    return (
        any(word.isalpha() and len(word) > 2 for word in added)
        and set(words_of(other.full_name)) < set(words_of(column.full_name))
        and mentions("tally", other.name)
        and column.texts.equals(other.texts)
        and np.array_equal(column.codes, other.codes)
    )


def _totals_of_the_rest(
    found: list[Column], values: dict[Column, Floats], *, in_a_long_sheet: bool
) -> list[Column]:
    """Return the totals of each class, if the other columns split them up in one way or several.

    In a wide sheet, one total beside its directions is a sensor like them.
    """
    totals = [column for column in found if mentions("total", column.name)]
    if not 1 < len(totals) < len(found):
        return []
    whole = np.nansum([values[column] for column in totals], axis=0)
    rest = np.nansum([values[column] for column in found if column not in totals], axis=0)
    ways = round(rest.sum() / max(1, whole.sum()))
    in_each_row = np.mean(abs(rest - ways * whole) <= ways * (1 + whole / 50)) > 0.9
    return totals if in_each_row and ways >= (1 if in_a_long_sheet else 2) else []


def _remark_on_a_total(sheet: Sheet, found: list[Column], values: dict[Column, Floats]) -> None:
    for three in zip(found[:300], found[1:], found[2:], strict=False):
        for total, *parts in (three, three[::-1]):
            if all(0 < np.nansum(values[c]) < np.nansum(values[total]) for c in parts) and _adds_up(
                values[total], [values[c] for c in parts]
            ):
                sheet.remarks.append(
                    f"{total} is the sum of {listed(parts)}, so that traffic is there twice. "
                    "To keep one or the other, give --column ignore=HEADING."
                )
                return


def _is_fractional(column: Column, values: Floats) -> bool:
    known = values[~np.isnan(values)]
    marked = all(re.fullmatch(r"-?\d+([.,]\d{3})*", text) for text in column.sample)
    return (known % 1 != 0).sum() > len(known) / 2 and not marked and not hints_at("count", column)


def _is_something_else(
    sheet: Sheet, column: Column, values: dict[Column, Floats], wall_s: Floats
) -> bool:
    """Recognise row numbers, parts of the date and running sums, whatever their headings."""
    own = values[column]
    place = sheet.columns.index(column)
    if len(values) == 1:
        return False
    if is_role("row_number", column.name) and not is_role("count", column.name):
        return True
    if (
        place == 0
        and mentions("row_number", column.name)
        and (own == np.arange(len(own)) + 1).all()
    ):
        return not mentions("sensor", column.name)
    if len(own) < 8:
        return False
    if place == 0 and own[0] in (0, 1) and (np.diff(own) == 1).all() and len(own) > 24:
        return not mentions("sensor", column.name)
    if len(column.texts) <= 60 and np.nanmax(own, initial=0) > 1:
        when = pd.to_datetime(wall_s[: len(own)], unit="s")
        parts = when.year, when.month, when.day, when.hour, when.day_of_week, when.day_of_week + 1
        if any((own == part).all() for part in parts):
            return True
    if place and is_role("hour", column.name) and column.group:
        return True
    before = values.get(sheet.columns[place - 1]) if place else None
    if before is None or np.nansum(before) < 20:
        return False
    sums = pd.Series(before).fillna(0).rolling(4).sum().to_numpy()
    comparable = ~np.isnan(own + sums)
    return bool(own[comparable].any() and (own == sums)[comparable].all())


def _is_total(column: Column) -> bool:
    return is_role("total", column.group or column.name)


def _of_a_wide(found: list[Column], values: dict[Column, Floats]) -> list[Column]:
    found = [column for column in found if not _is_total(column)] or found
    plain = [c for c in found if is_role("count", c.name) and mentions("tally", c.name)]
    if len(plain) != 1 or plain[0].group:
        return found
    [count] = plain
    others = [column for column in found if column is not count]
    is_sum = _adds_up(values[count], [values[column] for column in others])
    if mentions("total", count.name):
        return others if is_sum and not any(mentions("count", c.name) for c in others) else found
    if is_sum:
        return found
    # Beside a column that is headed as the count, other numbers need a reason to be counts too.
    roles = ("count", "stream", "street", "sensor")
    return [column for column in found if any(mentions(role, column.name) for role in roles)]


def _of_a_long_sheet(
    sheet: Sheet, found: list[Column], values: dict[Column, Floats]
) -> list[Column]:
    if len(found) <= 1:
        return found
    hinted = [c for c in found if mentions("count", c.name) or mentions("total", c.name)]
    plain = [column for column in hinted if is_role("count", column.name)]
    largest = max(
        hinted or found, key=lambda c: (np.nansum(values[c]), not mentions("stream", c.name))
    )
    if _adds_up(values[largest], [values[c] for c in found if c is not largest]):
        return [c for c in found if c is largest or _are_twins(c, largest)]
    totals = [c for c in hinted if mentions("total", c.name) or "all" in words_of(c.name)]
    # `Total in` and `Total out` are two streams, and neither is the whole.
    if largest in totals and sum(mentions("stream", column.name) for column in totals) < 2:
        return [largest]
    if len(whole := [column for column in plain if not mentions("stream", column.name)]) == 1:
        return whole
    if [column for column in hinted if not mentions("stream", column.name)] == [largest]:
        return [largest]
    if len(streams := [column for column in found if mentions("stream", column.name)]) > 1:
        taken = [c for c in found if c in streams or mentions("tally", c.name)]
        # Whole numbers that fall to 0, among the classes of traffic, may be more classes.
        maybe = [
            c
            for c in found
            if c in taken or (np.nanmin(values[c], initial=1) == 0 and len(c.texts) > 2)
        ]
        if len(maybe) > len(taken):
            flags = " ".join(f'--column "count={column.label}"' for column in maybe[:12])
            sheet.doubt(
                f"{listed([c for c in maybe if c not in taken])} may be counts, like "
                f"{listed(taken)}. Name all the counts, as in {flags}, "
                "or give --column ignore=HEADING."
            )
        return maybe
    if len(hinted) == 1:
        return hinted
    if len(varying := [column for column in found if len(column.texts) > 3]) == 1:
        return varying
    if not hinted and not varying:
        return []
    sheet.doubt(
        f"any of {listed(found)} could be the count. Name it, as in "
        f'--column "count={largest.full_name}", or name several to make a sensor of each.'
    )
    return [largest]


def _are_twins(one: Column, other: Column) -> bool:
    """Tell whether two headings differ only in a lane's or direction's number, as R1 and R2."""
    first, second = (re.sub(r"(?<!\d)\d(?!\d)", "0", c.full_name) for c in (one, other))
    return first == second and one.full_name != other.full_name


def _adds_up(total: Floats, others: list[Floats]) -> bool:
    """Tell whether a column is the sum of several others, to within rounding."""
    parts = [np.nan_to_num(values).clip(0) for values in others]
    sizes = range(2, len(parts) + 1) if len(parts) <= 10 else [len(parts)]
    busy = total > 10
    return bool(busy.any()) and any(
        np.mean(abs(sum(subset) - total)[busy] <= 1 + total[busy] / 100) > 0.9
        for size in sizes
        for subset in combinations(parts, size)
    )
