"""The `trip` verdicts on the colours that the paper's authors published for Guiyang."""

import time

import numpy as np
import pandas as pd
import pytest

from kerbwatch.buses.detectors.trip_plane import CHECK_STEPS, Rules, strip_distance
from kerbwatch_exporters.fit.buses.detectors.trip import fit_past

PAPER = {  # Its rules, Table 4's false alarms, and Table 3's false alarm rates for n = 1, 2, 3.
    "R66": (Rules(long_steps=450, fence=2.0, radius=50), 1, (5.63, 5.00, 2.50)),
    "R50": (Rules(long_steps=500, fence=1.7, radius=50), 6, (8.19, 7.34, 4.80)),
    "R18": (Rules(long_steps=350, fence=0.9, radius=40), 9, (25.77, 23.71, 12.37)),
}


@pytest.fixture(scope="module")
def trips(data):
    folder, key = data / "buses/guiyang-colours", ["route", "split", "trip"]
    steps = pd.read_csv(folder / "colours.csv.gz").groupby(key)
    strips = {name: own[["r", "g", "b"]].to_numpy(np.uint8) for name, own in steps}
    table = pd.read_csv(folder / "trips.csv").merge(pd.read_csv(folder / "features.csv"), on=key)
    return table.assign(strip=[strips[name] for name in table[key].itertuples(index=False)])


def split(trips, route):
    own = trips[trips["route"] == route]
    exemplar = own["strip"][own["exemplar"] == 1].item()
    return list(own["strip"][own["split"] == "train"]), exemplar, own[own["split"] == "test"]


def most_in_a_row(past, strip):
    running, strikes, most = np.zeros(len(past.lengths)), 0, 0
    for end in range(CHECK_STEPS, len(strip), CHECK_STEPS):
        running += past.distances(strip[end - CHECK_STEPS : end], end - CHECK_STEPS)
        strikes = strikes + 1 if past.judge_under_way(strip[:end], running).anomalous else 0
        most = max(most, strikes)
    return most


def online(past, test):
    """Return the incidents found and the false alarm rate for each n, and the ms a check."""
    real = test["anomalous"].to_numpy(bool)
    at_end = np.array([past.judge(strip).anomalous for strip in test["strip"]])
    began_s = time.process_time()
    strikes = np.array([most_in_a_row(past, strip) for strip in test["strip"]])
    check_ms = 1000 * (time.process_time() - began_s) / ((test["steps"] - 1) // CHECK_STEPS).sum()
    flagged = [at_end | (strikes >= n) for n in (1, 2, 3)]
    return [(int(f[real].sum()), float(100 * f[~real].mean())) for f in flagged], float(check_ms)


@pytest.mark.parametrize("route", PAPER)
def test_bus_verdicts_are_the_papers_table_4(trips, route, figure):
    (train, exemplar, test), (rules, false_alarms, _) = split(trips, route), PAPER[route]
    own = trips[trips["route"] == route]
    errors = [abs(strip_distance(t.strip, exemplar) - t.dis) for t in own.itertuples()]
    figure(f"guiyang {route}: largest error in a distance", max(errors), at_most=1e-9)
    past = fit_past(train, exemplar, rules)
    verdicts = [past.judge(strip) for strip in test["strip"]]
    classes = np.array([v.anomaly_class if v.anomalous else "" for v in verdicts])
    real = test["anomalous"].to_numpy(bool)
    found = int((classes[real] == test["kind"][real]).sum())
    figure(f"guiyang {route}: incidents found, by class", found, at_least=int(real.sum()))
    false = int((classes[~real] != "").sum())
    figure(f"guiyang {route}: false alarms", false, at_least=false_alarms, at_most=false_alarms)


@pytest.mark.parametrize("route", PAPER)
def test_bus_checks_under_way_beat_the_papers_table_3(trips, route, figure):
    (train, exemplar, test), (rules, _, rates) = split(trips, route), PAPER[route]
    results, check_ms = online(fit_past(train, exemplar, rules), test)
    for n, (found, rate), limit in zip((1, 2, 3), results, rates, strict=True):
        name = f"guiyang {route}, paper's rules, n = {n}"
        figure(f"{name}: incidents found", found, at_least=int(test["anomalous"].sum()))
        figure(f"{name}: false alarms, %", rate, at_most=limit)
    figure(f"guiyang {route}: CPU ms a check", check_ms, at_most=5)


@pytest.mark.parametrize("route", PAPER)
def test_bus_checks_with_rules_chosen_by_fit(trips, route, figure):
    train, exemplar, test = split(trips, route)
    for whose, given in (("the paper's", exemplar), ("own", None)):
        past = fit_past(train, given)
        rules, name = past.plane.rules, f"guiyang {route}, own rules, {whose} exemplar"
        figure(
            f"{name}: N_C, delta, r", f"{rules.long_steps:g}, {rules.fence:.2f}, {rules.radius:g}"
        )
        results, _ = online(past, test)
        figure(f"{name}: found (false alarms)", "; ".join(f"{f} ({r:.1f}%)" for f, r in results))
        assert all(found >= test["anomalous"].sum() - 1 and rate < 10 for found, rate in results)
