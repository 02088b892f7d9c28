"""Read history files in the clean form."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from kerbwatch_exporters.history import tables
from kerbwatch_exporters.history.tables import History, table


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    timezone: str | None = None


def read_history(paths: Sequence[Path], options: ReadOptions) -> History:
    found: dict[str, list[pd.DataFrame]] = {}
    for path in paths:
        frame = pd.read_csv(path, dtype=dict.fromkeys(tables.TEXT_COLUMNS, str))
        if "time" in frame:
            zoned = frame["time"].head(1).str.contains(r"Z$|[+-]\d\d:\d\d$").all()
            time = pd.to_datetime(frame["time"], format="ISO8601", utc=bool(zoned))
            if not zoned:
                time = time.dt.tz_localize(options.timezone, ambiguous=True, nonexistent="NaT")
            frame["time_s"] = (time - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
            frame = frame.dropna(subset="time_s")
        kind = next(c for c in ("count", "vehicle", "rain_mm_per_h", "name") if c in frame)
        found.setdefault(kind, []).append(frame)
    parts = {}
    for kind, frames in found.items():
        frame = pd.concat(frames, ignore_index=True)
        if kind == "vehicle" and "trip" in frame:
            frame["vehicle"] = frame["vehicle"].fillna(frame["trip"])
        name, columns = {
            "count": ("counts", tables.COUNT_COLUMNS),
            "vehicle": ("fixes", tables.FIX_COLUMNS),
            "rain_mm_per_h": ("rain", tables.RAIN_COLUMNS),
            "name": ("sites", tables.SITE_COLUMNS),
        }[kind]
        key = [c for c in columns[:2] if c in ("sensor", "vehicle", "time_s")]
        frame = table(columns, frame).drop_duplicates(key).sort_values(key, ignore_index=True)
        if kind == "count":
            steps = frame.groupby("sensor")["time_s"].diff()
            frame["interval_s"] = steps.groupby(frame["sensor"]).transform("median")
        parts[name] = frame
    return History(**parts)
