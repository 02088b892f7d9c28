"""Write sensors and alerts as one layer of GeoJSON points, with flat properties for a GIS."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import msgspec

from kerbwatch.core.times import format_utc
from kerbwatch_exporters.report.clock import Clock
from kerbwatch_exporters.report.episodes import Episode
from kerbwatch_exporters.report.subjects import Subject, Subjects


def geojson_parts(subjects: Subjects, episodes: Iterable[Episode], clock: Clock) -> Iterator[bytes]:
    """Yield a FeatureCollection, a feature a line. What has no place has a null geometry."""
    features = chain(
        (_sensor(subject) for subject in subjects.listed() if subject.role == "sensor"),
        (_alert(episode, subjects, clock) for episode in episodes),
    )
    yield b'{"type":"FeatureCollection","features":['
    for number, feature in enumerate(features):
        yield (b",\n" if number else b"\n") + msgspec.json.encode(feature)
    yield b"\n]}\n"


def _sensor(subject: Subject) -> dict[str, Any]:
    properties = {
        "feature": "sensor",
        "subject": subject.id,
        "name": subject.name,
        "health": subject.health,
        "readings": subject.readings,
        "alerts": subject.alerts,
    }
    return _feature(subject.lat, subject.lon, properties)


def _alert(episode: Episode, subjects: Subjects, clock: Clock) -> dict[str, Any]:
    properties = {
        "feature": "alert",
        "subject": episode.subject,
        "name": subjects.of(episode).name,
        "episode": episode.id,
        "gateway": episode.gateway,
        "kind": episode.kind,
        "severity": episode.severity,
        "started": format_utc(episode.started_s),
        "started_local": clock.iso(episode.started_s),
        "raised": format_utc(episode.raised_s),
        "ended": None if episode.ended_s is None else format_utc(episode.ended_s),
        "route": episode.data.get("route"),
        "summary": episode.summary,
        "outcome": None if episode.ended_s is None else episode.steps[-1].summary,
    }
    return _feature(*subjects.place_of(episode), properties)


def _feature(lat: float | None, lon: float | None, properties: dict[str, Any]) -> dict[str, Any]:
    point = None if lat is None or lon is None else {"type": "Point", "coordinates": [lon, lat]}
    return {"type": "Feature", "geometry": point, "properties": properties}
