"""List the sensors, buses and gateway that a report is about, with the health of each."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
import pandas as pd

from kerbwatch.buses.verdicts.gps_faults import Fault
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.times import HOUR_S
from kerbwatch.counts.model import read_models
from kerbwatch_exporters.history.tables import SITE_COLUMNS
from kerbwatch_exporters.report.episodes import Episode
from kerbwatch_exporters.report.recording import Recording

Role = Literal["sensor", "bus", "route", "gateway"]
HEALTHS = ("faulty", "no readings", "had a fault", "gaps", "no model", "healthy")  # Worst first.
CELLS = 60
WHOLE_SHARE = 0.9
_GATEWAY_KINDS = ("feed_silent", "citywide_change")
_BUS_KINDS = ("bus_delay", "bus_off_route", "unusual_trip")
_GPS_FAULTS = {name for part in get_args(Fault) for name in get_args(part)}


@dataclass
class Subject:
    role: Role
    id: str
    name: str | None = None
    lat: float | None = None
    lon: float | None = None
    fitted: bool = False
    step_s: float = HOUR_S
    readings: int = 0
    share: float | None = None  # Of the counts that it should have sent.
    last_s: float | None = None
    alerts: int = 0
    faults: int = 0
    faulty: bool = False  # At the end.
    # The report's time in equal parts: how well each is covered, and whether a fault touches it.
    cover: np.ndarray = field(default_factory=lambda: np.zeros(CELLS, np.float32))
    faulted: np.ndarray = field(default_factory=lambda: np.zeros(CELLS, bool))

    @property
    def health(self) -> str:
        gaps = self.share is not None and self.share < WHOLE_SHARE
        unfitted = self.role == "sensor" and not self.fitted
        faulty = self.faulty and self.readings > 0  # "No readings" says more.
        signs = (faulty, not self.readings, self.faults > 0, gaps, unfitted, True)
        return HEALTHS[signs.index(True)]


class Subjects:
    def __init__(
        self,
        bundle: Bundle,
        sites: pd.DataFrame,
        recording: Recording,
        episodes: Iterable[Episode],
        span_s: tuple[float, float],
    ) -> None:
        self._all: dict[tuple[Role, str], Subject] = {}
        self._edges_s = np.linspace(*span_s, CELLS + 1)
        self.kinds: Counter[str] = Counter()
        self.still_open = 0
        sensors = read_models(bundle)[0].sensors
        for s in sensors:
            if not s.foreign:
                self._all["sensor", s.id] = Subject(
                    "sensor", s.id, s.name, s.lat, s.lon, fitted=True, step_s=s.step_s
                )
        if count_span_s := recording.count_period.span_s():
            for sensor in sorted(recording.sensors.keys() - {s.id for s in sensors if s.foreign}):
                self._hear_sensor(self._get("sensor", sensor), recording, count_span_s)
        for vehicle in recording.vehicles:
            self._hear_bus(self._get("bus", vehicle), recording)
        for sensor, name, lat, lon in sites[list(SITE_COLUMNS)].to_numpy(object, na_value=None):
            if subject := self._all.get(("sensor", sensor)):
                subject.name = name or subject.name
                if lat is not None and lon is not None:
                    subject.lat, subject.lon = lat, lon
        for episode in episodes:
            self._count(episode)

    def listed(self) -> list[Subject]:
        return list(self._all.values())

    def of(self, episode: Episode) -> Subject:
        name = episode.subject
        if episode.kind in _GATEWAY_KINDS:
            return self._get("gateway", name)
        if episode.kind == "service_gap":
            return self._get("route", name)
        only_bus = ("bus", name) in self._all and ("sensor", name) not in self._all
        gps = episode.kind == "sensor_fault" and (
            only_bus or episode.data.get("fault") in _GPS_FAULTS
        )
        return self._get("bus" if gps or episode.kind in _BUS_KINDS else "sensor", name)

    def place_of(self, episode: Episode) -> tuple[float | None, float | None]:
        lat, lon, subject = episode.data["lat"], episode.data["lon"], self.of(episode)
        return (subject.lat, subject.lon) if lat is None or lon is None else (lat, lon)

    def _get(self, role: Role, name: str) -> Subject:
        return self._all.get((role, name)) or self._all.setdefault(
            (role, name), Subject(role, name)
        )

    def _hear_sensor(
        self, subject: Subject, recording: Recording, span_s: tuple[float, float]
    ) -> None:
        subject.readings = recording.sensors[subject.id]
        rows = recording.tape.rows("counts", subject.id, *span_s)
        if rows is None:
            subject.share = 0.0
            return
        time_s, lasts_s = rows["time_s"], rows["interval_s"].astype(float)
        stated = lasts_s > 0
        if not subject.fitted and (stated.any() or len(rows) > 1):
            subject.step_s = float(np.median(lasts_s[stated] if stated.any() else np.diff(time_s)))
        usual_s = subject.step_s if len(rows) < 2 else np.median(np.diff(time_s))
        lasts_s = np.minimum(np.where(stated, lasts_s, usual_s), np.diff(time_s, append=np.inf))
        covered_s = np.column_stack([lasts_s.cumsum() - lasts_s, lasts_s.cumsum()]).ravel()
        knots_s = np.column_stack([time_s, time_s + lasts_s]).ravel()
        subject.cover = np.diff(np.interp(self._edges_s, knots_s, covered_s))
        subject.cover /= np.diff(self._edges_s)
        subject.share = min(1.0, float(lasts_s.sum()) / max(span_s[1] - span_s[0], 1.0))
        subject.last_s = float(knots_s[-1])

    def _hear_bus(self, subject: Subject, recording: Recording) -> None:
        subject.readings = recording.vehicles[subject.id]
        rows = recording.tape.rows("fixes", subject.id, self._edges_s[0], self._edges_s[-1])
        if rows is not None:
            subject.cover = np.histogram(rows["time_s"], self._edges_s)[0].clip(0, 1)
            subject.last_s = float(rows["time_s"][-1])

    def _count(self, episode: Episode) -> None:
        subject = self.of(episode)
        subject.alerts += 1
        self.kinds[episode.kind] += 1
        self.still_open += episode.ended_s is None
        if episode.kind == "sensor_fault":
            subject.faults += 1
            subject.faulty |= episode.ended_s is None
            until_s = episode.until_s(self._edges_s[-1])
            subject.faulted |= (self._edges_s[1:] > episode.started_s) & (
                self._edges_s[:-1] < until_s
            )
