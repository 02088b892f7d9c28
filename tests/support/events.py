"""Make up alert events as gateways send them."""

from datetime import UTC

from hypothesis import strategies as st

from kerbwatch.alerts.episodes import Episodes, Finding
from kerbwatch.alerts.events import cloud_event
from kerbwatch.buses.plane import Plane
from kerbwatch.core.times import format_utc, parse_time

NOON_S = 1772366400.0  # 2026-03-01T12:00Z.
TOWN = Plane(-36.85, 174.76)
ALERTS = st.lists(
    st.fixed_dictionaries(
        {
            "east_m": st.none() | st.integers(0, 3000),
            "north_m": st.integers(0, 1500),
            "kind": st.sampled_from(["flow_drop", "bus_delay", "sensor_fault", "service_gap"]),
            "at_s": st.integers(0, 20).map(lambda n: NOON_S + 900 * n),
            "minutes": st.none() | st.integers(2, 90),
            "route": st.sampled_from("12"),
        }
    ),
    max_size=14,
)


def episode(
    subject,
    east_m=0,
    north_m=0,
    *,
    kind="flow_drop",
    severity="major",
    at_s=NOON_S,
    minutes=None,
    ending="normal",
    gateway="north",
    summary=None,
    observed=2.0,
    expected=200.0,
    **details,
):
    """Return an `opened`, and after so many `minutes` a `resolved`. No `east_m` means no place."""
    lat, lon = (None, None) if east_m is None else TOWN.lat_lon(complex(east_m, north_m))
    finding = Finding(
        subject=subject,
        concern=kind,
        kind=kind,
        severity=severity,
        started_s=at_s - 300,
        summary=summary or f"Something is wrong at {subject}.",
        lat=lat,
        lon=lon,
        observed=observed,
        expected=expected,
        details=details,
    )
    episodes = Episodes(gateway)
    episodes.report(finding, at_s)
    if minutes is not None:
        over_s = at_s + 60 * minutes
        episodes.resolve(subject, kind, over_s, "It is over.", ending=ending, observed=expected)
    return [cloud_event(alert, gateway) for alert in episodes.drain()]


def updated(event, after_s=60, **data):
    """Return an `updated` that follows an event."""
    time = format_utc(parse_time(event["time"], UTC) + after_s)
    changes = {"id": f"{event['id'][:8]}{after_s:08x}", "type": "kerbwatch.alert.updated"}
    return event | changes | {"time": time, "data": event["data"] | data}
