"""Raise and resolve `sensor_fault` for what the health rules find."""

from math import isnan

from kerbwatch.core.readings import Count
from kerbwatch.core.times import spell_duration
from kerbwatch.counts.health import Fault, Health
from kerbwatch.counts.verdicts.sensors import SensorAlerts, figure

_SUMMARIES: dict[Fault, str] = {
    "impossible": "It reported {values}, which is impossible. Check the detector and its firmware.",
    "chattering": "It counted {count} in {span}, far more than can pass here. It is probably "
    "chattering: check the detector's sensitivity and wiring.",
    "stuck_at_zero": "It has counted nothing for {lasted}, when there is usually traffic. Unless "
    "the road is closed, the detector is dead: send a technician.",
    "stuck": "It has reported about {count} in every interval for {lasted}. It is stuck: restart "
    "the detector or send a technician.",
    "locked_on": "It has been fully occupied for {lasted}. Unless a vehicle is parked on it, it "
    "is locked on: send a technician.",
    "stuck_occupancy": "Its occupancy has been exactly {occupancy}% for {lasted}. It is stuck: "
    "restart the detector or send a technician.",
    "flow_without_occupancy": "It has counted traffic with no occupancy for {lasted}. Check "
    "whether the detector is set to pulse mode.",
}


def report_health(alerts: SensorAlerts, reading: Count, span_s: float, health: Health) -> None:
    """Bring the episode into line, after a reading before or after which there was a fault."""
    end_s = reading.time_s + span_s
    if health.fault is None:
        summary = "Its readings are plausible again."
        alerts.end_fault(reading.sensor, end_s, summary, health.seen_s)
    elif health.seen_s == end_s:
        values = [] if isnan(reading.count) else [f"a count of {figure(reading.count)}"]
        if reading.occupancy_pct is not None:
            values.append(f"{reading.occupancy_pct:g}% occupancy")
        if reading.speed_kmh is not None:
            values.append(f"{reading.speed_kmh:g} km/h")
        summary = _SUMMARIES[health.fault].format(
            values=" and ".join(values),
            count=figure(reading.count),
            occupancy=reading.occupancy_pct,
            span=spell_duration(span_s),
            lasted=spell_duration(end_s - health.since_s),
        )
        alerts.report(
            reading.sensor,
            "sensor_fault",
            "minor",
            health.since_s,
            end_s,
            summary,
            observed=None if isnan(reading.count) else reading.count,
            details={"fault": health.fault},
        )
