"""Give each sheet its layout: the stated one that fits it, the bundle's, or else a guess."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from msgspec import structs

from kerbwatch.core.clean_form import HEADERS
from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.cells import NotHistory, Sheet, listed, quoted
from kerbwatch_exporters.history.follow import read_sheet
from kerbwatch_exporters.history.guess.date_order import DateOrderUnknown
from kerbwatch_exporters.history.guess.sheet import guess_layout
from kerbwatch_exporters.history.guess.units import stated_speed_unit
from kerbwatch_exporters.history.layout import DATE_PLACES, Columns, Layout, Layouts
from kerbwatch_exporters.history.matching import (
    Match,
    best_match,
    misfit,
    name_in_layouts,
    with_flags,
)
from kerbwatch_exporters.history.options import DateOrder, ReadOptions

Shape = tuple[str, ...]
_CLEAN_FORMS = [
    set(HEADERS[kind][:size])
    for kind, size in (("counts", 3), ("fixes", 4), ("rain", 2), ("sites", 2))
]


class Understood(NamedTuple):
    sheet: Sheet  # With its remarks.
    layout: Layout
    shape: str  # In words.
    tables: dict[str, pd.DataFrame]


@dataclass
class Understanding:
    """Reads the sheets of one command, and keeps what one of them shows about another."""

    options: ReadOptions
    stated: Layouts | None
    fitted: Layouts | None
    # The columns that name the sensors. If a file needs more of them than an earlier one with
    # its headings did, all are read again, or a sensor would have two names.
    keys: dict[Shape, Columns] = field(default_factory=dict)
    keys_grew: bool = False
    date_orders: dict[Shape, set[DateOrder]] = field(default_factory=dict)
    followed: dict[Shape, list[Layout]] = field(default_factory=dict)
    draft: Layout | None = None  # Of the sheet that stopped the reading.

    def read(self, sheet: Sheet, undated: DateOrderUnknown | None = None) -> Understood:
        """Raise DateOrderUnknown if other files must be read first. Then pass it as `undated`."""
        if not len(sheet.lines):
            raise NotHistory(f"{sheet.place}: it has no rows of data. Export it again.")
        if self.stated is not None:
            found = self._read_as_stated(sheet, self.stated, undated)
        else:
            found = self._read_as_fitted(sheet) or self._read_by_guess(sheet, undated)
        self._keep(sheet, found.layout)
        return found

    def _read_as_stated(
        self, sheet: Sheet, stated: Layouts, undated: DateOrderUnknown | None
    ) -> Understood:
        match = best_match(sheet, stated.tables)
        if match and not match.lacking:
            if match.is_tied:
                raise sheet.error(
                    "several of the layout's tables fit it. Remove all but one, or add "
                    f"{quoted(name_in_layouts(sheet))} to the `files` of the right one."
                )
            layout = with_flags(match.for_sheet(), self.options)
            try:
                return self._follow(sheet.copy(), match, layout)
            except InputError as error:
                by_line = " In place of --column, correct the layout." * ("--column" in str(error))
                raise InputError(f"{error}{by_line}") from None
        if _is_clean_form(sheet) and not (match and match.is_near):
            sheet.remark("The layout has no table with these headings, which are the clean form's.")
            return self._read_by_guess(sheet, undated)
        try:
            guess_layout(sheet.copy(), Layout(holds="counts", date_order="day-first"))
        except NotHistory:
            raise NotHistory(misfit(sheet, match)) from None
        except InputError:
            pass
        raise InputError(misfit(sheet, match))

    def _read_as_fitted(self, sheet: Sheet) -> Understood | None:
        """Follow the bundle's layout for just these headings, unless that fails."""
        if not self.fitted or self.options.columns or _is_clean_form(sheet):
            return None
        match = best_match(sheet, self.fitted.tables)
        if not match or match.lacking or match.unknown or match.is_tied:
            return None
        layout = match.for_sheet()
        # A date or a name that was given outright was that one file's.
        if layout.date not in (None, *DATE_PLACES):
            return None
        if layout.sensor_name and "{" not in layout.sensor_name:
            layout.sensor_name = None
        sheet = sheet.copy()
        sheet.remarks.append("It is read by the layout that the bundle was fitted with.")
        try:
            return self._follow(sheet, match, with_flags(layout, self.options))
        except InputError:
            return None

    def _follow(self, sheet: Sheet, match: Match, layout: Layout) -> Understood:
        speeds = (sheet.column(label) for key, label in layout.columns() if key == "speed")
        if any(map(stated_speed_unit, speeds)):  # --speed-unit is for headings that name none.
            layout.speed_unit = match.layout.speed_unit
        if match.unknown:
            sheet.remarks.append(
                f"Not in the layout, so not read: {listed([*map(quoted, match.unknown)], 12)}."
            )
        if match.absent:
            sheet.remarks.append(f"Not in this file: {listed([*map(quoted, match.absent)], 12)}.")
        if self.options.timezone and layout.timezone != self.options.timezone:
            sheet.remarks.append(
                f"Times with no offset are in {layout.timezone}, as the layout says."
            )
        found = Understood(sheet, layout, *read_sheet(sheet, layout))
        _warn_of_doubts(sheet)
        return found

    def _read_by_guess(self, sheet: Sheet, undated: DateOrderUnknown | None) -> Understood:
        shape, sheet = _shape(sheet), sheet.copy()
        layout = with_flags(Layout(holds="counts"), self.options)
        if undated:
            self._borrow_order(sheet, layout, undated)
        try:
            guess_layout(sheet, layout, self.keys.get(shape, ()))
            _raise_doubts(sheet)
            found = Understood(sheet, layout, *read_sheet(sheet, layout))
            (_warn_of_doubts if sheet.verbatim else _raise_doubts)(sheet)
        except DateOrderUnknown:
            raise
        except InputError as error:
            files = (name_in_layouts(sheet),) if shape in self.followed else ()
            self.draft = structs.replace(layout, unsettled=True, files=files)
            if not isinstance(error, NotHistory):
                _raise_doubts(sheet)  # They may be what led to the error.
            raise
        if layout.date_order:
            self.date_orders.setdefault(shape, set()).add(layout.date_order)
        if layout.holds == "counts":
            self.keys_grew |= self.keys.get(shape, layout.sensor) != layout.sensor
            self.keys[shape] = layout.sensor
        return found

    def _borrow_order(self, sheet: Sheet, layout: Layout, error: DateOrderUnknown) -> None:
        """A day's file can't show its order of day and month, but one with its headings may."""
        orders = [*self.date_orders.get(_shape(sheet), ())]
        if len(orders) == 1:
            sheet.remarks.append(f"Dates are {orders[0]}, as in the files with the same headings.")
            layout.date_order = orders[0]
        else:
            sheet.doubts.append(str(error))
            layout.date_order = "day-first"  # So that the rest can be guessed.

    def _keep(self, sheet: Sheet, layout: Layout) -> None:
        layout = structs.replace(layout, files=(name_in_layouts(sheet),))
        alike = self.followed.setdefault(_shape(sheet), [])
        for place, other in enumerate(alike):
            if merged := other.merged(layout):
                alike[place] = merged
                return
        alike.append(layout)

    def layouts(self) -> tuple[Layout, ...]:
        """Return each layout that was followed. It names its files if its headings don't tell."""
        return tuple(
            layout if len(alike) > 1 else structs.replace(layout, files=())
            for alike in self.followed.values()
            for layout in alike
        )


def _raise_doubts(sheet: Sheet) -> None:
    if sheet.doubts:
        raise InputError("\n".join(sheet.doubts)) from None


def _warn_of_doubts(sheet: Sheet) -> None:
    """What a person has stated, or kerbwatch has written, is not in doubt, but may be wrong."""
    sheet.remarks += [f"Warning: {d.removeprefix(sheet.place).lstrip(': ')}" for d in sheet.doubts]
    sheet.doubts.clear()


def _is_clean_form(sheet: Sheet) -> bool:
    names = {column.name for column in sheet.columns}
    return any(form <= names for form in _CLEAN_FORMS)


def _shape(sheet: Sheet) -> Shape:
    return tuple(column.name.strip("0123456789-./_") for column in sheet.columns)
