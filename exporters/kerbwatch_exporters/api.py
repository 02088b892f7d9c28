"""The Python API for notebooks: what `convert`, `fit` and `replay` do, with data frames."""

import os
import tempfile
from codecs import BOM_UTF8
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from math import inf
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from kerbwatch.alerts.events import cloud_event
from kerbwatch.config.keys import load_config
from kerbwatch.core.bundle import Bundle, read_bundle, write_bundle
from kerbwatch.core.errors import InputError, suggest
from kerbwatch.core.monitor import Scores
from kerbwatch.core.times import parse_time, time_zone
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.fit import models
from kerbwatch_exporters.fit.work import Fitted, Workers, cluster
from kerbwatch_exporters.history import reader
from kerbwatch_exporters.history.layout_file import save_layouts
from kerbwatch_exporters.history.options import COLUMN_ROLES, DATE_ORDERS, KMH_PER_UNIT, ReadOptions
from kerbwatch_exporters.history.tables import History
from kerbwatch_exporters.incidents import grouping
from kerbwatch_exporters.incidents.alert_state import Event
from kerbwatch_exporters.incidents.incident import Incident
from kerbwatch_exporters.replay.feed import replay_alerts

FilePath = str | os.PathLike[str]
Time = str | date

ALERT_COLUMNS = (
    *("time", "change", "subject", "kind", "severity", "started", "ended", "observed", "expected"),
    *("summary", "lat", "lon", "scores", "episode", "id"),
)
_ALL_DETECTORS = (*DETECTORS, "trip", "delay", "off_route", "headway")
_CHOICES: dict[str, Collection[str]] = {
    "date_order": DATE_ORDERS,
    "times_mark": ("start", "end"),
    "repeats": ("first", "sum"),
    "decimal": ("point", "comma"),
    "speed_unit": KMH_PER_UNIT,
}


@dataclass(frozen=True)
class Replay:
    """What a gateway would have made of a history. Times are in the bundle's zone."""

    alerts: pd.DataFrame  # A row for each `opened`, `updated` and `resolved`.
    scores: pd.DataFrame  # The rows of `replay --scores`.
    unscored: dict[str, int]  # How many readings were kept from the detectors, by cause.
    incidents: pd.DataFrame = field(default_factory=pd.DataFrame)  # Those of `replay --incidents`.


def read_history(
    *sources: FilePath | pd.DataFrame,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    layout: FilePath | None = None,
    save_layout: FilePath | None = None,
    **options: Any,
) -> History:
    """Read files, folders, archives and data frames, in any layout that the commands take.

    `timezone` is that of times without an offset. `columns` says what a column holds, by its
    heading, as `{"Vol": "count"}`. The other options are the commands' flags, as `repeats="sum"`.
    `save_layout` is written even where an ambiguity stops the reading.
    """
    if not sources:
        raise InputError("read_history: give at least one file, folder or data frame.")
    for role in (columns or {}).values():
        _check_choice("columns", role, COLUMN_ROLES)
    for name, value in options.items():
        _check_choice("read_history", name, [option.name for option in fields(ReadOptions)])
        if name in _CHOICES and value is not None:
            _check_choice(name, value, _CHOICES[name])
    for name in {"missing", "sheets"} & options.keys():
        options[name] = _several(options[name])
    if isinstance(options.get("date"), str):
        options["date"] = date.fromisoformat(options["date"])
    roles = tuple((role, str(heading)) for heading, role in (columns or {}).items())
    with tempfile.TemporaryDirectory(prefix="kerbwatch-") as folder:
        paths = [
            _written(source, Path(folder) / f"frame-{number}.csv")
            if isinstance(source, pd.DataFrame)
            else Path(source).expanduser()
            for number, source in enumerate(sources, 1)
        ]
        stated = Path(layout).expanduser() if layout else None
        flags = ReadOptions(timezone=timezone, columns=roles, layout=stated, **options)
        try:
            history = reader.read_history(paths, flags)
        except reader.Unsettled as error:
            if save_layout:
                save_layouts(error.layouts, Path(save_layout).expanduser(), str(error))
            raise
    if save_layout:
        save_layouts(history.layouts, Path(save_layout).expanduser())
    notes = tuple(note.replace(folder + os.sep, "") for note in history.notes)
    return replace(history, notes=notes)


