"""Speed, memory and wear of the daemon, on an install without the `fit` extra.

Remote push and metrics are on, and each daemon has taken a release and been scraped.
"""

import os
import subprocess
import sys
import time
from urllib.request import urlopen

import numpy as np
import psutil
import pytest

from kerbwatch.core.bundle import Bundle, read_bundle, write_bundle
from kerbwatch.core.readings import Count, Fix
from kerbwatch.core.times import DAY_S, HOUR_S, parse_time, time_zone
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from kerbwatch_exporters.fit.work import Workers
from kerbwatch_exporters.history.reader import ReadOptions, read_history
from kerbwatch_exporters.history.tables import combine
from kerbwatch_exporters.releases.keys import write_key_pair
from tests.support.ports import free_port
from tests.support.programs import kerbwatch, need_program
from tests.support.scenario import FOLDERS, LIVE_S, message

BACKLOG = 100_000
ROUNDS = 3
RELOADS = 20
BARE_SUBSCRIBER = """
import sys, time
import paho.mqtt.client as paho
port, wanted, seen = int(sys.argv[1]), int(sys.argv[2]), 0
client = paho.Client(paho.CallbackAPIVersion.VERSION2, "bare", clean_session=False)
def on_message(*_):
    global seen
    seen += 1
    if seen == wanted:
        client.disconnect()
client.on_message = on_message
client.on_subscribe = lambda *_: wanted or client.disconnect()
started, started_cpu = time.monotonic(), time.process_time()
client.connect("127.0.0.1", port)
client.subscribe("sensors/#", 1)
client.loop_forever()
print(time.monotonic() - started, time.process_time() - started_cpu)
"""


@pytest.fixture
def started(mosquitto_site, gateway_install):
    """`started(**keys)` returns a running daemon. `options` are those of its process."""
    site = mosquitto_site
    key, public_key = write_key_pair(site.folder / "keys", "release")
    (pushed := site.folder / "pushed.yaml").write_text("status_every_s: 299\n")

    def start(options=None, **keys):
        port, remote = free_port(), {"public_key_file": public_key}
        daemon = site.daemon(command=gateway_install, remote=remote, metrics={"port": port}, **keys)
        daemon.start(**options or {})
        daemon.start_mb = daemon.memory_mb()
        to = "--broker", site.upstream.url, "--gateway", daemon.settings["gateway"]
        kerbwatch("push", *to, "--key", key, "--config", pushed)
        with urlopen(f"http://127.0.0.1:{port}/metrics") as page:
            assert b"kerbwatch_source_blind" in page.read()
        return daemon

    return start


def fitted(history, timezone, folder):
    options = FitOptions(timezone=timezone)
    write_bundle(fit_models(history, options, Workers(2)).bundle, folder / "models")
    return folder / "models"


@pytest.fixture(scope="module")
def vicroads(data, tmp_path_factory):
    """The 2022 group's models, with a bus route's so that onnxruntime is loaded, and its counts."""
    zone = time_zone("Australia/Melbourne")
    path = data / "counts/vicroads-anolt/counts.csv.gz"
    history = read_history([path], ReadOptions(timezone=zone.key))
    start_s, split_s = (parse_time(t, zone) for t in ("2022-05-01", "2022-10-11T07:00"))
    past = combine([history.between(start_s, split_s), simulate.simulate_buses(timezone=zone.key)])
    live = history.between(split_s, split_s + 14 * DAY_S).readings()
    models = fitted(past, zone.key, tmp_path_factory.mktemp("vicroads"))
    return models, [message(count) for count in live][:BACKLOG]


def routes(**options):
    return [simulate.simulate_buses(route=str(n), seed=n, **options) for n in range(10)]


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Models of 500 loops and 10 routes, and the loops' next 30 days."""
    loops = simulate.simulate_loops(sensors=500, days=58)
    past = combine([loops.between(until_s=LIVE_S), *routes(days=8)])
    return fitted(past, "UTC", tmp_path_factory.mktemp("large")), loops.between(LIVE_S)


def rush_hour(loops):
    """Return the loops' first morning, with over 200 buses under way in its last hour."""
    buses = combine(routes(days=1, trips_per_day=600, start="2026-02-02"))
    return list(combine([loops, buses]).between(until_s=LIVE_S + 7.5 * HOUR_S).readings())


def publish_in_lists(site, readings):
    for start in range(0, len(readings), 500):
        part = readings[start : start + 500]
        for kind in (Count, Fix):
            if payloads := [message(r)[1] for r in part if isinstance(r, kind)]:
                site.sensors.publish([(f"{FOLDERS[kind]}/all", payloads)])


