"""Cut from the tape what shows a count alert, or an alert about a whole gateway."""

import numpy as np

from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S, spell_duration
from kerbwatch.counts.detectors import DETECTORS
from kerbwatch_exporters.report.charts import Chart, numbers
from kerbwatch_exporters.report.clock import Clock
from kerbwatch_exporters.report.recording import EVERYONE
from kerbwatch_exporters.report.tape import Tape

MAX_INTERVALS = 600
_LEAD_INTERVALS = 96
_QUEUE_SERIES = {"station_kmh": "speed_kmh", "usual_kmh": "usual_kmh", "limit_kmh": "limit_kmh"}


def sensor_evidence(
    tape: Tape, clock: Clock, sensor: str, step_s: float, span_s: tuple[float, float]
) -> Chart:
    """Return a sensor's counts around an alert that lasted `span_s`, and each detector's view."""
    from_s, to_s = _window_s(step_s, span_s)
    tables = {name: tape.rows(name, sensor, from_s, to_s) for name in (*DETECTORS, "counts")}
    raw = tables["counts"]
    # A fitted sensor's counts were scored at its model's interval, whatever it sent.
    shown = raw if tables["combined"] is None else tables["combined"]
    if shown is None:
        return {}
    shown = shown[: 2 * MAX_INTERVALS]
    time_s = shown["time_s"]
    counts = _frame(clock, time_s, step_s, (from_s, to_s), span_s)
    counts["count"] = numbers(shown["count"])
    for name, columns in (
        ("percentile", ("low", "high")),
        ("regression", ("estimate",)),
        ("combined", ("expected",)),
        ("counts", ("occupancy_pct", "speed_kmh")),
    ):
        for column in columns:
            counts |= _series(column, tables[name], column, time_s, 1)
    counts["uncounted"] = raw is not None and bool(np.isnan(raw["count"]).all())
    for key, column in _QUEUE_SERIES.items():
        counts |= _series(key, tables["queue"], column, time_s, 1)

    evidence: Chart = {"counts": counts, "detectors": []}
    for name, detector in DETECTORS.items():
        rows = tables[name]
        if rows is None:
            continue
        lasts_s = step_s if detector.per_count else rows["span_s"]
        during = (rows["time_s"] + lasts_s > span_s[0]) & (rows["time_s"] < span_s[1])
        during = rows[during & np.isfinite(rows["score"])]
        if not len(during):
            continue
        top = during[(during["score"] - during["threshold"]).argmax()]
        fired = bool(top["score"] > top["threshold"])
        verdict: Chart = {"name": name, "question": detector.question, "fired": fired}
        verdict["top"] = numbers(top["score"], 2)
        verdict["threshold"] = numbers(top["threshold"], 2)
        if detector.per_count:
            verdict |= _series("score", rows, "score", time_s, 2)
        elif fired and name in ("distribution", "density"):  # These have a figure each.
            evidence[name] = _window_evidence(name, top, clock)
        evidence["detectors"].append(verdict)
    return evidence


def city_evidence(tape: Tape, clock: Clock, step_s: float, span_s: tuple[float, float]) -> Chart:
    """Return the sum of all sound sensors' counts, beside what was expected of them."""
    window_s = _window_s(step_s, span_s)
    rows = tape.rows("totals", EVERYONE, *window_s)
    if rows is None:
        return {}
    slots, places = np.unique(rows["time_s"] // step_s, return_inverse=True)
    totals = {name: numbers(np.bincount(places, rows[name]), 0) for name in ("count", "expected")}
    return {"totals": _frame(clock, slots * step_s, step_s, window_s, span_s) | totals}


def feed_evidence(tape: Tape, clock: Clock, step_s: float, span_s: tuple[float, float]) -> Chart:
    """Return how many readings there are from before, during and after a silence."""
    step_s = max(step_s, MINUTE_S)
    step_s *= np.ceil(max(span_s[1] - span_s[0], 1) / step_s / (MAX_INTERVALS / 3))
    window_s = _window_s(step_s, span_s)
    rows = tape.rows("arrivals", EVERYONE, *window_s)
    if rows is None:
        return {}
    slots = (rows["time_s"] // step_s).astype(int)
    silent_to = max(0, int(span_s[1] // step_s) - slots[0])
    readings = np.bincount(slots - slots[0], rows["readings"], silent_to)
    time_s = (slots[0] + np.arange(len(readings))) * step_s
    frame = _frame(clock, time_s, step_s, window_s, span_s)
    return {"arrivals": frame | {"count": numbers(readings, 0)}}


def _window_s(step_s: float, span_s: tuple[float, float]) -> tuple[float, float]:
    lead_s = min(_LEAD_INTERVALS * step_s, max(DAY_S, min(48 * step_s, 14 * DAY_S)))
    lead_s = min(max(lead_s, HOUR_S), MAX_INTERVALS / 3 * step_s)
    from_s = span_s[0] - lead_s
    return from_s, min(span_s[1] + lead_s / 2, from_s + MAX_INTERVALS * step_s)


def _frame(
    clock: Clock,
    time_s: np.ndarray,
    step_s: float,
    window_s: tuple[float, float],
    span_s: tuple[float, float],
) -> Chart:
    """A count is drawn at the middle of its interval. A silence at the end stays in view."""
    to_s = max(time_s[-1] + step_s, min(span_s[1], window_s[1]))
    return {
        "time": clock.series(time_s + step_s / 2),
        "step_s": float(step_s),
        "step": spell_duration(step_s),
        "range": [clock.wall_s(min(time_s[0], span_s[0])), clock.wall_s(to_s)],
        "cut": bool(window_s[1] < span_s[1]),
    }


def _series(
    key: str, rows: np.ndarray | None, column: str, time_s: np.ndarray, digits: int
) -> Chart:
    """Return a column's values at these times under a key, or nothing if it has none."""
    if rows is None:
        return {}
    rows = rows[np.minimum(np.searchsorted(rows["time_s"], time_s), len(rows) - 1)]
    values = np.where(rows["time_s"] == time_s, rows[column], np.nan)
    return {key: numbers(values, digits)} if np.isfinite(values).any() else {}


def _window_evidence(detector: str, row: np.ndarray, clock: Clock) -> Chart:
    when = f"{spell_duration(float(row['span_s']))} from {clock.short(float(row['time_s']))}"
    if detector == "density":
        return {"when": when, "plane": numbers(row["plane"])}
    shares = {name: numbers(100 * row[name]) for name in ("histogram", "usual_histogram")}
    return {"when": when, "edges": numbers(row["edges"], 2)} | shares
