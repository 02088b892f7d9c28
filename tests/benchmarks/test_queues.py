"""Queues on a simulated motorway and on real ones, beside California #7 on the same readings."""

import time
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from kerbwatch.core.bundle import write_bundle
from kerbwatch.core.times import DAY_S, HOUR_S, MINUTE_S
from kerbwatch_exporters.demo.road import plant_queue, simulate_road
from kerbwatch_exporters.demo.simulate import simulate_buses
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from kerbwatch_exporters.history.options import ReadOptions
from kerbwatch_exporters.history.reader import read_history
from kerbwatch_exporters.history.tables import History, combine
from tests.support import motorway
from tests.support.california import california_7
from tests.support.count_trials import at, changed, fit, real_counts, replay
from tests.support.scenario import message

FIRST_DAY, FITTED_DAYS = date(2026, 3, 2), 10
SCORED_SEEDS = range(2000, 2010)  # Settings are chosen on seeds under 2000.
PORTLAND = "America/Los_Angeles"


def simulated(folder, first_day, seeds, blocks):
    """Return the history of consecutive days, as read from files, and their blocks."""
    days = [motorway.day(first_day + timedelta(n), seed, blocks) for n, seed in enumerate(seeds)]
    readings, stops = (pd.concat(tables, ignore_index=True) for tables in zip(*days, strict=True))
    paths = folder / f"{seeds[0]}.parquet", folder / "sites.csv"
    readings.to_parquet(paths[0])
    motorway.sites().to_csv(paths[1], index=False)
    return read_history(paths, ReadOptions(timezone="UTC")), stops


def test_blocked_lanes_on_a_simulated_motorway(tmp_path, figure):
    pytest.importorskip(
        "sumo", reason="SUMO comes with the `bench` extra, which make bench installs"
    )
    past, _ = simulated(tmp_path, FIRST_DAY, range(FITTED_DAYS), blocks=0)
    future, blocks = simulated(tmp_path, FIRST_DAY + timedelta(FITTED_DAYS), SCORED_SEEDS, blocks=4)
    episodes, alarms = replay(future, fit(past)), california_7(future)

    def during(block, alerts, after_s=0):
        start_s, end_s = block.start.timestamp(), block.end.timestamp()
        return [alert for alert in alerts if start_s < alert.opened_s <= end_s + after_s]

    def measure(alerts, finds):
        """An alert finds a block while it lasts, and is put down to it for half an hour more."""
        delays_min, caused = [], []
        for block in blocks.itertuples():
            caused.append(len(during(block, alerts, 30 * MINUTE_S)))
            if found := [alert.opened_s for alert in during(block, alerts) if finds(alert, block)]:
                delays_min.append((min(found) - block.start.timestamp()) / MINUTE_S)
        others = 5 * (len(alerts) - sum(caused)) / len(SCORED_SEEDS)
        return (
            len(delays_min),
            np.median(delays_min),
            sum(caused) / np.count_nonzero(caused),
            others,
        )

    def is_near(position_m, block):
        return abs(position_m - block.position_m) <= 1000

    ours = measure(
        episodes,
        lambda e, block: e.kind == "queue" and is_near(e.finding.details["position_m"], block),
    )
    theirs = measure(alarms, lambda alarm, block: is_near(alarm.position_m, block))
    figure("Motorway: blocks", len(blocks), at_least=20)
    names = (
        "blocks found",
        "median delay, min",
        "alerts per block with any",
        "other alerts in 5 days",
    )
    targets = {"at_least": theirs[0]}, {"at_most": 4}, {"at_most": 1.3}, {"at_most": 1}
    for name, own, baseline, target in zip(names, ours, theirs, targets, strict=True):
        figure(f"Motorway, {name}: kerbwatch", own, **target)
        figure(f"Motorway, {name}: California #7", baseline)
    figure(
        "Motorway: city-wide alerts", sum(e.kind == "citywide_change" for e in episodes), at_most=0
    )
    named = [
        lanes <= set(block.lanes)
        for block in blocks.itertuples()
        for episode in during(block, episodes)
        if (
            lanes := {n for event in episode.events for n in event.finding.details.get("lanes", ())}
        )
    ]
    figure("Motorway: queues that name a blocked lane", len(named))
    figure("Motorway: of those, named rightly", sum(named))


