"""Write a history as clean-form CSV."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from kerbwatch.core import clean_form
from kerbwatch.core.clean_form import HEADERS
from kerbwatch_exporters.history.tables import ROAD_COLUMNS, History

_ROWS_AT_ONCE = 50_000


def kinds_in(history: History) -> list[str]:
    return [kind for kind in HEADERS if len(getattr(history, kind))]


def csv_lines(history: History, kind: str) -> Iterator[str]:
    """Yield the lines of one kind's file."""
    frame = getattr(history, kind).rename(columns={"time_s": "time"})
    header = (*HEADERS[kind], *(name for name in ROAD_COLUMNS if name in frame))
    return clean_form.csv_lines(header, _rows(frame, header))


def write_history(history: History, folder: Path) -> list[Path]:
    """Write counts.csv, fixes.csv, rain.csv and sites.csv, leaving out those with no rows."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {kind: folder / f"{kind}.csv" for kind in kinds_in(history)}
    for kind, path in paths.items():
        with path.open("w", encoding="utf-8", newline="") as file:
            file.writelines(csv_lines(history, kind))
    return list(paths.values())


def _rows(frame: pd.DataFrame, header: tuple[str, ...]) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE]
        yield from zip(*(part[c].to_numpy(object, na_value=None) for c in header), strict=True)
