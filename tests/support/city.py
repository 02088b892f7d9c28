"""Gateways that share a city's sensors: their bundles, and real daemons between real brokers."""

import csv
from dataclasses import dataclass
from pathlib import Path

from kerbwatch.core.bundle import Bundle, read_bundle
from kerbwatch.core.times import DAY_S, HOUR_S, format_utc
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.city.gateway_list import read_gateway_list
from kerbwatch_exporters.city.shares import ACL_FILE, lay_out_city, write_city
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from tests.support.brokers import ROOMY, Client, Mosquitto, PoorLink
from tests.support.gateway import Daemon
from tests.support.scenario import START_S, message
from tests.support.waiting import wait_until

LIVE_S = START_S + 21 * DAY_S
SHIPPED_ACL = Path(__file__).parents[2] / "deploy" / "mosquitto" / "upstream.acl"


@dataclass(frozen=True)
class Town:
    folder: Path  # Of the gateways' bundles.
    owners: dict
    whole: Bundle
    counts: list  # Those after the fit, in the order of sending.

    @property
    def gateways(self):
        return sorted(set(self.owners.values()))

    def bundle(self, gateway):
        return read_bundle(self.folder / gateway)

    def counts_of(self, gateway, from_s=0, until_s=1e12):
        return [
            count
            for count in self.counts
            if self.owners[count.sensor] == gateway and from_s <= count.time_s < until_s
        ]

    def central_scores(self):
        """Return the `regression` scores of one pipeline that has every sensor."""
        scores = Regression()
        pipeline = Pipeline(self.whole, Settings(), scores.take)
        pipeline.feed("counts", self.counts)
        pipeline.finish()
        return scores


class Regression(dict):
    """The `regression` scores, by sensor and time, as they are written."""

    def take(self, scores):
        if scores.detector == "regression":
            for sensor, time_s, score in zip(
                scores.subjects, scores.time_s, scores.score, strict=True
            ):
                if score == score:
                    self[sensor, format_utc(time_s)] = f"{score:.7g}"


def make_town(folder, history, owners, live_s, timezone="UTC"):
    rows = "".join(f"{gateway},{sensor}\n" for sensor, gateway in owners.items())
    (folder / "gateways.csv").write_text("gateway,sensor\n" + rows)
    past = history.between(until_s=live_s)
    whole = fit_models(past, FitOptions(timezone=timezone)).bundle
    city = lay_out_city(read_gateway_list(folder / "gateways.csv"), past)
    list(write_city(whole, city, folder / "models"))
    return Town(folder / "models", owners, whole, list(history.between(live_s).readings()))


def simulated_town(folder):
    """Nine loops on three poles. One is closed on the first day, and all are quiet on the next."""
    loops = simulate.simulate_loops(sensors=9, days=24, with_occupancy_and_speed=True)
    loops = simulate.plant_closure(loops, "loop-3", LIVE_S + 9 * HOUR_S, LIVE_S + 12 * HOUR_S)
    owners = {f"loop-{n}": ("east", "north", "west")[n % 3] for n in range(1, 10)}
    for sensor in owners:
        quiet_s = LIVE_S + DAY_S + 7 * HOUR_S
        loops = simulate.plant_closure(loops, sensor, quiet_s, quiet_s + 8 * HOUR_S, 0.5)
    return make_town(folder, loops, owners, LIVE_S)


class Network:
    """Each daemon has its own topics on one local broker, and its own link to the upstream one.

    That has the ACL which is shipped, followed by the entries that `fit` wrote.
    """

    def __init__(self, stack, folder, town, link=PoorLink, **settings):
        self.town, self._stack, self._folder, self._settings = town, stack, folder, settings
        entries = SHIPPED_ACL.read_text() + (town.folder / ACL_FILE).read_text()
        (folder / "upstream.acl").write_text(f"{entries}user test\ntopic readwrite #\n")
        acl = f"acl_file {folder / 'upstream.acl'}"
        self.local = stack.enter_context(Mosquitto(folder))
        self.upstream = stack.enter_context(Mosquitto(folder, ROOMY + acl))
        self._link = link
        self._sensors = stack.enter_context(Client(self.local.port))
        self.room = stack.enter_context(Client(self.upstream.port, ["kerbwatch/#"], login=["test"]))
        self.links, self.daemons = {}, {}
        for name in town.gateways:
            self.add(name, town.folder / name, f"{name}/#")

    def add(self, name, models, topic):
        link = self.links[name] = self._stack.enter_context(self._link(self.upstream.port))
        sources = [{"topic": topic, "format": "count"}]
        settings = {"gateway": name, "models": models, "sources": sources, "log_scores": True}
        settings["upstream"] = {"url": link.url, "username": name}
        daemon = Daemon(self._folder / name, self.local.url, link.url, **settings, **self._settings)
        self.daemons[name] = self._stack.enter_context(daemon)
        return daemon

    def start(self, *names):
        daemons = [self.daemons[name] for name in names or self.daemons]
        for daemon in daemons:
            daemon.launch()
        for daemon in daemons:
            daemon.wait_for(local_connected=True, upstream_connected=True, timeout_s=180)

    def play(self, counts, gateway=None):
        owners = self.town.owners
        self._sensors.publish(
            (f"{gateway or owners[c.sensor]}/{c.sensor}", message(c)[1]) for c in counts
        )

    def scores(self, name, detector="regression"):
        """Return a daemon's logged scores, by sensor and time."""
        path = self.daemons[name].state_dir / "scores.csv"
        text = path.read_text() if path.exists() else ""
        rows = csv.reader(text.split("\n")[1:-1])
        return {(row[0], row[1]): row[3] for row in rows if row[2] == detector}

    def wait_until_scored(self, name, counts, timeout_s=60):
        """Wait until a daemon has scored these counts."""
        wanted = {(count.sensor, format_utc(count.time_s)) for count in counts}

        def missing():
            return wanted - self.scores(name, "combined").keys()

        wait_until(lambda: not missing(), timeout_s, lambda: f"{name}: {sorted(missing())[:5]}")

    def opened(self, kind):
        events = (event for event in self.room.alerts() if event["type"].endswith("opened"))
        return [event for event in events if event["data"]["kind"] == kind]
