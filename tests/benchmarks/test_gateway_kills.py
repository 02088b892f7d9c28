"""A daemon is killed a thousand times at random moments, while readings and releases come."""

import os
import random
import time
from collections import Counter
from dataclasses import replace

import numpy as np

from kerbwatch.core.bundle import read_bundle, write_bundle
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.releases.keys import write_key_pair
from tests.support.forked import MAIN, Forked
from tests.support.scenario import LIVE_S, Scenario, alerts_of, message

KILLS = 1000
KILLS_A_PUSH = 20
DAYS = 20


def lengthened(scenario):
    """Return the scenario, followed by days of counts that each have a closure."""
    loops = simulate.simulate_loops(days=30 + DAYS + 1)
    for day in range(2, 2 + DAYS):
        from_s = LIVE_S + day * DAY_S + (7 + day % 9) * HOUR_S
        loops = simulate.plant_closure(loops, f"loop-{day % 6 + 1}", from_s, from_s + 2 * HOUR_S)
    readings = [*scenario.readings, *loops.between(LIVE_S + 2 * DAY_S).readings()]
    alerts = alerts_of(readings, read_bundle(scenario.models), grace_s=3600)
    return Scenario(scenario.models, loops, readings, list(map(message, readings)), alerts)


def test_a_thousand_kills(mosquitto_site, scenario, figure):
    site, folder, chance = mosquitto_site, mosquitto_site.folder, random.Random(16)
    scenario, bundle = lengthened(scenario), read_bundle(scenario.models)
    key, public_key = write_key_pair(folder / "keys", "release")
    daemon = site.daemon(remote={"public_key_file": public_key, "trial_s": 2}, **scenario.settings)
    daemon.configure(store={"commit_every_s": 0.02})
    daemon.start(), daemon.stop()

    def push(number):
        """Send other files with the same models, so that the alerts stay the same."""
        write_bundle(
            replace(bundle, arrays=bundle.arrays | {"edition": {"number": np.array([number % 3])}}),
            folder / "models",
        )
        (folder / "pushed.yaml").write_text(f"status_every_s: {300 + number}\n")
        release = "--models", folder / "models", "--config", folder / "pushed.yaml"
        address = "--broker", site.upstream.url, "--key", key, "--gateway", "north", "--wait", "0"
        Forked(MAIN, ["push", *address, *release], os.devnull, os.devnull).wait()

    cuts = np.linspace(0, len(scenario.messages), KILLS + 1).astype(int)
    for kill in range(KILLS):
        if kill % KILLS_A_PUSH == 0:
            push(kill // KILLS_A_PUSH)
        daemon.launch()
        # A third die as they start. The rest die at work, a few late enough to pass a trial.
        if chance.random() < 2 / 3:
            daemon.wait_for(local_connected=True)
        site.sensors.publish(scenario.messages[cuts[kill] : cuts[kill + 1]])
        time.sleep(chance.uniform(0, chance.choice([0.01, 0.05, 0.05, 0.2, 0.2, 1.5])))
        assert daemon.process.poll() is None, daemon.log()
        daemon.kill()

    daemon.start()
    scenario.check_nothing_lost(site, daemon)
    status = daemon.wait_for(release_on_trial=False)
    ended = {e["data"]["episode"]: e["type"].endswith("resolved") for e in site.room.alerts()}
    reports = site.room.payloads("/release/outcome")
    stages = Counter({o["release"]: o["stage"] for r in reports for o in r["outcomes"]}.values())
    figure("kills", KILLS, at_least=1000)
    figure("kills: readings, each stored once", status["readings_stored"])
    figure("kills: alert events, each heard upstream", len(scenario.ids), at_least=40)
    figure("kills: episodes left open", list(ended.values()).count(False), at_most=0)
    figure("kills: stores damaged", status["stores_damaged"], at_most=0)
    figure("kills: releases applied", stages["applied"], at_least=1)
    figure("kills: releases rolled back for the deaths", stages["rolled back"], at_least=1)
