"""Run a release on simulated data, and keep what it stores as fixtures.

    python -m tests.released.pin VENV COMMIT

VENV has that commit installed with the `fit` extra. A release is pinned once: its fixtures stand
for what users have on disk, and are never made again.
"""

import gzip
import json
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from kerbwatch.core.times import DAY_S, HOUR_S, format_utc
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.history.tables import combine
from tests.support.brokers import Mosquitto
from tests.support.gateway import SOURCES, Site
from tests.support.programs import kerbwatch
from tests.support.scenario import LIVE_S, message

STOP_S = LIVE_S + 11.25 * HOUR_S


def simulate_town():
    """Four weeks of history, and a day on which a road is shut and a bus held at `STOP_S`."""
    loops = simulate.simulate_loops(days=29)
    loops = simulate.plant_closure(loops, "loop-2", LIVE_S + 9 * HOUR_S, LIVE_S + 14 * HOUR_S)
    loops = simulate.plant_closure(loops, "loop-5", LIVE_S + 16 * HOUR_S, LIVE_S + 19 * HOUR_S)
    buses = simulate.simulate_buses(days=8, trips_per_day=14, period_s=30, start="2026-01-26")
    buses = simulate.plant_standstill(buses, "7-7-4", 1.5 * HOUR_S)  # It leaves at 10:00.
    buses = simulate.plant_standstill(buses, "7-7-5", 1200, 0.65)  # Under way at the stop.
    return combine([loops, simulate.plant_detour(buses, "7-7-9")])


def write_clean_files(history, folder):
    folder.mkdir()
    for name in ("counts", "fixes", "sites"):
        table = getattr(history, name).dropna(axis="columns", how="all")
        if "time_s" in table:
            table = table.assign(time_s=table["time_s"].map(format_utc))
        table.rename(columns={"time_s": "time"}).to_csv(folder / f"{name}.csv", index=False)


def pin(venv, out, scratch, stack):
    def released(*arguments):
        return kerbwatch(*arguments, command=[venv / "bin/kerbwatch"]).stdout

    def keep(name, value):
        (out / f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(value).encode(), mtime=0))

    describe = [venv / "bin/python", "-P", Path(__file__).with_name("interface.py")]
    keep("interface", json.loads(subprocess.check_output(describe)))

    town = simulate_town()
    write_clean_files(town.between(until_s=LIVE_S), scratch / "history")
    released("fit", scratch / "history", "--timezone", "UTC", "--out", scratch / "models")
    write_clean_files(town.between(LIVE_S, LIVE_S + DAY_S), scratch / "day")
    shutil.make_archive(out / "day", "zip", scratch / "day")
    (scratch / "gateways.csv").write_text(
        "gateway,sensor\n"
        + "".join(f"{'north' if n < 4 else 'south'},loop-{n}\n" for n in range(1, 7))
    )
    city = ["--gateways", scratch / "gateways.csv", "--out", scratch / "city"]
    released("fit", scratch / "history/counts.csv", "--timezone", "UTC", *city)
    shutil.copytree(scratch / "city/north", out / "city-models")

    site = Site(stack, scratch, *(stack.enter_context(Mosquitto(scratch)) for _ in range(2)))
    released("keygen", "--out", scratch / "keys")
    shutil.copy(scratch / "keys/release.pub", out)
    remote = {"public_key_file": out / "release.pub"}
    daemon = site.daemon(command=[venv / "bin/kerbwatch"], remote=remote, sources=SOURCES[:1])
    daemon.start()
    (scratch / "pushed.yaml").write_text(json.dumps({"sources": SOURCES, "grace_s": 3600}))
    push = ["push", "--broker", site.upstream.url, "--key", scratch / "keys/release.key"]
    push += ["--gateway", "north", "--config", scratch / "pushed.yaml"]
    released(*push, "--models", scratch / "models")
    sent = {m.topic: m.payload.hex() for m in site.room.messages if "/release/" in m.topic}
    shutil.copytree(scratch / "models", out / "models")

    site.upstream.stop()
    daemon.wait_for(upstream_connected=False)
    before = [message(r) for r in town.between(LIVE_S, STOP_S).readings()]
    site.sensors.publish(before)
    daemon.wait_for(readings_stored=len(before))
    status = daemon.wait_for(lambda status: status["open_alerts"] >= 2)
    site.sensors.publish([("sensors/loop-1", b"not JSON")])
    daemon.wait_for(lambda _: daemon.export("rejected"))
    daemon.kill()
    (daemon.state_dir / "status.sock").unlink()
    shutil.make_archive(out / "state", "zip", daemon.state_dir)
    contents = ("counts", "fixes", "alerts", "rejected")
    keep(
        "gateway",
        {
            "status": status,
            "exports": {content: daemon.export(content) for content in contents},
            "header": sent["kerbwatch/north/release/header"],
            "later_messages": [message(r) for r in town.between(STOP_S, LIVE_S + DAY_S).readings()],
        },
    )


if __name__ == "__main__":
    folder = Path(__file__).with_name(sys.argv[2])
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as contexts:
        pin(Path(sys.argv[1]).absolute(), folder, Path(temporary), contexts)
