"""What `refit` costs a gateway and its link, and a workstation with 20 and with 200 gateways."""

import os
import subprocess
import sys
import time

import pytest

from kerbwatch_exporters.demo.simulate import simulate_buses, simulate_loops
from tests.support import crowd
from tests.support.brokers import PoorLink
from tests.support.programs import KERBWATCH
from tests.support.refit import Engineer, fill_store
from tests.support.waiting import wait_until

GATEWAYS_A_PROCESS = 50


def run_measured(arguments):
    """Return the command's output, its CPU seconds and its peak memory in MB."""
    with subprocess.Popen([*KERBWATCH, *arguments], stdout=subprocess.PIPE, text=True) as process:
        said = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    return said, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


@pytest.mark.parametrize("kind", ["count", "fix"])
def test_what_a_gateway_sends(mosquitto_site, stack, figure, kind):
    if kind == "count":
        history = simulate_loops(sensors=20, days=90, with_occupancy_and_speed=True)
    else:
        history = simulate_buses(days=21, trips_per_day=60)
    engineer = Engineer(mosquitto_site)
    link = stack.enter_context(PoorLink(mosquitto_site.upstream.port))
    daemon = engineer.daemon(upstream={"url": f"mqtt://127.0.0.1:{link.port}"})
    fill_store(daemon.state_dir, history)
    daemon.start()
    before_mb = daemon.memory_mb()
    assert f"Collected {len(history):,} readings" in engineer.refit("--dry-run", status=1)
    both_ways = link.bytes_up + link.bytes_down
    figure(f"bytes of MQTT, both ways, for each {kind}", both_ways / len(history), at_most=10)
    grown_mb = daemon.memory_mb("VmHWM") - before_mb
    figure(f"the daemon's growth while sending {len(history):,}, MB", grown_mb, at_most=10)


@pytest.mark.parametrize("gateways", [20, 200])
def test_a_town_gets_its_first_models(mosquitto_site, figure, gateways):
    site, engineer = mosquitto_site, Engineer(mosquitto_site)
    daemons = [engineer.daemon(gateway=f"pole-{n}") for n in range(gateways)]
    for seed, daemon in enumerate(daemons):
        fill_store(daemon.state_dir, simulate_loops(sensors=4, days=21, interval_s=3600, seed=seed))
    for first in range(0, gateways, GATEWAYS_A_PROCESS):
        configs = [daemon.config for daemon in daemons[first : first + GATEWAYS_A_PROCESS]]
        process = subprocess.Popen([sys.executable, "-P", crowd.__file__, *configs])
        site.stack.enter_context(process)
        site.stack.callback(process.kill)

    def reporting():
        return {report["gateway"] for report in site.room.payloads("/release/outcome")}

    wait_until(lambda: len(reporting()) == gateways, 600)
    started_s = time.monotonic()
    said, cpu_s, memory_mb = run_measured(engineer.arguments(to=("--group", "all")))
    applied = sum(line.split()[1:2] == ["applied"] for line in said.splitlines())
    figure(f"{gateways} gateways: applied", applied, at_least=gateways)
    figure(f"{gateways} gateways: seconds", round(time.monotonic() - started_s))
    figure(f"{gateways} gateways: CPU seconds", round(cpu_s))
    figure(f"{gateways} gateways: peak memory, MB", round(memory_mb), at_most=500)
