"""What a report of a month of 150 sensors costs: bytes, CPU time and peak memory."""

from contextlib import closing
from dataclasses import replace
from math import inf

import numpy as np
import pytest

from kerbwatch.alerts.episodes import Episodes, Finding
from kerbwatch.core.bundle import write_bundle
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.store.files import FILE_NAME, open_database
from kerbwatch.store.store import Store
from kerbwatch_exporters.demo.simulate import simulate_loops
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from kerbwatch_exporters.history.writer import write_history
from tests.support.costs import cost
from tests.support.reports import alerts_in
from tests.support.scenario import LIVE_S

SENSORS = 150


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """Two months of quarter-hour counts, and the folder of models fitted before them."""
    history = simulate_loops(sensors=SENSORS, days=28 + 62, with_occupancy_and_speed=True)
    models = tmp_path_factory.mktemp("city") / "models"
    past = history.between(until_s=LIVE_S)
    write_bundle(fit_models(past, FitOptions(timezone="UTC")).bundle, models)
    return history.between(LIVE_S), models


def with_closures(history, share):
    """Close each sensor's road for that share of its hours."""
    counts = history.counts
    closed = (np.random.default_rng(0).random(len(counts) // 4) < share).repeat(4)
    return replace(history, counts=counts.assign(count=(counts["count"] / 10**closed).round()))


@pytest.mark.parametrize("closed_share", [0.004, 0.08])
def test_a_month_of_150_sensors_is_small_and_adds_little_to_a_replay(
    city, tmp_path, figure, closed_share
):
    month = with_closures(city[0].between(until_s=LIVE_S + 31 * DAY_S), closed_share)
    page, alerts = tmp_path / "report.html", tmp_path / "alerts.jsonl"
    replay = "replay", *write_history(month, tmp_path), "--models", city[1], "--alerts", alerts
    alone, reported = cost(*replay), cost(*replay, "--report", page)
    raised = alerts.read_text().count("kerbwatch.alert.opened")
    charted = sum(bool(evidence) for _, evidence in alerts_in(page).values())
    assert charted >= min(raised, 1000) > 100
    name = f"report of {raised} alerts, {charted} with charts"
    figure(f"{name}: MB", page.stat().st_size / 1e6, at_most=15)
    figure(f"{name}: CPU over replay's {alone[0]:.1f} s", reported[0] / alone[0], at_most=3)
    figure(f"{name}: peak MB above replay's {alone[1]:.0f}", reported[1] - alone[1], at_most=150)


def write_store(folder, history, alerts):
    folder.mkdir()
    rng, episodes = np.random.default_rng(0), Episodes("north")
    with closing(open_database(folder / FILE_NAME)) as db:
        store = Store(db)
        store.begin()
        store.readings.add("sensors/#", history.readings(), -inf)
        for at_s in np.linspace(LIVE_S, history.counts["time_s"].max(), alerts).tolist():
            sensor = f"loop-{rng.integers(SENSORS) + 1}"
            words = {"kind": "flow_drop", "severity": "minor", "summary": "Planted. " * 20}
            episodes.report(Finding(subject=sensor, concern="", started_s=at_s, **words), at_s)
            episodes.resolve(
                sensor, "", at_s + rng.uniform(0, 4) * HOUR_S, "It is over.", ending="normal"
            )
            for alert in episodes.drain():
                store.add_alert(alert, "north", ())
        store.commit()
    return folder


def test_a_stores_report_needs_no_more_memory_for_more_readings_and_alerts(city, tmp_path, figure):
    peaks_mb, page = [], tmp_path / "report.html"
    for days, alerts in ((14, 5000), (62, 100_000)):
        history = city[0].between(until_s=LIVE_S + days * DAY_S)
        folder = write_store(tmp_path / str(days), history, alerts)
        cpu_s, peak_mb, _ = cost(
            *("report", "--state-dir", folder, "--models", city[1]),
            *("--out", page, "--geojson", tmp_path / "all.geojson"),
        )
        name = f"report of a store of {days} days and {alerts} alerts"
        figure(
            f"{name} ({cpu_s:.0f} CPU s, {peak_mb:.0f} MB at peak): MB",
            page.stat().st_size / 1e6,
            at_most=15,
        )
        peaks_mb.append(peak_mb)
    figure(
        "report of a store: peak memory, large over small", peaks_mb[1] / peaks_mb[0], at_most=1.2
    )
