"""Simulate a motorway in SUMO, a day at a time: three lanes, a daily jam, and blocked lanes.

The road narrows to two lanes beyond its last station, which the morning peak of a work day
overloads. A day follows from its date and seed alone, and is kept in a cache, as it takes a while.
"""

import hashlib
import os
import subprocess
import tempfile
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

LANES, STEP_S = 3, 30
STATIONS_M = (300, 820, 1290, 1800, 2330, 2800, 3300)
_LENGTH_M, _LIMIT_M_PER_S = 3600, 30.5
# Vehicles an hour, at these hours of the day.
_WORK_DAY = {0: 250, 4: 200, 5.5: 900, 6.5: 2600, 7.25: 4150, 8: 4150, 8.75: 2900, 10: 2300}
_WORK_DAY |= {15: 2500, 17: 3200, 18: 3100, 19.5: 1800, 22: 800, 24: 250}
_DAY_OFF = {0: 350, 5: 150, 8: 900, 11: 2300, 17: 2300, 20: 1200, 24: 350}
_LORRY_SHARE = 0.08


def sites():
    """Return the sites table. Lane 1 is by the kerb."""
    return pd.DataFrame(
        [
            (f"s{number}-l{lane}", f"Station {number}", "M1-N", position_m, lane)
            for number, position_m in enumerate(STATIONS_M, 1)
            for lane in range(1, LANES + 1)
        ],
        columns=["sensor", "name", "road", "position_m", "lane"],
    )


def day(when: date, seed: int, blocks: int = 0):
    """Return a day's readings and its blocks, with times in UTC."""
    plan = _plan(when, np.random.default_rng(seed), blocks)
    key = hashlib.sha256(repr((seed, sorted(plan.items()))).encode()).hexdigest()[:16]
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "kerbwatch", "motorway")
    path = cache / f"{seed}-{key}.pickle"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            pd.to_pickle(_simulate(Path(folder), plan, seed), Path(folder, "day"))
            Path(folder, "day").replace(path)
    readings, stops = pd.read_pickle(path)
    midnight = pd.Timestamp(when, tz="UTC")
    for table, column in (readings, "time"), (stops, "start"), (stops, "end"):
        table[column] = midnight + pd.to_timedelta(table[column], unit="s")
    return readings, stops


def _plan(when, random, blocks):
    """Return SUMO's input files, by name."""
    loops = "".join(
        f'<inductionLoop id="{site.sensor}" lane="main_{site.lane - 1}" pos="{site.position_m}" '
        f'length="2" period="{STEP_S}" file="loops.xml"/>'
        for site in sites().itertuples()
    )
    demand = _WORK_DAY if when.weekday() < 5 else _DAY_OFF
    level, early_h = random.normal(1, 0.03), random.normal(0, 0.15)
    departures = []
    for begin_s in range(0, 86400, 300):
        per_h = level * np.interp(begin_s / 3600 + early_h, list(demand), list(demand.values()))
        flow = (
            f'<flow id="f{begin_s}" type="mix" route="r" begin="{begin_s}" end="{begin_s + 300}" '
            f'period="exp({per_h / 3600:.5f})" departLane="free" departSpeed="avg"/>'
        )
        departures.append((begin_s, flow))
    # Each block has its own share of 06:00 to 21:00, so that its queue has cleared before the next.
    for block in range(blocks):
        share_s = 15 * 3600 / blocks
        depart_s = int(6 * 3600 + block * share_s + random.uniform(0, share_s - 5400))
        until_s = depart_s + 120 + 60 * int(random.integers(10, 36))
        position_m = int(random.uniform(STATIONS_M[1], STATIONS_M[-1]))
        for lane in [(1,), (2,), (3,), (1, 2), (2, 3)][random.integers(5)]:
            vehicle = (
                f'<vehicle id="{block}" type="broken" route="r" depart="{depart_s}" '
                f'departLane="{lane - 1}" departSpeed="avg"><stop lane="main_{lane - 1}" '
                f'endPos="{position_m}" until="{until_s}" duration="600"/></vehicle>'
            )
            departures.append((depart_s, vehicle.replace(f'id="{block}"', f'id="{block}.{lane}"')))
    return {
        "nodes.xml": f'<nodes><node id="a" x="0" y="0"/><node id="b" x="{_LENGTH_M}" y="0"/>'
        f'<node id="c" x="{_LENGTH_M + 200}" y="0"/></nodes>',
        "edges.xml": f'<edges><edge id="main" from="a" to="b" numLanes="{LANES}" '
        f'speed="{_LIMIT_M_PER_S}"/><edge id="narrow" from="b" to="c" numLanes="{LANES - 1}" '
        f'speed="{_LIMIT_M_PER_S}"/></edges>',
        "detectors.xml": f"<additional>{loops}</additional>",
        "routes.xml": '<routes><vType id="broken" lcKeepRight="0" lcSpeedGain="0"/>'
        f'<vTypeDistribution id="mix"><vType id="car" probability="{1 - _LORRY_SHARE}"/>'
        f'<vType id="lorry" vClass="truck" length="12" maxSpeed="25" probability="{_LORRY_SHARE}"/>'
        '</vTypeDistribution><route id="r" edges="main narrow"/>'
        f"{''.join(text for _, text in sorted(departures))}</routes>",
    }


def _simulate(folder, plan, seed):
    import sumo

    for name, text in plan.items():
        (folder / name).write_text(text)
    for command in (
        "netconvert -n nodes.xml -e edges.xml -o net.xml --no-internal-links",
        f"sumo -n net.xml -r routes.xml -a detectors.xml --end 86400 --seed {seed} --no-step-log "
        "--stop-output stops.xml --time-to-teleport -1 --collision.action none",
    ):
        program, *options = command.split()
        arguments = [Path(sumo.SUMO_HOME, "bin", program), *options, "--xml-validation", "never"]
        subprocess.run(arguments, cwd=folder, check=True, capture_output=True)
    loops = _table(
        folder / "loops.xml", "interval", ["id", "begin", "nVehContrib", "occupancy", "speed"]
    )
    speed_kmh = 3.6 * loops["speed"].astype(float)
    readings = pd.DataFrame(
        {
            "sensor": loops["id"],
            "time": loops["begin"].astype(float),
            "count": loops["nVehContrib"].astype(int),
            "occupancy_pct": loops["occupancy"].astype(float).clip(upper=100).round(1),
            "speed_kmh": speed_kmh.where(speed_kmh >= 0).round(1),
        }
    )
    stops = _table(folder / "stops.xml", "stopinfo", ["id", "pos", "started", "ended"])
    stops = stops.astype({"pos": float, "started": float, "ended": float})
    blocks = stops.groupby([name.split(".")[0] for name in stops["id"]]).agg(
        start=("started", "min"),
        end=("ended", "max"),
        position_m=("pos", "first"),
        lanes=("id", lambda names: sorted(name.split(".")[1] for name in names)),
    )
    return readings, blocks.reset_index(drop=True)


def _table(path, tag, columns):
    return pd.DataFrame([e.attrib for e in ElementTree.parse(path).iter(tag)], columns=columns)
