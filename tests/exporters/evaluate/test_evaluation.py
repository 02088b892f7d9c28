"""`kerbwatch evaluate` on a closure and a stuck bus: its figures, and what it leaves out."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.metrics import roc_auc_score

from kerbwatch.cli import cli
from kerbwatch.core.times import DAY_S, HOUR_S, format_utc
from kerbwatch_exporters.history.writer import write_history
from tests.support.programs import kerbwatch
from tests.support.scenario import LIVE_S

pytestmark = pytest.mark.slow

CLOSURE = "sensor,start,end\nloop-2,2026-02-02 09:00,2026-02-02 12:00\n"
STUCK_TRIP = "7-8-4"


@pytest.fixture(scope="module")
def live(scenario):
    return scenario.history.between(LIVE_S)


@pytest.fixture(scope="module")
def folder(scenario, live, tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluate")
    write_history(scenario.history, folder / "all")
    write_history(live, folder / "live")
    return folder


@pytest.fixture
def run(scenario, folder, tmp_path):
    def run(labels, *flags, files="live/counts.csv", status=0):
        (tmp_path / "labels.csv").write_text(labels)
        paths = [folder / files, "--models", scenario.models, "--labels", tmp_path / "labels.csv"]
        done = CliRunner().invoke(cli, ["evaluate", *map(str, paths), "--json", *flags])
        assert done.exit_code == status, done.output
        return done.stderr if status else json.loads(done.stdout)

    return run


def methods(part):
    return {method["name"]: method for method in part["methods"]}


def notes(result):
    return "\n".join(result["notes"])


def test_the_table_has_every_method_in_80_columns(scenario, folder, tmp_path):
    (tmp_path / "labels.csv").write_text(CLOSURE)
    labels = "--labels", tmp_path / "labels.csv"
    done = kerbwatch("evaluate", folder / "all/counts.csv", "--models", scenario.models, *labels)
    rows = {line[:14].strip() for line in done.stdout.splitlines()}
    assert {"alerts", "combined", "percentile", "difference", "regression", "distribution"} <= rows
    assert {"density", "k-sigma", "boxplot", "one-class SVM", "LOF"} <= rows
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert "From 2026-02-02 00:00" in done.stdout
    assert "Left out the time that the bundle was fitted on" in done.stdout


def test_the_figures_are_those_of_replay(run, scenario, folder, tmp_path):
    result = run(CLOSURE + "loop-2,2026-02-03 14:00,2026-02-03 15:00\n")
    counts = result["counts"]
    assert (counts["cases"], counts["anomalous_cases"], counts["events"]) == (192, 16, 2)

    scores = "--scores", tmp_path / "scores.csv"
    done = kerbwatch("replay", folder / "live/counts.csv", "--models", scenario.models, *scores)
    rows = pd.read_csv(scores[1]).query("subject == 'loop-2' and detector == 'percentile'")
    anomalous = rows["time"].str.match("2026-02-02T(09|10|11)|2026-02-03T14")
    expected = roc_auc_score(anomalous, rows["score"])
    assert methods(counts)["percentile"]["auc"] == pytest.approx(expected)

    events = map(json.loads, done.stdout.splitlines())
    opened = next(event for event in events if event["subject"] == "loop-2")
    delay_s = pd.Timestamp(opened["time"]).timestamp() - (LIVE_S + 9 * HOUR_S)
    alerts = methods(counts)["alerts"]
    assert (alerts["events_caught"], alerts["median_delay_s"]) == (1, delay_s)


def test_flags_give_the_figures_of_the_same_event(run):
    times = (format_utc(LIVE_S + 9 * HOUR_S + 900 * n) for n in range(12))
    flags = "sensor,time\n" + "".join(f"loop-2,{time}\n" for time in times)
    assert run(flags)["counts"] == run(CLOSURE)["counts"]


def test_an_alert_that_no_label_explains_is_false(run):
    elsewhere = CLOSURE.replace("loop-2", "loop-1")
    skipping = run(elsewhere)
    assert "5 sensors (loop-2, " in notes(skipping)
    assert skipping["counts"]["subjects"] == 1
    alerts = methods(run(elsewhere, "--unlabelled", "normal")["counts"])["alerts"]
    assert alerts["events_caught"] == 0
    assert alerts["false_alerts"] == alerts["alerts"] >= 1


def test_an_event_for_every_sensor_must_be_caught_at_each(run):
    counts = run(CLOSURE.replace("loop-2", "*"))["counts"]
    assert (counts["events"], methods(counts)["alerts"]["events_caught"]) == (6, 1)


def test_labels_that_list_normal_readings_leave_out_the_unlisted(run):
    rows = (f"loop-2,{format_utc(LIVE_S + 900 * n)},{int(36 <= n < 48)}\n" for n in range(96))
    result = run("sensor,time,anomaly\n" + "".join(rows))
    assert result["counts"]["cases"] == 96
    assert "Left out 96 counts with no label" in notes(result)


def test_labels_that_cannot_be_used_are_accounted_for(run):
    strays = "loop-9,2026-02-02 09:00,2026-02-02 12:00\nloop-2,2025-02-02 09:00,2025-02-02 12:00\n"
    said = notes(run(CLOSURE + strays))
    assert "1 label of 'loop-9'" in said
    assert "1 anomaly label from outside the period" in said
    assert "Left out the baselines" in said
    assert "'loop-9'" in run("sensor,start,end\n" + strays, status=2)


def test_an_event_while_the_sensor_was_silent_still_counts(run, live, tmp_path):
    counts = live.counts
    lost = (counts["sensor"] == "loop-3") & (counts["time_s"] >= LIVE_S + DAY_S)
    write_history(replace(live, counts=counts[~lost]), tmp_path)
    result = run("sensor,date\nloop-3,2026-02-03", files=tmp_path / "counts.csv")
    caught = {name: m["events_caught"] for name, m in methods(result["counts"]).items()}
    assert (caught["alerts"], caught["combined"]) == (1, 0)


def test_figures_from_the_fitted_period_come_with_a_warning(run):
    assert "may flatter" in notes(run(CLOSURE, "--from", "2026-02-01", files="all/counts.csv"))
    assert "may flatter" not in notes(run(CLOSURE))


def test_a_bus_is_labelled_by_its_trip_or_by_its_vehicle_and_time(run, live):
    trip = live.fixes.query("trip == @STUCK_TRIP")
    vehicle, middle_s = trip["vehicle"].iloc[0], trip["time_s"].median()
    times = f"{format_utc(middle_s - 600)},{format_utc(middle_s + 600)}"
    for labels in (
        f"trip\n{STUCK_TRIP}",
        f"trip,date\n{STUCK_TRIP},2026-02-02",
        f"vehicle,start,end\n{vehicle},{times}",
        f"vehicle,time\n{vehicle},{format_utc(middle_s)}",
    ):
        buses = run(labels, files="live/fixes.csv")["buses"]
        assert (buses["cases"], buses["anomalous_cases"], buses["events"]) == (8, 1, 1)
        found = methods(buses)
        assert found["delay"]["auc"] == found["trip"]["auc"] == 1
        assert (found["alerts"]["events_caught"], found["alerts"]["false_alerts"]) == (1, 0)


def test_a_trip_id_that_recurs_needs_a_date(run, live, tmp_path):
    fixes = live.fixes
    twice = pd.concat([fixes, fixes.assign(time_s=fixes["time_s"] + DAY_S)])
    write_history(replace(live, fixes=twice), tmp_path)
    files = tmp_path / "fixes.csv"
    assert "Add a `date` column" in run(f"trip\n{STUCK_TRIP}", files=files, status=2)
    buses = run(f"trip,date\n{STUCK_TRIP},2026-02-03", files=files)["buses"]
    assert (buses["events"], methods(buses)["alerts"]["false_alerts"]) == (1, 1)
