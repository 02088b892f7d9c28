"""Word a drop or a surge, and grade it."""

from typing import Any, NamedTuple

from kerbwatch.alerts.episodes import Severity
from kerbwatch.core.readings import Count
from kerbwatch.core.times import HOUR_S, spell_duration
from kerbwatch.counts.health import LOCKED_PCT
from kerbwatch.counts.verdicts.anomaly import Anomaly
from kerbwatch.counts.verdicts.rules import RULES
from kerbwatch.counts.verdicts.sensors import SensorAlerts, figure

_GRADES: tuple[Severity, ...] = ("minor", "major", "critical")
_BUSY_PER_H = 100
_HARDLY_ANY = 0.25  # Of the expected count.
_DETECTORS = {rule.name: list(rule.detectors) for rule in RULES}


class Peers(NamedTuple):
    reporting: int
    normal: int
    missing: int  # At other gateways.


class Facts(NamedTuple):
    reading: Count
    step_s: int
    expected: float
    recent_ratio: float  # Of the smoothed count to the smoothed expectation.
    usual_occupancy_pct: float  # NaN if unknown, as is the speed.
    usual_speed_kmh: float
    peers: Peers
    peers_estimate: float  # NaN if there is none.
    city_event: str | None
    recent: dict[str, Any]
    scores: dict[str, float]


def announce_flow(alerts: SensorAlerts, anomaly: Anomaly, facts: Facts) -> None:
    reading, peers = facts.reading, facts.peers
    details: dict[str, Any] = {
        "interval_s": facts.step_s,
        "rule": anomaly.rule,
        "detectors": _DETECTORS[anomaly.rule],
        "recent": facts.recent,
    }
    summary = (
        f"{figure(reading.count)} counted in {spell_duration(facts.step_s)} where about "
        f"{figure(facts.expected)} were expected"
    )
    if facts.step_s < 300:
        summary += f", and {facts.recent_ratio:.0%} of normal over the last 10 min"
    if peers.reporting:
        summary += f"; {peers.normal} of {peers.reporting} peers are normal"
    sentences = [f"{summary}."]
    if anomaly.rule == "below_peers" and facts.peers_estimate > reading.count:
        sentences.append(f"Its peers' counts imply about {figure(facts.peers_estimate)}.")
    if facts.city_event:
        sentences.append("Today's change across the city does not explain that.")
        details["event"] = facts.city_event
    if anomaly.side > 0:
        sentences.append("Look for an event nearby, or for traffic diverted from another road.")
    else:
        road, sentence = _road_state(facts)
        sentences.append(sentence)
        if road:
            details["road"] = road
    if anomaly.erratic:
        sentences.append("This keeps happening here, so the detector may be failing.")
    if peers.missing:
        sentences.append(
            f"Judged without {peers.missing} peers at other gateways, whose counts are missing."
        )
        details["peers_missing"] = peers.missing

    ratio = facts.recent_ratio
    gap_per_h = facts.expected * abs(ratio - 1) * HOUR_S / facts.step_s
    if gap_per_h >= _BUSY_PER_H and not 0.5 < ratio < 2:
        stopped = ratio < 0.1 and gap_per_h >= 5 * _BUSY_PER_H
        anomaly.grade = max(anomaly.grade, 2 if stopped else 1)
    alerts.report(
        reading.sensor,
        "flow_surge" if anomaly.side > 0 else "flow_drop",
        _GRADES[anomaly.grade],
        anomaly.started_s,
        reading.time_s + facts.step_s,
        " ".join(sentences),
        observed=reading.count,
        expected=facts.expected,
        scores=facts.scores,
        details=details,
    )


def _road_state(facts: Facts) -> tuple[str | None, str]:
    """Tell a queue from a road that is starved of traffic, where occupancy or speed is sent."""
    occupancy, usual_occupancy = facts.reading.occupancy_pct, facts.usual_occupancy_pct
    speed, usual_speed = facts.reading.speed_kmh, facts.usual_speed_kmh
    signs = []
    queue = None
    if speed is not None and facts.reading.count > 0:
        known = usual_speed > 0
        queue = speed < (0.6 * usual_speed if known else 15)
        signs.append(f"speed is {speed:.0f} km/h" + (f" (usually {usual_speed:.0f})" * known))
    if occupancy is not None:
        known = usual_occupancy > 0
        # With fewer vehicles, even the usual occupancy means that each stays much longer.
        slow = occupancy > (max(usual_occupancy, 5) if known else 20)
        queue = slow or bool(queue)
        signs.insert(
            0, f"occupancy is {occupancy:.0f}%" + (f" (usually {usual_occupancy:.0f}%)" * known)
        )
    if queue is None:
        return None, "Look for a closure or a blockage."
    shown = " and ".join(signs).capitalize()
    if not facts.reading.count and (occupancy or 0) >= LOCKED_PCT:
        return "queue", f"{shown}: a vehicle is standing on the loop, or it is locked on."
    if queue:
        return "queue", f"{shown}, so this is a queue: look for a blockage downstream."
    if not facts.reading.count and facts.recent_ratio < _HARDLY_ANY:
        return "empty", f"{shown}, so the road is empty: look for a closure upstream."
    road = "empty" if facts.reading.count < _HARDLY_ANY * facts.expected else "flowing"
    return road, f"{shown}, so nothing holds traffic up here: look for a blockage upstream."