def publish_paced(site, messages, per_s):
    """Return when each was sent."""
    started_s, sent_s = time.monotonic(), []
    for number, (topic, payload) in enumerate(messages):
        time.sleep(max(0, started_s + number / per_s - time.monotonic()))
        sent_s.append(time.monotonic())
        site.sensors.publish_nowait(topic, payload)
    return sent_s


def cpu_s(daemon):
    return sum(psutil.Process(daemon.process.pid).cpu_times()[:2])


def core_share_pct(daemon, work):
    started_s, before_s = time.monotonic(), cpu_s(daemon)
    work()
    return 100 * (cpu_s(daemon) - before_s) / (time.monotonic() - started_s)


def test_draining_a_backlog(mosquitto_site, started, vicroads, figure):
    site, (models, messages) = mosquitto_site, vicroads

    def bare_s(wanted):
        command = [sys.executable, "-c", BARE_SUBSCRIBER, str(site.local.port), str(wanted)]
        return [float(seconds) for seconds in subprocess.check_output(command).split()]

    def mosquitto_sub_s(*until):
        command = [need_program("mosquitto_sub"), "-p", str(site.local.port), "-V", "5", "-c"]
        command += ["-i", "sub", "-q", "1", "-t", "sensors/#", "-h", "127.0.0.1"]
        command += ["-D", "connect", "receive-maximum", "65535", *until]
        started_s = time.monotonic()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return time.monotonic() - started_s

    rounds, peaks = [], []
    for number in range(ROUNDS):
        daemon = started(gateway=f"round-{number}", models=models)
        daemon.stop(), bare_s(0), mosquitto_sub_s("-E")  # Each leaves a session to be filled.
        site.sensors.publish(messages)
        paho_s, paho_cpu_s = bare_s(BACKLOG)
        baselines_s = [paho_s, mosquitto_sub_s("-C", str(BACKLOG))]
        daemon.start(connected=False)
        started_s, started_cpu_s = time.monotonic(), cpu_s(daemon)
        before = daemon.status()["readings_stored"]
        daemon.wait_for(readings_stored=BACKLOG, detector_errors=0, timeout_s=300)
        rate = (BACKLOG - before) / (time.monotonic() - started_s)
        cpu_rate = (BACKLOG - before) / (cpu_s(daemon) - started_cpu_s)
        ratios = [rate * baseline_s / BACKLOG for baseline_s in baselines_s]
        rounds.append([rate, *ratios, cpu_rate * paho_cpu_s / BACKLOG])
        peaks.append(daemon.memory_mb("VmHWM"))
        daemon.configure(sources=[{"topic": "nothing", "format": "count"}])
        daemon.reload(), daemon.wait_for(lambda s: s["alerts_raised"]), daemon.stop()
    rate, over_paho, over_mosquitto_sub, by_cpu = np.median(rounds, 0).tolist()
    figure("backlog: counts a second", round(rate))
    figure("backlog: rate over a bare paho subscriber's", over_paho, at_least=1.3)
    figure("backlog: the same by processor time, which other work disturbs less", by_cpu)
    figure("backlog: rate over mosquitto_sub's", over_mosquitto_sub)
    figure("backlog: peak resident MB", max(peaks), at_most=90)


def test_memory_over_reloads(mosquitto_site, started, vicroads, figure):
    site, (models, messages) = mosquitto_site, vicroads
    daemon = started(models=models)
    for first in range(0, 200 * RELOADS, 200):
        site.sensors.publish(messages[first : first + 200])
        daemon.reload()
        daemon.wait_for(readings_stored=first + 200)
    figure("buses and counts: resident MB at the start", daemon.start_mb)
    gained_mb = daemon.memory_mb() - daemon.start_mb
    figure(f"buses and counts: MB gained by {RELOADS} reloads", gained_mb, at_most=5)
    figure("buses and counts: peak resident MB", daemon.memory_mb("VmHWM"), at_most=110)


def test_memory_with_counts_alone(mosquitto_site, started, vicroads, figure):
    site, (models, messages) = mosquitto_site, vicroads
    bundle = read_bundle(models)
    arrays = {name: array for name, array in bundle.arrays.items() if name.startswith("counts")}
    sections = {name: section for name, section in bundle.sections.items() if name != "buses"}
    write_bundle(Bundle(bundle.timezone, sections, arrays), site.folder / "counts-alone")
    daemon = started(models=site.folder / "counts-alone")
    site.sensors.publish(messages)
    daemon.wait_for(readings_stored=len(messages), detector_errors=0, timeout_s=300)
    figure("counts alone: peak resident MB", daemon.memory_mb("VmHWM"), at_most=70)


