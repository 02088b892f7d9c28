"""The desk on the pipeline's own events: its plot, and its marks as `tune` reads them."""

import shutil

import pytest
from click.testing import CliRunner

from kerbwatch.alerts.events import cloud_event
from kerbwatch.cli import cli
from kerbwatch.core.bundle import read_bundle
from kerbwatch.core.times import HOUR_S
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.history.writer import write_history
from tests.support.scenario import LIVE_S, alerts_of


def test_a_closures_plot_has_its_lead_up_and_the_counts_that_were_sent(desk, scenario):
    desk.hear(*(cloud_event(alert, "north") for alert in scenario.alerts))
    (closure,) = desk.get("/api/search", q="closure loop-2")
    (alert,) = desk.get(f"/api/incidents/{closure['id']}")["alerts"]
    sent = scenario.history.counts.query("sensor == 'loop-2'").set_index("time_s")["count"]
    assert all(seen == sent[end_s - 900] for end_s, seen, _ in alert["points"])
    lead_up = [
        seen / usual for end_s, seen, usual in alert["points"] if end_s <= LIVE_S + 9 * HOUR_S
    ]
    assert len(lead_up) >= 8 and min(lead_up) > 0.7
    assert closure["outcome"] == "back to normal"


@pytest.mark.slow
def test_tune_drops_an_alert_marked_false_but_never_a_shut_road(desk, scenario, tmp_path):
    history = simulate.simulate_loops(days=29).between(LIVE_S)
    for sensor, hour, share in ("loop-1", 8, 0.72), ("loop-1", 16, 0.4), ("loop-6", 12, 0.0):
        from_s = LIVE_S + hour * HOUR_S
        history = simulate.plant_closure(history, sensor, from_s, from_s + 2 * HOUR_S, share)
    models = shutil.copytree(scenario.models, tmp_path / "models")

    def raised():
        return alerts_of(list(history.readings()), read_bundle(models))

    desk.hear(*(cloud_event(alert, "north") for alert in raised()))
    real, shut, slight = desk.get("/api/search")
    for incident, mark in (real, "real"), (shut, "false"), (slight, "false"):
        desk.act(incident, "mark", mark=mark)
    (tmp_path / "labels.csv").write_bytes(desk.get("/api/labels/sensors.csv"))
    flags = [f"--models={models}", f"--labels={tmp_path / 'labels.csv'}"]
    counts = str(write_history(history, tmp_path / "counts")[0])
    done = CliRunner().invoke(cli, ["tune", counts, *flags])
    said = " ".join(done.stdout.split())
    assert "false alerts from 1 to 0" in said and "loop-6 is left as it is" in said
    opened = [alert.finding for alert in raised() if alert.change == "opened"]
    assert [(f.subject, (f.started_s - LIVE_S) // HOUR_S) for f in opened] == [
        ("loop-6", 12),
        ("loop-1", 16),
    ]

    done = CliRunner().invoke(cli, ["tune", counts, *flags, "--sensor=loop-3"])
    assert done.exit_code == 2 and "none names a sensor to tune" in done.stderr
