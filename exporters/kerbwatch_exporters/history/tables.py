"""A history in memory: one table for each kind of reading."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from kerbwatch.core.readings import Count, Fix, Rain
from kerbwatch_exporters.history.layout import VERSION, Layouts

COUNT_COLUMNS = ("sensor", "time_s", "count", "interval_s", "occupancy_pct", "speed_kmh")
FIX_COLUMNS = ("vehicle", "time_s", "lat", "lon", "speed_kmh", "route", "direction", "trip")
RAIN_COLUMNS = ("time_s", "rain_mm_per_h")
SITE_COLUMNS = ("sensor", "name", "lat", "lon")
ROAD_COLUMNS = ("road", "position_m", "lane")  # Sites have all three, or none.
TEXT_COLUMNS = frozenset(
    {"sensor", "name", "road", "lane", "vehicle", "route", "direction", "trip"}
)
COLUMNS: dict[str, tuple[str, ...]] = {
    "counts": COUNT_COLUMNS,
    "fixes": FIX_COLUMNS,
    "rain": RAIN_COLUMNS,
    "sites": SITE_COLUMNS,
}
KEYS = {
    "counts": ("sensor", "time_s"),
    "fixes": ("vehicle", "time_s"),
    "rain": ("time_s",),
    "sites": ("sensor",),
}

_ROWS_AT_ONCE = 50_000


def table(columns: tuple[str, ...], frame: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return a frame with just these columns: text as categories, and numbers as float64."""
    frame = pd.DataFrame() if frame is None else frame
    if "time_s" not in columns and any(name in frame for name in ROAD_COLUMNS):
        columns = (*SITE_COLUMNS, *ROAD_COLUMNS)
    typed = {}
    for name in columns:
        if name in frame:
            typed[name] = frame[name].astype("category" if name in TEXT_COLUMNS else "float64")
        elif name in TEXT_COLUMNS:
            nothing = np.full(len(frame), -1, np.int8)
            typed[name] = pd.Categorical.from_codes(nothing, pd.Index([], dtype="str"))
        else:
            typed[name] = np.full(len(frame), np.nan)
    return pd.DataFrame(typed, index=frame.index, copy=False)


@dataclass(frozen=True)
class History:
    """Readings, each once, sorted by subject and then time. What is unknown is NaN.

    Columns are the fields of `Count`, `Fix` and `Rain`. A count's `interval_s` is the sensor's
    usual step where the file gave none.
    """

    counts: pd.DataFrame = field(default_factory=lambda: table(COUNT_COLUMNS))
    fixes: pd.DataFrame = field(default_factory=lambda: table(FIX_COLUMNS))
    rain: pd.DataFrame = field(default_factory=lambda: table(RAIN_COLUMNS))
    sites: pd.DataFrame = field(default_factory=lambda: table(SITE_COLUMNS))
    notes: tuple[str, ...] = ()  # How the files were understood, a sentence each.
    layouts: Layouts = field(default_factory=lambda: Layouts(version=VERSION))  # And as layouts.

    def __len__(self) -> int:
        return len(self.counts) + len(self.fixes) + len(self.rain)

    def between(self, from_s: float = -np.inf, until_s: float = np.inf) -> "History":
        """Return the readings from `from_s` up to, but not including, `until_s`."""

        def cut(frame: pd.DataFrame) -> pd.DataFrame:
            kept = frame["time_s"].between(from_s, until_s, inclusive="left")
            return frame if kept.all() else frame[kept].reset_index(drop=True)

        return replace(self, counts=cut(self.counts), fixes=cut(self.fixes), rain=cut(self.rain))

    def readings(self) -> Iterator[Count | Fix | Rain]:
        """Yield every reading in the order of sending: a count goes when its interval ends."""
        kinds = ((Rain, self.rain), (Count, self.counts), (Fix, self.fixes))
        count_ends = self.counts["time_s"] + self.counts["interval_s"].fillna(0)
        sent_s = np.concatenate([self.rain["time_s"], count_ends, self.fixes["time_s"]])
        order = np.argsort(sent_s, kind="stable")
        del sent_s, count_ends
        for start in range(0, len(order), _ROWS_AT_ONCE):
            rows = order[start : start + _ROWS_AT_ONCE]
            batch: dict[int, Count | Fix | Rain] = {}
            for kind, frame in kinds:
                places = np.flatnonzero((rows >= 0) & (rows < len(frame)))
                part = frame.take(rows[places])
                fields = (
                    part[name].to_numpy(object, na_value=np.nan if name == "count" else None)
                    for name in part.columns
                )
                batch.update(zip(places.tolist(), map(kind, *fields), strict=True))
                rows = rows - len(frame)
            yield from map(batch.__getitem__, range(len(batch)))


def combine(histories: Sequence[History]) -> History:
    """Return several histories as one. Of two readings for a subject and time, the first stays."""
    kinds = {}
    for kind, key in KEYS.items():
        frame = concatenate([getattr(history, kind) for history in histories])
        order, is_first = sort_order(frame, key)
        rows = np.flatnonzero(is_first) if order is None else order[is_first]
        kinds[kind] = frame.take(rows).reset_index(drop=True)
    return History(**kinds, notes=tuple(note for h in histories for note in h.notes))


def concatenate(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Stack tables of one kind, without turning their categories back into text."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    widest = tuple(max((frame.columns for frame in frames), key=len))
    frames = [f if len(f.columns) == len(widest) else table(widest, f) for f in frames]
    columns = {}
    for name in widest:
        parts = [frame[name] for frame in frames]
        if name in TEXT_COLUMNS:
            texts = [part.cat.rename_categories(part.cat.categories.astype(str)) for part in parts]
            columns[name] = union_categoricals(texts, sort_categories=True)
        else:
            columns[name] = np.concatenate(parts)
    return pd.DataFrame(columns, copy=False)


def sort_order(frame: pd.DataFrame, key: tuple[str, ...]) -> tuple[np.ndarray | None, np.ndarray]:
    """Return the order of the rows by these columns, or None if they are in it already.

    Also return, in that order, whether each row is the first with its key.
    """
    keys = [(frame[c].cat.codes if c in TEXT_COLUMNS else frame[c]).to_numpy() for c in key]
    rises, ties = _compare_neighbours(keys)
    order = None
    if not (rises | ties).all():
        order = np.lexsort(keys[::-1])
        _, ties = _compare_neighbours([values[order] for values in keys])
    return order, np.r_[True, ~ties][: len(frame)]


def _compare_neighbours(keys: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    ties = np.ones_like(keys[0][1:], bool)
    rises = ~ties
    for values in keys:
        rises |= ties & (values[1:] > values[:-1])
        ties &= values[1:] == values[:-1]
    return rises, ties
