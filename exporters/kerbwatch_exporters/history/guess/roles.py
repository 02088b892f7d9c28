"""Pick the columns that play a role: those that the user names, or else by their headings."""

import re
from dataclasses import replace

from kerbwatch_exporters.history.cells import Column, Sheet
from kerbwatch_exporters.history.kinds import Kind, column_kind
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.vocabulary import is_role, mentions


def assign_roles(sheet: Sheet, options: ReadOptions) -> set[tuple[str, str]]:
    """Apply --column, and return the choices that this sheet has a column for."""
    applied = set()
    for role, heading in options.columns:
        places = [
            place
            for place, column in enumerate(sheet.columns)
            if heading.casefold()
            in (column.name.casefold(), column.full_name.casefold(), column.label.casefold())
        ]
        if not places and heading.isdecimal() and 0 < int(heading) <= len(sheet.columns):
            places = [int(heading) - 1]
        for place in places:
            sheet.columns[place] = replace(sheet.columns[place], role=role)
            applied.add((role, heading))
    return applied


def chosen(sheet: Sheet, role: str) -> list[Column]:
    return [column for column in sheet.columns if column.role == role]


def headed(sheet: Sheet, role: str, *, numeric: bool = False) -> list[Column]:
    """Return the columns that have this role, and nothing else, for a heading."""
    return chosen(sheet, role) or [
        column
        for column in sheet.columns
        if not column.role
        and is_role(role, column.name)
        and (not numeric or column_kind(column) is Kind.NUMBER)
    ]


def hints_at(role: str, column: Column) -> bool:
    """Tell whether a heading mentions the role, and is not a place such as `Speed Street`."""
    others = ("street", "weather") if role == "speed" else ("street",)  # Nor `Wind (km/h)`.
    return mentions(role, column.name) and not any(mentions(r, column.name) for r in others)


def measure(sheet: Sheet, role: str) -> Column | None:
    """Return the one column of numbers that best fits the role."""
    hinted = (
        column
        for column in sheet.columns
        if not column.role and hints_at(role, column) and column_kind(column) is Kind.NUMBER
        if not re.search(r"limit|max|min\b|85|std|dev|flag|status", column.name, re.I)
    )
    return next(iter(headed(sheet, role, numeric=True)), None) or next(hinted, None)