def fit_models(
    history: History,
    *,
    timezone: str,
    until: Time | None = None,
    alerts_per_month: float | None = None,
    holidays: str | None = None,
    gtfs: FilePath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Fitted:
    """Fit every model that a history allows, as `kerbwatch fit` does.

    The result has the `bundle`, and the sentences on what was `fitted` and `skipped`.
    """
    if alerts_per_month is not None and not 0.01 <= alerts_per_month <= 100:
        raise InputError("alerts_per_month: give a number from 0.01 to 100.")
    history = history.between(until_s=_seconds(until, "until", timezone, inf))
    options = models.FitOptions(
        timezone=timezone,
        alerts_per_month=alerts_per_month,
        holidays=holidays,
        gtfs=Path(gtfs).expanduser() if gtfs else None,
    )
    with cluster(scheduler):
        return models.fit_models(history, options, Workers(-1 if scheduler else jobs))


def save_bundle(bundle: Bundle, folder: FilePath) -> None:
    """Write a bundle as the folder that `run`, `replay` and `push` take."""
    write_bundle(bundle, Path(folder).expanduser())


def load_bundle(folder: FilePath) -> Bundle:
    """Read the folder that `save_bundle` or `kerbwatch fit` wrote."""
    return read_bundle(Path(folder).expanduser())


def replay_history(
    history: History,
    bundle: Bundle,
    *,
    start: Time | None = None,
    until: Time | None = None,
    config: FilePath | None = None,
    detectors: str | Collection[str] | None = None,
) -> Replay:
    """Run the gateway's pipeline over a history, as `kerbwatch replay` does.

    `config` is a gateway's, for its name and alert settings. `detectors` names those whose scores
    are kept; all by default.
    """
    wanted = _ALL_DETECTORS if detectors is None else _several(detectors)
    for name in wanted:
        _check_choice("detectors", name, _ALL_DETECTORS)
    zone = bundle.timezone
    history = history.between(
        _seconds(start, "start", zone, -inf), _seconds(until, "until", zone, inf)
    )
    if not len(history):
        raise InputError("There are no readings to replay. Check `start` and `until`.")
    settings = load_config(Path(config).expanduser()) if config else Settings()
    table = _ScoreTable(wanted)
    pipeline = Pipeline(bundle, settings, table.take if wanted else None)
    events = [cloud_event(alert, settings.gateway) for alert in replay_alerts(history, pipeline)]
    incidents = group_incidents(events, timezone=zone)
    return Replay(_alert_frame(events, zone), table.frame(zone), pipeline.unscored(), incidents)


def group_incidents(events: FilePath | Iterable[Event], *, timezone: str = "UTC") -> pd.DataFrame:
    """Group the alerts of any number of gateways into incidents, a row each, oldest first.

    `events` is a file of JSON lines, or CloudEvents as JSON or dicts, in any order.
    """
    time_zone(timezone)
    if isinstance(events, str | os.PathLike):
        try:
            content = Path(events).expanduser().read_bytes()
        except OSError as error:
            raise InputError(f"{events}: {error.strerror}. Give a file of alerts.") from None
        events = [line for line in content.removeprefix(BOM_UTF8).splitlines() if line.strip()]
    try:
        incidents = grouping.group_incidents(events)
    except ValueError as error:
        raise InputError(f"group_incidents: one of the events is not an alert: {error}.") from None
    frame = pd.DataFrame(msgspec.to_builtins(incidents), columns=Incident.__struct_fields__)
    for name in ("opened", "started", "ended"):
        frame[name] = pd.to_datetime(frame[name], utc=True, format="ISO8601").dt.tz_convert(
            timezone
        )
    return frame.astype({"lat": float, "lon": float})


class _ScoreTable:
    def __init__(self, detectors: Collection[str]) -> None:
        self._detectors = list(dict.fromkeys(detectors))
        self._subjects: dict[str, int] = {}
        self._pieces = [np.empty((5, 0))]

    def take(self, scores: Scores) -> None:
        if scores.detector in self._detectors:
            numbers = [self._subjects.setdefault(s, len(self._subjects)) for s in scores.subjects]
            detector = np.full(len(numbers), self._detectors.index(scores.detector))
            rows = np.array([numbers, scores.time_s, detector, scores.score, scores.threshold])
            self._pieces.append(rows[:, ~np.isnan(scores.score)])

    def frame(self, zone: str) -> pd.DataFrame:
        subject, time_s, detector, score, threshold = np.concatenate(self._pieces, 1)
        time = pd.to_datetime((time_s * 1000).round().astype(np.int64), unit="ms", utc=True)
        columns = {
            "subject": pd.Categorical.from_codes(subject.astype(int), list(self._subjects)),
            "time": time.tz_convert(zone),
            "detector": pd.Categorical.from_codes(detector.astype(int), self._detectors),
        }
        return pd.DataFrame(columns | {"score": score, "threshold": threshold})


def _alert_frame(events: list[dict[str, Any]], zone: str) -> pd.DataFrame:
    rows = [
        event["data"]
        | {key: event[key] for key in ("time", "subject", "id")}
        | {"change": event["type"].rpartition(".")[2]}
        for event in events
    ]
    names = dict.fromkeys([*ALERT_COLUMNS, *(name for row in rows for name in row)])
    frame = pd.DataFrame(rows, columns=list(names))
    for name in ("time", "started", "ended"):
        frame[name] = pd.to_datetime(frame[name], utc=True, format="ISO8601").dt.tz_convert(zone)
    return frame.astype(dict.fromkeys(("observed", "expected", "lat", "lon"), float))


def _written(frame: pd.DataFrame, path: Path) -> Path:
    """Save a frame for the readers of files, with its index unless that only numbers the rows."""
    has_index = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    is_timed = isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name
    frame.to_csv(path, index=has_index, index_label="time" if is_timed else None)
    return path


def _seconds(time: Time | None, name: str, timezone: str, default_s: float) -> float:
    zone = time_zone(timezone)
    if time is None:
        return default_s
    try:
        return parse_time(time.isoformat() if isinstance(time, date) else str(time), zone)
    except ValueError:
        raise InputError(
            f"{name}: {time!r} is not a time. Write it as 2026-03-01 or 2026-03-01T08:00."
        ) from None


def _several(value: str | Collection[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(map(str, value))


def _check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{name}: {value!r} is unknown. {suggest(str(value), choices)}")
