"""Count scores and alerts against labels: two inspectors' in Victoria, and Melbourne's events."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import precision_recall_curve, roc_auc_score

from kerbwatch.core.times import HOUR_S
from tests.support.count_trials import (
    MELBOURNE,
    MONTH_S,
    ScoreTable,
    at,
    fit,
    real_counts,
    replay,
)

STEP_S = 900
SCORED = "percentile", "difference", "regression", "combined", "cusum"
GROUPS = {  # The first reading, the start of the last 30%, and the end.
    2019: ("2019-01-01", "2019-07-05T00:00", "2020-01-01"),
    2022: ("2022-01-01", "2022-10-11T07:00", "2023-01-01"),
}


@pytest.fixture(scope="module")
def victoria(data):
    """For each group: its labelled scores by detector, and its episodes."""
    folder = data / "counts/vicroads-anolt"
    history = real_counts(folder, MELBOURNE)
    labels = pd.read_csv(folder / "labels.csv.gz")
    time = pd.to_datetime(labels["time"]).dt.tz_localize(MELBOURNE, "NaT", "NaT")
    labels["time_s"] = (time - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    labels["flags"] = labels["inspector_1"] + labels["inspector_2"]
    results = {}
    for year, bounds in GROUPS.items():
        first_s, split_s, last_s = (at(text, MELBOURNE) for text in bounds)
        bundle = fit(history.between(first_s, split_s), MELBOURNE)
        scores = ScoreTable(*SCORED)
        tested = history.between(split_s, last_s)
        episodes = replay(tested, bundle, scores)
        tables = {
            name: scores[name]
            .merge(labels[["sensor", "time_s", "flags"]], how="left")
            .fillna({"flags": 0})
            for name in SCORED
        }
        assert len(tables["combined"]) == len(tested)
        results[year] = tables, episodes
    return results


def accuracy(table):
    """Return the means over the series of AUC, the best F1, and F1 at the detector's threshold."""
    figures = []
    for _, series in table.groupby("sensor"):
        odd, flagged = series["flags"] == 2, series["score"] > series["threshold"]
        precision, recall, _ = precision_recall_curve(odd, series["score"])
        best = np.max(2 * precision * recall / np.maximum(precision + recall, 1e-12))
        own = 2 * (odd & flagged).sum() / (odd.sum() + flagged.sum())
        figures.append((roc_auc_score(odd, series["score"]), best, own))
    return np.mean(figures, 0).tolist()


@pytest.mark.parametrize(
    ("detector", "targets"),
    [
        ("combined", (0.98, 0.72, 0.66)),
        ("cusum", (None, None, None)),
        ("percentile", (0.97, None, None)),
        ("difference", (None, None, None)),
        ("regression", (None, None, None)),
    ],
)
def test_count_scores_agree_with_both_inspectors(victoria, figure, detector, targets):
    table = pd.concat([tables[detector] for tables, _ in victoria.values()])
    names = "AUC", "F1 at the best threshold", "F1 at its own threshold"
    for name, value, target in zip(names, accuracy(table), targets, strict=True):
        figure(f"vicroads-anolt, {detector}: {name}", value, at_least=target)


@pytest.mark.parametrize("year", [2022, 2019])
def test_count_alerts_cover_long_incidents_and_seldom_cry_wolf(victoria, figure, year):
    """The targets are the 2022 group's. No choice was made on the 2019 group's last 30%."""
    tables, episodes = victoria[year]
    table = tables["combined"]
    times_s = np.unique(table["time_s"])

    def during(time_s, some, until="ended_s"):
        covered = np.zeros(len(time_s), bool)
        for episode in some:
            covered |= (time_s >= episode.finding.started_s) & (time_s < getattr(episode, until))
        return covered

    citywide = [episode for episode in episodes if episode.kind == "citywide_change"]
    caught, by_own, untouched, alerts, under = [], [], 0, 0, 0
    for sensor, series in table.groupby("sensor"):
        time_s, flags = series["time_s"].to_numpy(), series["flags"].to_numpy()
        own = [episode for episode in episodes if episode.subject == sensor]
        alerted = during(time_s, own + citywide)
        runs = np.flatnonzero(np.diff(flags == 2, prepend=False, append=False)).reshape(-1, 2)
        runs = [slice(a, b) for a, b in runs if (b - a) * STEP_S >= 2 * HOUR_S]
        caught += [alerted[run].any() for run in runs]
        by_own += [during(time_s[run], own).any() for run in runs]
        untouched += sum(not flags[during(time_s, [episode])].any() for episode in own)
        alerts += len(own)
        under += during(time_s, own, "resolved_s").sum()
    months = len(table) * STEP_S / MONTH_S
    city = during(times_s, citywide, "resolved_s").mean()
    for name, value, target in (
        (f"share of {len(caught)} runs of 2 h alerted", np.mean(caught), {"at_least": 0.92}),
        ("share alerted on their own sensor", np.mean(by_own), {}),
        ("alerts per sensor-month", alerts / months, {"at_most": 4}),
        ("those that touch no flag", untouched / months, {"at_most": 0.25}),
        ("sensors' time under an alert", under / len(table), {"at_most": 0.04}),
        ("the city's time under an alert", city, {"at_most": 0.06}),
    ):
        figure(f"vicroads-anolt {year}: {name}", value, **(target if year == 2022 else {}))


def test_count_regression_tells_local_events_from_holidays(data, figure):
    folder = data / "counts/melbourne-pedestrians"
    history = real_counts(folder, MELBOURNE)
    april_s = at("2015-04-01", MELBOURNE)
    bundle = fit(history.between(at("2015-01-01", MELBOURNE), april_s), MELBOURNE)
    scores = ScoreTable("regression")
    replay(history.between(april_s), bundle, scores)
    table = scores["regression"]

    basis = pd.Series("", table.index)
    for event in pd.read_csv(folder / "events.csv", dtype=str).itertuples():
        span_s = at(event.start, MELBOURNE), at(event.end, MELBOURNE)
        inside = table["time_s"].between(*span_s, inclusive="left")
        basis[inside & (table["sensor"] == event.sensor)] = event.basis
    local = pd.to_datetime(table["time_s"], unit="s", utc=True).dt.tz_convert(MELBOURNE).dt
    # The paper counts New Year's Eve among the holidays.
    dates = [*pd.read_csv(folder / "holidays.csv")["date"], "2015-12-31"]
    holiday = local.strftime("%Y-%m-%d").isin(dates)
    april = (local.month == 4) & ~holiday
    holiday &= local.day_of_week < 5
    for name, normal, target in (
        ("April and holidays", april | holiday, 0.92),
        ("holidays", holiday, 0.87),
        ("April", april, None),
    ):
        cases = (basis == "paper") | (normal & (basis == ""))
        auc = roc_auc_score(basis[cases] == "paper", table["score"][cases])
        figure(f"Melbourne, regression: AUC against {name}", auc, at_least=target)
