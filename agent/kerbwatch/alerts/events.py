"""Write an alert as a CloudEvent, in the form that `alert.schema.json` describes."""

from typing import Any

import msgspec

from kerbwatch.alerts.episodes import Alert
from kerbwatch.core.times import format_utc

CONTENT_TYPE = "application/cloudevents+json; charset=utf-8"
SHORT_SUMMARY_BYTES = 160
_ESSENTIAL_DATA = (
    *("episode", "kind", "severity", "started", "ended", "ending", "opened"),
    *("lat", "lon", "observed", "expected", "summary"),
)


def cloud_event(alert: Alert, gateway: str) -> dict[str, Any]:
    finding = alert.finding
    data = {
        "episode": alert.episode,
        "kind": finding.kind,
        "severity": finding.severity,
        "started": format_utc(finding.started_s),
        "ended": None if alert.ended_s is None else format_utc(alert.ended_s),
        "lat": _rounded(finding.lat, 6),
        "lon": _rounded(finding.lon, 6),
        "observed": _rounded(finding.observed, 1),
        "expected": _rounded(finding.expected, 1),
        "scores": {
            name: rounded
            for name, score in finding.scores.items()
            if (rounded := _rounded(score, 2)) is not None
        },
        "summary": finding.summary,
    }
    if alert.ending is not None:
        data["ending"] = alert.ending
    return {
        "specversion": "1.0",
        "id": alert.id,
        "source": f"kerbwatch/{gateway}",
        "type": f"kerbwatch.alert.{alert.change}",
        "subject": finding.subject,
        "time": format_utc(alert.time_s),
        "datacontenttype": "application/json",
        "data": data | {key: value for key, value in finding.details.items() if key not in data},
    }


def encode_event(alert: Alert, gateway: str) -> bytes:
    return msgspec.json.encode(cloud_event(alert, gateway))


def shorten_event(event: bytes) -> bytes:
    """Return an event with the same id and only the members that a reader can't do without."""
    whole = msgspec.json.decode(event)
    data = {key: whole["data"][key] for key in _ESSENTIAL_DATA if key in whole["data"]}
    summary = data["summary"].encode()[:SHORT_SUMMARY_BYTES].decode(errors="ignore")
    data |= {"scores": {}, "summary": summary, "shortened": True}
    return msgspec.json.encode(whole | {"data": data})


def _rounded(value: float | None, digits: int) -> float | None:
    if value is None or not abs(value) < float("inf"):
        return None
    value = round(float(value), digits)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