def test_memory_of_a_large_gateway_over_a_month_with_upstream_away(
    mosquitto_site, started, large, figure
):
    site, (models, loops) = mosquitto_site, large
    daemon = started(models=models)
    site.upstream.stop()
    readings = rush_hour(loops)
    last = {r.vehicle for r in readings[-5000:] if isinstance(r, Fix)}
    figure("large gateway: buses under way at once", len(last), at_least=200)
    site.sensors.publish(map(message, readings))
    sent = daemon.wait_for(readings_stored=len(readings), timeout_s=300)["readings_stored"]
    figure("large gateway: peak resident MB", daemon.memory_mb("VmHWM"), at_most=110)
    month, resident_mb = combine([loops, *routes(days=29, start="2026-02-03")]), []
    for day in range(30):
        from_s = LIVE_S + max(day * DAY_S, 7.5 * HOUR_S)
        readings = list(month.between(from_s, LIVE_S + (day + 1) * DAY_S).readings())
        publish_in_lists(site, readings)
        sent += len(readings)
        daemon.wait_for(readings_stored=sent, detector_errors=0, timeout_s=300)
        resident_mb.append(daemon.memory_mb())
    figure("large gateway: readings in the month", sent)
    figure("large gateway: unsent alerts at its end", daemon.status()["outbox_pending"], at_least=1)
    figure("large gateway: store bytes a reading", daemon.status()["store_bytes"] / sent)
    figure("large gateway: MB gained from day 7 to 30", resident_mb[-1] - resident_mb[6], at_most=3)
    figure("large gateway: peak resident MB in the month", daemon.memory_mb("VmHWM"), at_most=110)
    daemon.reload()
    figure("large gateway: peak resident MB of a reload after it", daemon.memory_mb("VmHWM"))


def test_delay_from_the_deciding_reading_to_upstream(mosquitto_site, started, large, figure):
    site, (models, loops) = mosquitto_site, large
    from_s = LIVE_S + 7.5 * HOUR_S
    loops = loops.between(until_s=from_s + 5 * HOUR_S)
    for number in range(100):
        closed_s = from_s + 900 * (number // 6)
        loops = simulate.plant_closure(loops, f"loop-{5 * number + 1}", closed_s, closed_s + HOUR_S)
    before, timed = rush_hour(loops), list(loops.between(from_s).readings())
    pipeline = Pipeline(read_bundle(models), Settings(gateway="north"))
    deciding = {}
    for place, reading in enumerate(before + timed, -len(before)):
        pipeline.feed(f"{FOLDERS[type(reading)]}/#", [reading])
        deciding |= {alert.id: place for alert in pipeline.drain_alerts() if place >= 0}
    daemon = started(models=models, grace_s=3600)
    site.sensors.publish(map(message, before))
    daemon.wait_for(readings_stored=len(before), outbox_pending=0, timeout_s=300)
    sent_s = publish_paced(site, map(message, timed), per_s=100)
    daemon.wait_for(readings_stored=len(before) + len(timed), outbox_pending=0)
    heard_s = site.room.arrivals_s()
    delays_ms = [1000 * (heard_s[alert] - sent_s[place]) for alert, place in deciding.items()]
    figure("delay: alerts timed", len(delays_ms), at_least=100)
    figure("delay: median ms", float(np.median(delays_ms)))
    figure("delay: 99th percentile ms", float(np.percentile(delays_ms, 99)), at_most=100)


def test_processor_use_at_rest(mosquitto_site, started, scenario, figure):
    site, one_core = mosquitto_site, {min(os.sched_getaffinity(0))}
    options = {"preexec_fn": lambda: os.sched_setaffinity(0, one_core)}
    daemon = started(options, models=scenario.models)
    sent = scenario.until_open("bus_delay")
    site.sensors.publish(scenario.messages[:sent])
    daemon.wait_for(readings_stored=sent)
    trickle = scenario.messages[sent : sent + 30]
    share_pct = core_share_pct(daemon, lambda: publish_paced(site, trickle, per_s=1))
    figure("one reading a second: % of a core", share_pct, at_most=2)
    figure("idle: % of a core", core_share_pct(daemon, lambda: time.sleep(35)), at_most=1)
    assert "affinity" not in daemon.log()


@pytest.mark.parametrize(("per_s", "number"), [(10, 5000), (1000, 60_000)])
def test_bytes_written(mosquitto_site, started, vicroads, figure, per_s, number):
    """Each run is long enough for the WAL to fill, and be copied to the database."""
    site, (models, messages) = mosquitto_site, vicroads
    daemon = started(models=models)
    site.sensors.publish(messages[:10_000])
    daemon.wait_for(readings_stored=10_000)
    process = psutil.Process(daemon.process.pid)
    before = process.io_counters().write_bytes
    publish_paced(site, messages[10_000 : 10_000 + number], per_s)
    daemon.wait_for(readings_stored=10_000 + number)
    written = process.io_counters().write_bytes - before
    assert written, "this file system doesn't count its writes"
    name = f"bytes written a reading, at {per_s:,} a second"
    figure(name, round(written / number), at_most=1500)