def test_incidents_on_portlands_i205(data, figure):
    folder, split_s = data / "counts/portland-i205", at("2011-10-08", PORTLAND)
    history = real_counts(folder, PORTLAND)
    future = history.between(split_s)
    episodes = replay(future, fit(history.between(until_s=split_s), PORTLAND))
    stations = pd.read_csv(folder / "sensors.csv", dtype={"sensor": str, "station": str})
    ordered = stations.drop_duplicates("station").sort_values(["road", "position_m"])
    events = pd.read_csv(folder / "events.csv", dtype={"stations": str})
    events = events[events["start"] >= "2011-10-08"]
    station_days = future.counts["time_s"].nunique() * 20 / DAY_S * len(ordered)

    def matches(event, road, position_m, opened_s):
        """It is within 15 min of the logged time, and at or next to a logged station."""
        own = ordered[ordered["road"] == road]
        logged = np.flatnonzero(own["station"].isin(event.stations.split()))
        near = (np.abs(logged - np.searchsorted(own["position_m"], position_m)) <= 1).any()
        start_s, end_s = at(event.start, PORTLAND), at(event.end, PORTLAND)
        return near and start_s - 15 * MINUTE_S <= opened_s <= end_s + 15 * MINUTE_S

    def measure(alerts):
        hits = np.array([[matches(e, *alert) for e in events.itertuples()] for alert in alerts])
        return int(hits.any(0)[events["kind"] == "visible"].sum()), int((~hits.any(1)).sum())

    queues = [e for e in episodes if e.kind == "queue"]
    found, unmatched = measure(
        [(e.finding.details["road"], e.finding.details["position_m"], e.opened_s) for e in queues]
    )
    # The set comes in fragments, each of whose ends is a silent feed.
    rest = sum(e.kind not in ("queue", "feed_silent") for e in episodes)
    their_found, their_unmatched = measure(california_7(future))
    figure("Portland, of 4 visible incidents: kerbwatch", found, at_least=3)
    figure("Portland, of 4 visible incidents: California #7", their_found)
    name = "Portland, other alerts per station-day"
    figure(f"{name}: kerbwatch", (unmatched + rest) / station_days, at_most=0.25)
    figure(f"{name}: kerbwatch's queues alone", unmatched / station_days)
    figure(f"{name}: California #7", their_unmatched / station_days)


def test_a_lone_sensor(figure):
    """California #7 needs two stations, so it has no part in this."""
    history = replace(simulate_road(stations=1, days=22), sites=History().sites)
    monday_s = at("2026-01-26")
    bundle, day = fit(history.between(until_s=monday_s)), history.between(monday_s)
    hour = monday_s + 12 * HOUR_S, monday_s + 13 * HOUR_S
    for name, readings in {
        "a crawl": {"times": 0.9, "speed_kmh": 15, "occupancy_pct": 45},
        "a standstill": {"count": 0, "speed_kmh": np.nan, "occupancy_pct": 100},
        "half the flow at 8 km/h": {"times": 0.5, "speed_kmh": 8, "occupancy_pct": 60},
    }.items():
        episodes = replay(changed(day, None, *hour, **readings), bundle)
        opened_s = min((e.opened_s for e in episodes if e.kind == "queue"), default=np.inf)
        figure(f"Lone sensor, {name}: minutes to queue", (opened_s - hour[0]) / MINUTE_S, at_most=5)
        figure(f"Lone sensor, {name}: further alerts", len(episodes) - 1, at_most=0)
    episodes = replay(changed(day, None, *hour, times=0.8), bundle)
    figure(
        "Lone sensor, a free-flowing dip: queues",
        sum(e.kind == "queue" for e in episodes),
        at_most=0,
    )


@pytest.mark.parametrize("interval_s", [20, 30])
def test_a_gateway_on_a_motorway(mosquitto_site, gateway_install, tmp_path, interval_s, figure):
    """200 lanes, and a bus route's models so that onnxruntime is loaded."""
    monday_s, name = at("2026-01-12"), f"200 lanes every {interval_s} s"
    history = simulate_road(stations=50, lanes=4, days=7.5, interval_s=interval_s)
    past = combine([history.between(monday_s - 5 * DAY_S, monday_s), simulate_buses()])
    bundle = fit_models(past, FitOptions(timezone="UTC")).bundle
    write_bundle(bundle, tmp_path / "models")
    live = history.between(monday_s + 6 * HOUR_S, monday_s + 11 * HOUR_S)
    live = plant_queue(live, 12_200, monday_s + 10 * HOUR_S, monday_s + 10.5 * HOUR_S)

    site = mosquitto_site
    daemon = site.daemon(command=gateway_install, models=tmp_path / "models")
    daemon.start()
    site.sensors.publish(map(message, live.readings()))
    status = daemon.wait_for(readings_stored=len(live), detector_errors=0, timeout_s=600)
    figure(f"{name}: peak resident MB", daemon.memory_mb("VmHWM"), at_most=110)
    figure(f"{name}: alert events", status["alerts_raised"], at_least=1)

    def cpu_s(models):
        started_s = time.process_time()
        replay(live, models)
        return time.process_time() - started_s

    arrays = {
        file: {key: array for key, array in own.items() if not key.startswith("queue_")}
        for file, own in bundle.arrays.items()
    }
    others_s = cpu_s(replace(bundle, arrays=arrays))
    figure(
        f"{name}: CPU time with `queue` over that without", cpu_s(bundle) / others_s, at_most=1.5
    )
