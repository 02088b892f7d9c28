"""Read the table that says which gateway has which sensors and routes."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from kerbwatch.core import topics
from kerbwatch.core.errors import InputError
from kerbwatch_exporters.history.cells import Column, Sheet, quoted
from kerbwatch_exporters.history.containers import read_sheets
from kerbwatch_exporters.history.files import find_sources
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.vocabulary import is_role, words_of

MAX_ROWS = 200_000
_TOP_ROWS = 50
_GATEWAY_WORDS = {"gateway", "gateways", "gw"}
_FILLERS = {"id", "ids", "name", "names", "no", "number", "s"}
_NOTHING = {"", "-", "\u2013", "\u2014", "n/a", "#n/a", "na", "none", "null", "nan"}
_SPACE = r"\s"
_GROUPED = re.compile(r"\d{1,3}([,. ]\d{3})+")  # A number with its thousands marked.
_EXAMPLE = "Head its columns `gateway`, `sensor` and, for buses, `route`."


class Entry(NamedTuple):
    place: str  # The file and the line.
    gateway: str
    text: str  # One name, or several.


@dataclass
class GatewayList:
    """The table as it is written. Its names are yet to be matched with a history's."""

    path: Path
    gateways: dict[str, str] = field(default_factory=dict)  # Each, by its name in lower case.
    sensors: list[Entry] = field(default_factory=list)
    routes: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_gateway_list(path: Path) -> GatewayList:
    listing = GatewayList(path)
    for source in find_sources([path], listing.notes.append):
        for sheet in read_sheets(source, ReadOptions(), lift=_lift_headings):
            if _is_list(sheet.columns):
                _add_sheet(listing, sheet)
    if not listing.sensors and not listing.routes:
        raise InputError(f"{path}: this names no gateway with a sensor or a route. {_EXAMPLE}")
    return listing


def match_names(entries: list[Entry], known: Collection[str]) -> Iterator[Entry]:
    """Yield an entry for each name, spelt as in `known` where just one there is like it."""
    alike: dict[str, list[str]] = {}
    for name in known:
        alike.setdefault(_likeness(name), []).append(name)

    def find(text: str) -> str | None:
        others = alike.get(_likeness(text), [])
        return text if text in others else others[0] if len(others) == 1 else None

    def names(text: str, separators: tuple[str, ...]) -> list[str]:
        if name := find(text):
            return [name]
        for place, separator in enumerate(separators):
            parts = [part.strip() for part in re.split(separator, text) if part.strip()]
            found = [name for part in parts for name in names(part, separators[place + 1 :])]
            # A name may hold a separator, so it takes known parts to show a list.
            is_list = all if separator == _SPACE or _GROUPED.fullmatch(text) else any
            if parts != [text] and is_list(map(find, found)):
                return found
        return [(_GROUPED.fullmatch(text) and find(re.sub(r"\D", "", text))) or text]

    for entry in entries:
        for name in names(entry.text, (r"[\r\n;|]", ",", _SPACE)):
            yield entry._replace(text=name)


def _likeness(name: str) -> str:
    """Return what is left of a name when a spreadsheet has made 007 into 7 or 7.0."""
    name = normalize("NFKC", name)
    number = re.fullmatch(r"0*(\d+?)(?:[.,]00?)?", name)
    return number[1] if number else name.casefold()


def _is_list(columns: list[Column]) -> bool:
    has = {role for role in ("gateway", "sensor", "route") if _headed(columns, role)}
    return "gateway" in has and len(has) > 1


def _lift_headings(sheet: Sheet) -> Sheet:
    """Take the first row that names a gateway column, and a sensor or route one, as headings."""
    for row in range(min(len(sheet.lines), _TOP_ROWS)):
        named = [replace(column, name=column[row].removeprefix("#")) for column in sheet.columns]
        if _is_list(named):
            sheet.columns = named
            sheet.keep(np.arange(row + 1, len(sheet.lines)))
            break
    return sheet


def _headed(columns: list[Column], role: str) -> list[Column]:
    """Return the columns that are best headed for a role: several for `Sensor 1`, `Sensor 2`."""
    plain = _GATEWAY_WORDS if role == "gateway" else {role, f"{role}s"}
    words = {c: {w for w in words_of(c.name) if not w.isdecimal()} for c in columns}
    found = [c for c in columns if words[c] & plain and words[c] <= plain | _FILLERS]
    if not found and role != "gateway":
        found = [c for c in columns if is_role(role, c.name) or is_role(role, c.name.rstrip("s"))]
    ids = [column for column in found if not words[column] & {"name", "names"}]
    return ids or found


def _add_sheet(listing: GatewayList, sheet: Sheet) -> None:
    if len(sheet.lines) > MAX_ROWS:
        raise sheet.error(f"it has over {MAX_ROWS:,} rows. Give each sensor once, with no counts.")
    owner = _headed(sheet.columns, "gateway")[0]
    sensors, routes = _headed(sheet.columns, "sensor"), _headed(sheet.columns, "route")
    if sensors and sensors[-1] is [c for c in sheet.columns if c.name][-1]:
        sensors += sheet.columns[sheet.columns.index(sensors[-1]) + 1 :]  # A list that runs on.
    _check_overhang(sheet, sensors)
    merged = _is_merged(sheet, owner, sensors + routes)
    gateway = ""
    for row, line in enumerate(sheet.lines.tolist()):
        text, place = owner[row], f"{sheet.place}:{line}"
        cells = [
            (entries, column[row])
            for entries, columns in ((listing.sensors, sensors), (listing.routes, routes))
            for column in columns
            if column[row].casefold() not in _NOTHING and column[row] != column.name
        ]
        if not cells or text.startswith("#") or text.casefold() == "total":
            continue
        if text or not merged:
            gateway = "" if text.casefold() in _NOTHING else _enrolled(listing, text, place)
        elif not any("row above" in note for note in listing.notes):
            listing.notes.append(f"{place}: an empty gateway is taken from the row above.")
        for entries, cell in cells if gateway else ():
            entries.append(Entry(place, gateway, cell))


def _check_overhang(sheet: Sheet, used: list[Column]) -> None:
    for column in reversed(sheet.columns):
        if column.name or column in used:
            return
        if column.filled.any():
            raise sheet.error(
                "the row has more cells than there are headings. Put quotes around a list of "
                "names, or give each a row of its own.",
                int(column.filled.argmax()),
            )


def _is_merged(sheet: Sheet, owner: Column, others: list[Column]) -> bool:
    """Whether each gateway is named once, to the left, over the rows that belong to it."""
    named = owner.codes[owner.filled]
    is_left = all(sheet.columns.index(owner) < sheet.columns.index(other) for other in others)
    return is_left and len(np.unique(named)) == len(named)


def _enrolled(listing: GatewayList, name: str, place: str) -> str:
    if not topics.NAME.fullmatch(name):
        raise InputError(f"{place}: {quoted(name)} can't be a gateway's name. {topics.NAME_RULE}")
    known = listing.gateways.setdefault(normalize("NFKC", name).casefold().rstrip("."), name)
    if known != name:
        raise InputError(
            f"{place}: the gateways {name} and {known} differ only in capitals or such. "
            "Spell it one way, as in its config."
        )
    return name
