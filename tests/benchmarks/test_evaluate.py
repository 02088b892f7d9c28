"""`evaluate` reproduces figures that independent prototypes reached on public labels."""

import json

import numpy as np
import pandas as pd
import pytest

from kerbwatch_exporters.evaluate.baselines import BASELINES, score_baselines
from kerbwatch_exporters.evaluate.metrics import auc
from kerbwatch_exporters.history.reader import ReadOptions, read_history
from tests.support.programs import kerbwatch

ZONE = "Australia/Melbourne"
TEST_PARTS = {"2019": "2019-07-05T00:00", "2022": "2022-10-11T07:00"}  # The last 30% of the rows.
MEASURES = ("auc", "f1_best", "f1_own")


def test_evaluate_reproduces_the_percentile_figures_on_vicroads(data, tmp_path, figure):
    folder = data / "counts/vicroads-anolt"
    counts = pd.read_csv(folder / "counts.csv.gz", dtype=str)
    parts = []
    for year, start in TEST_PARTS.items():
        history, models = tmp_path / f"{year}.csv", tmp_path / year
        counts[counts["time"].str.startswith(year)].to_csv(history, index=False)
        kerbwatch("fit", history, "--timezone", ZONE, "--until", start, "--out", models)
        labels = ("--labels", folder / "labels.csv.gz")
        done = kerbwatch(
            "evaluate", history, "--models", models, *labels, "--from", start, "--json"
        )
        parts.append(json.loads(done.stdout)["counts"])

    rows = pd.DataFrame(m | {"weight": p["subjects_averaged"]} for p in parts for m in p["methods"])
    means = {
        name: [float(np.average(of_one[m], weights=of_one["weight"])) for m in MEASURES]
        for name, of_one in rows[rows["kind"] != "alerts"].groupby("name", sort=False)
    }
    figure("evaluate, vicroads: series averaged", sum(p["subjects_averaged"] for p in parts))
    for name, values in means.items():
        shown = "AUC {:.3f}, F1 {:.3f} at the best threshold and {:.3f} at its own".format(*values)
        figure(f"evaluate, vicroads: {name}", shown)
    assert means["percentile"] == pytest.approx([0.975, 0.64, 0.49], abs=0.015)
    best_baseline = round(max(means[name][0] for name in BASELINES), 3)
    figure("evaluate, vicroads: AUC of combined", means["combined"][0], at_least=best_baseline)


def test_the_baselines_reproduce_their_figures_on_melbournes_events(data, figure):
    folder = data / "counts/melbourne-pedestrians"
    history = read_history([folder / "counts.csv.gz"], ReadOptions(timezone=ZONE))
    counts, from_s = history.counts, pd.Timestamp("2015-04-01", tz=ZONE).timestamp()
    scored = score_baselines(counts, list(counts["sensor"].unique()), from_s, ZONE)
    rows = pd.concat(part.assign(sensor=sensor) for sensor, part in scored).dropna()
    local = pd.to_datetime(rows["time_s"], unit="s", utc=True).dt.tz_convert(ZONE)
    wall = local.dt.tz_localize(None)

    event = np.zeros(len(rows), bool)
    events = pd.read_csv(folder / "events.csv", dtype=str).query("basis == 'paper'")
    for row in events.itertuples():
        event |= (
            (rows["sensor"] == row.sensor) & (wall >= row.start) & (wall < row.end)
        ).to_numpy()
    holiday = wall.dt.normalize().isin(pd.to_datetime(pd.read_csv(folder / "holidays.csv")["date"]))
    april = ((wall.dt.month == 4) & ~holiday).to_numpy()
    day_off = (holiday & (wall.dt.day_of_week < 5)).to_numpy()

    found = {}
    for name in BASELINES:
        among = (event | normal for normal in (april, day_off, april | day_off))
        found[name] = [auc(rows[name].to_numpy()[kept], event[kept]) for kept in among]
        shown = "AUC {:.3f} against April, {:.3f} against holidays, {:.3f} against both"
        figure(f"evaluate, Melbourne: {name}", shown.format(*found[name]))
    assert found["boxplot"] == pytest.approx([0.926, 0.877, 0.916], abs=0.005)
    assert found["k-sigma"] == pytest.approx([0.785, 0.662, 0.758], abs=0.005)
