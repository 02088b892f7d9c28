"""A report in the making: take readings, scores and alerts as they pass, then write the files."""

from math import inf
from pathlib import Path
from typing import Self

from kerbwatch.buses.routes import load_routes
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.times import MINUTE_S
from kerbwatch_exporters.history.tables import History
from kerbwatch_exporters.report.bus_evidence import bus_evidence
from kerbwatch_exporters.report.charts import Chart
from kerbwatch_exporters.report.clock import Clock
from kerbwatch_exporters.report.count_evidence import city_evidence, feed_evidence, sensor_evidence
from kerbwatch_exporters.report.episodes import Episode, EpisodeLog
from kerbwatch_exporters.report.geojson import geojson_parts
from kerbwatch_exporters.report.page import Heading, Page
from kerbwatch_exporters.report.recording import Recording
from kerbwatch_exporters.report.roads import RoadPictures
from kerbwatch_exporters.report.subjects import Subjects


class Report:
    """Use it as a context. Its memory doesn't grow with the readings, nor with the alerts.

    What came before `from_s` serves only as the lead-up to what came after.
    """

    def __init__(self, bundle: Bundle, clock: Clock | None = None, from_s: float = -inf) -> None:
        self._bundle, self._from_s = bundle, from_s
        self._clock = clock or Clock(bundle.zone)
        self._recording, self._episodes = Recording(), EpisodeLog(from_s)
        self._sites = History().sites
        self.take_scores = self._recording.take_scores
        self.take_event = self._episodes.take

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._recording.tape.close()
        self._episodes.close()

    def take_readings(self, history: History) -> None:
        self._recording.take_readings(history, self._from_s)
        if len(history.sites):
            self._sites = history.sites

    def write(self, heading: Heading, html: Path | None, geojson: Path | None = None) -> int:
        """Write either file or both, and return the number of alerts."""
        span_s = self._span_s()
        recording, episodes, clock = self._recording, self._episodes, self._clock
        subjects = Subjects(self._bundle, self._sites, recording, episodes, span_s or (0.0, 1.0))
        if geojson:
            with geojson.open("wb") as file:
                file.writelines(geojson_parts(subjects, episodes, clock))
        if html:
            routes = load_routes(self._bundle)
            roads = RoadPictures(self._bundle, recording.tape, clock)
            steps_s = [s.step_s for s in subjects.listed() if s.role == "sensor" and s.readings]
            longest_step_s = max(steps_s, default=5 * MINUTE_S)

            def evidence(episode: Episode, lasted_s: tuple[float, float]) -> Chart:
                subject, tape = subjects.of(episode), recording.tape
                if subject.role == "sensor":
                    own = sensor_evidence(tape, clock, subject.id, subject.step_s, lasted_s)
                    return own | roads.around(episode, lasted_s)
                if subject.role in ("bus", "route"):
                    return bus_evidence(recording, routes, clock, episode, lasted_s)
                whole = city_evidence if episode.kind == "citywide_change" else feed_evidence
                return whole(tape, clock, longest_step_s, lasted_s)

            page = Page(heading, clock, span_s, subjects, list(routes.values()), roads)
            html.write_bytes(page.render(episodes, evidence))
        return subjects.kinds.total()

    def _span_s(self) -> tuple[float, float] | None:
        """Return the time of the readings, or failing that of the alerts."""
        span_s = self._recording.period.span_s()
        if span_s is None:
            first_s, last_s = inf, -inf
            for episode in self._episodes:
                first_s = min(first_s, episode.started_s)
                last_s = max(last_s, episode.steps[-1].time_s)
            span_s = (first_s, last_s) if first_s <= last_s else None
        return span_s and (span_s[0], max(span_s[1], span_s[0] + MINUTE_S))
