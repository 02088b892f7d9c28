"""Read the routes' shapes from a GTFS feed, zipped or in a folder."""

import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np
import pandas as pd

from kerbwatch.core.errors import InputError, printable

MAX_SHAPES = 16  # The most used, for each route and direction.
MAX_SHAPE_DEGREES = 20.0
_ROWS_AT_ONCE = 200_000
_ID_HEADING = re.compile(r"(route|shape)[_ ]id", re.I)  # Under whatever a spreadsheet put above.


@dataclass(frozen=True)
class Shape:
    direction: str | None
    lat: np.ndarray
    lon: np.ndarray


def read_shapes(feed: Path, routes: Collection[str | None]) -> dict[str | None, list[Shape]]:
    """Return the shapes of those routes, the most used first. None stands for every route.

    A route is found by its `route_id`, or else by its `route_short_name`.
    """
    trips = _table(feed, "trips.txt", ("route_id", "shape_id"), ("direction_id",))
    trips["direction_id"] = trips["direction_id"].str.removesuffix(".0")
    trips = trips[trips["shape_id"] != ""]
    names = _table(feed, "routes.txt", ("route_id",), ("route_short_name",), needed=False)
    wanted: dict[str | None, list[tuple[str, str]]] = {}
    for route in routes:
        own = trips if route is None else trips[trips["route_id"] == route]
        if own.empty:
            ids = names["route_id"][names["route_short_name"] == route]
            own = trips[trips["route_id"].isin(ids)]
        used = own.groupby(["direction_id", "shape_id"]).size()
        used = used.sort_values(ascending=False, kind="stable")
        wanted[route] = list(used.groupby("direction_id").head(MAX_SHAPES).index)
    points = _points(feed, {shape for keys in wanted.values() for _, shape in keys})
    return {
        route: [Shape(way or None, *points[shape]) for way, shape in keys if shape in points]
        for route, keys in wanted.items()
    }


def _points(feed: Path, shapes: set[str]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    numbers = ("shape_pt_lat", "shape_pt_lon", "shape_pt_sequence")
    rows = _table(feed, "shapes.txt", ("shape_id", *numbers), (), only=shapes)
    for column, limit in zip(numbers, (90, 180, np.inf), strict=True):
        texts = rows[column].str.normalize("NFKC")
        if column == "shape_pt_sequence":  # It is whole, so 1,200 and 1.200 have a thousands mark.
            texts = texts.str.replace(r"[., '](?=\d{3}(\D|$))(?<!\d{4}.)", "", regex=True)
        values = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
        if len(bad := rows[~(values.abs() <= limit)]):
            raise InputError(
                f"{feed}: shape {printable(bad['shape_id'].iloc[0])!r} in shapes.txt has "
                f"{printable(bad[column].iloc[0])!r} as its {column}. Correct that row."
            )
        rows[column] = values
    found = {}
    for shape, own in rows.sort_values("shape_pt_sequence", kind="stable").groupby("shape_id"):
        lat, lon = own["shape_pt_lat"].to_numpy(float), own["shape_pt_lon"].to_numpy(float)
        turned = np.unwrap(lon, period=360)
        if np.hypot(np.diff(lat), np.diff(turned)).sum() > MAX_SHAPE_DEGREES:
            raise InputError(
                f"{feed}: shape {printable(shape)!r} in shapes.txt is thousands of km long. "
                "Look for a point at 0, 0, or with latitude and longitude swapped."
            )
        if len(own) > 1:
            found[shape] = lat, lon
    return found


def _table(
    feed: Path,
    name: str,
    required: tuple[str, ...],
    optional: tuple[str, ...],
    *,
    needed: bool = True,
    only: set[str] | None = None,
) -> pd.DataFrame:
    """Return some columns as text, and just the rows whose first column is among `only`."""
    columns = [*required, *optional]
    parts = [pd.DataFrame(columns=columns, dtype=str)]
    try:
        with _opened(feed, name) as file:
            if file is None and needed:
                raise InputError(
                    f"{feed}: this GTFS feed has no {name}. Give a feed with shapes, or leave out "
                    "--gtfs to learn the paths from the fixes."
                )
            for part in _chunks(file) if file else ():
                part = part.rename(columns=lambda column: "_".join(column.lower().split()))
                if missing := [column for column in required if column not in part]:
                    raise InputError(
                        f"{feed}: {name} has no column {missing[0]}. Give the feed as the agency "
                        "publishes it, or leave out --gtfs to learn the paths from the fixes."
                    )
                part = part.reindex(columns=columns, fill_value="").fillna("")
                part = part.apply(lambda column: column.str.strip())
                parts.append(part if only is None else part[part[required[0]].isin(only)])
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{feed}: can't read {name} ({printable(str(error))}). "
            "Give a GTFS feed, as a zip file or the folder that holds its .txt files."
        ) from None
    return pd.concat(parts, ignore_index=True)


def _chunks(file: IO[bytes]) -> Iterator[pd.DataFrame]:
    start = file.read(4096)
    file.seek(0)
    encoding = "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    encoding = "utf-16-le" if start[1:2] == b"\0" else encoding
    lines = start.decode(encoding, "replace").splitlines() or [""]
    above = next((n for n, line in enumerate(lines) if _ID_HEADING.search(line)), 0)
    header = lines[above]
    return pd.read_csv(
        file,
        skiprows=above,
        sep=max(",;\t", key=header.count),
        dtype=str,
        keep_default_na=False,
        skipinitialspace=True,
        index_col=False,
        usecols=lambda _: True,  # Lets a row end in a stray comma.
        encoding=encoding,
        encoding_errors="replace",
        chunksize=_ROWS_AT_ONCE,
    )


@contextmanager
def _opened(feed: Path, name: str) -> Iterator[IO[bytes] | None]:
    """Open one of the feed's files, which may lie in a folder within it."""
    if feed.is_dir():
        files = [*sorted(feed.glob("*")), *sorted(feed.glob("*/*"))]
        path = next((file for file in files if file.name.lower() == name), None)
        if path is None:
            yield None
            return
        with path.open("rb") as file:
            yield file
        return
    with zipfile.ZipFile(feed) as archive:
        members = [m for m in archive.namelist() if PurePosixPath(m).name.lower() == name]
        if not members:
            yield None
            return
        with archive.open(min(members, key=len)) as member:
            yield member
