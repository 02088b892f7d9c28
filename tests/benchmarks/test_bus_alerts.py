"""Bus alerts at default settings on real feeds: fitted on earlier trips, scored on later ones."""

import pickle
import subprocess
import sys
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from kerbwatch.core.bundle import Bundle, write_bundle
from kerbwatch_exporters.fit.buses.network import fit_buses
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.history.tables import History
from tests.support import bus_trials
from tests.support.bus_trials import read_fixes, replay_apart, split_feed

FEEDS = ("buffalo-nfta", "durgapur-bustop")
PLANTED = {  # How, the alert, within how many seconds and metres, and the least share in percent.
    "15-minute standstills": (bus_trials.standstill, "bus_delay", 480, 300, 90),
    "crawls over 2 km": (bus_trials.crawl, "bus_delay", 3600, 2300, None),
    "600 m detours": (bus_trials.detour, "bus_off_route", 1800, 2000, 95),
}
MOST_PCT = {"bus_delay": 3, "bus_off_route": 3, "unusual_trip": 5, "anything": 10}


def opened(bundle, fixes):
    alerts = bus_trials.alerts_of(bundle, fixes)
    return [alert.finding for alert in alerts if alert.change == "opened"]


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("what", PLANTED)
def test_bus_incidents_are_found(data, feed, what, figure):
    plant, kind, within_s, within_m, least_pct = PLANTED[what]
    bundle, _, later = split_feed(data, feed)
    random = np.random.default_rng(0)
    cases = [plant(ride, random) for ride in bus_trials.full_rides(bus_trials.trips_of(later))]
    after_s = bus_trials.found_after_s(bundle, cases, kind, within_s, within_m)
    figure(f"{feed}: {what} found, %", 100 * len(after_s) / len(cases), at_least=least_pct)
    figure(f"{feed}: median minutes to find {len(cases)} {what}", float(np.median(after_s)) / 60)


@pytest.mark.parametrize("feed", FEEDS)
def test_bus_trips_left_untouched_are_quiet(data, feed, figure):
    bundle, _, later = split_feed(data, feed)
    raised = bus_trials.kinds_raised(bundle, later)
    figure(f"{feed}: untouched trips", len(raised))
    for kind, most_pct in MOST_PCT.items():
        share = np.mean([bool(kinds) if kind == "anything" else kind in kinds for kinds in raised])
        figure(f"{feed}: untouched trips with {kind}, %", 100 * share, at_most=most_pct)


def test_bus_trip_scores_separate_a_half_hour_standstill(data, figure):
    bundle, _, later = split_feed(data, "durgapur-bustop")
    rides, random = map(bus_trials.Ride, bus_trials.trips_of(later)), np.random.default_rng(0)
    trips = [t for r in rides for t in (r.trip, bus_trials.standstill(r, random, 30).fixes)]
    highest = np.zeros(len(trips))

    def note(scores):
        if scores.detector == "trip":
            number = int(scores.subjects[0])
            highest[number] = max(highest[number], scores.score[0])

    replay_apart(bundle, trips, note)
    auc = roc_auc_score(np.arange(len(trips)) % 2, highest)
    figure("durgapur-bustop: AUC of a trip's highest score", float(auc), at_least=0.9)


def test_bus_diversion_that_began_after_the_history(data, figure):
    bundle, _, later = split_feed(data, "durgapur-bustop", until="2019-08-01")
    raised = bus_trials.kinds_raised(bundle, later)
    strays = sum("bus_off_route" in kinds for kinds in raised)
    figure("durgapur-bustop fitted to July: trips off route", f"{strays} of {len(raised)}")
    assert 0 < strays < len(raised)


def test_bus_strays_in_washington_are_found(data, figure):
    fixes, gtfs = read_fixes(data, "washington-wmata"), data / "buses/washington-wmata/gtfs"
    bundle = fit_buses(History(fixes=fixes), "America/New_York", Workers(), gtfs).bundle
    found = {f.details["trip"] for f in opened(bundle, fixes) if f.kind == "bus_off_route"}
    strays = {"5516100", "13927100", "14234100"}
    figure("washington-wmata: stray trips found", len(found & strays), at_least=3)
    figure("washington-wmata: other trips off route", len(found - strays), at_most=0)


def test_bus_fleet_of_buffalo_replays_uncleaned(data, figure):
    began_s = time.process_time()
    bundle, earlier, later = split_feed(data, "buffalo-nfta", every_route=True)
    figure("all of buffalo-nfta: CPU s to fit two days", time.process_time() - began_s)
    for name, fixes in (("fitted days", earlier), ("third day", later)):
        began_s = time.process_time()
        kinds = Counter(finding.kind for finding in opened(bundle, fixes))
        cost_s = time.process_time() - began_s
        trips = len(bus_trials.trips_of(fixes[fixes["route"] != "0"]))
        each = ", ".join(f"{kind} {100 * n / trips:.1f}" for kind, n in kinds.most_common())
        label = f"all of buffalo-nfta, {name}: alerts per 100 of {trips} trips ({each})"
        figure(label, 100 * kinds.total() / trips, at_most=10)
    began_s = time.process_time()
    opened(Bundle(), later)
    ratio = cost_s / (time.process_time() - began_s)
    figure(f"a fix costs {1e6 * cost_s / len(later):.0f} CPU us; times that with no models", ratio)


MEMORY_PROBE = """
import pathlib, pickle, sys
import numpy, onnxruntime, psutil
from kerbwatch.core.bundle import read_bundle
from kerbwatch.pipeline.pipeline import Pipeline, Settings

folder = pathlib.Path(sys.argv[1])
fixes = pickle.loads((folder / "fixes").read_bytes())
before = psutil.Process().memory_info().rss
pipeline = Pipeline(read_bundle(folder / "models"), Settings())
pipeline.feed("buses", fixes)
state = pipeline.snapshot()
print((psutil.Process().memory_info().rss - before) / 1e6, sum("/vehicle/" in key for key in state))
"""


def test_bus_fleet_memory(data, figure, tmp_path):
    bundle, earlier, _ = split_feed(data, "buffalo-nfta", every_route=True)
    peak_s = pd.Timestamp("2020-07-31T16:30", tz="America/New_York").timestamp()
    fixes = list(History(fixes=earlier).between(peak_s - 7200, peak_s).readings())
    (tmp_path / "fixes").write_bytes(pickle.dumps(fixes))
    write_bundle(bundle, tmp_path / "models")
    used_mb, buses = subprocess.check_output([sys.executable, "-c", MEMORY_PROBE, tmp_path]).split()
    name = f"{int(buses)} buses, {len(bundle.networks)} networks: MB beyond onnxruntime's import"
    figure(name, float(used_mb))
