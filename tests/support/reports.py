"""Write reports without the command line, make up alerts for them, and read their packed data."""

import base64
import gzip
import json
import re

from kerbwatch.alerts.episodes import Episodes, Finding
from kerbwatch.alerts.events import encode_event
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.replay.feed import replay_alerts
from kerbwatch_exporters.report.page import Heading
from kerbwatch_exporters.report.report import Report


def write_report(path, history, bundle, events=(), title="Replay"):
    """Replay a history into a page, with GeoJSON beside it. `events` come after its own alerts."""
    with Report(bundle) as report:
        report.take_readings(history)
        for alert in replay_alerts(history, Pipeline(bundle, Settings(), report.take_scores)):
            report.take_event(encode_event(alert, "north"))
        for event in events:
            report.take_event(event)
        heading = Heading(title, "Simulated loops and buses, with planted trouble.")
        report.write(heading, path, path.with_suffix(".geojson"))
    return path


def made_up(subject, kind, from_s, until_s=None, severity="minor", summary="Made up.", **fields):
    """Return the events of one episode, whose ending is no all-clear."""
    episodes = Episodes("north")
    fields |= {"kind": kind, "severity": severity, "started_s": from_s, "summary": summary}
    episodes.report(Finding(subject=subject, concern=kind, **fields), from_s + 60)
    if until_s:
        episodes.resolve(subject, kind, until_s, "It is over.", ending="data_lost")
    return [encode_event(alert, "north") for alert in episodes.drain()]


def alerts_in(path):
    """Return the kind and the evidence, or None, of each alert on a page, by episode."""
    pattern = r'<details class="alert (\w+)" id="alert-(\w+)" data-packed="([^"]*)"'
    return {
        episode: (kind, json.loads(gzip.decompress(base64.b64decode(packed))) if packed else None)
        for kind, episode, packed in re.findall(pattern, path.read_text(encoding="utf-8"))
    }


def evidence_in(path, kind):
    return next(evidence for found, evidence in alerts_in(path).values() if found == kind)


def features_in(path, feature):
    features = json.loads(path.with_suffix(".geojson").read_bytes())["features"]
    return [found for found in features if found["properties"]["feature"] == feature]
