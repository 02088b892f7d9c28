"""Two simulated days of a street, with a closure and a stuck bus, and models fitted before them."""

from dataclasses import dataclass
from pathlib import Path

from msgspec import structs

from kerbwatch.core.bundle import read_bundle, write_bundle
from kerbwatch.core.readings import Count, Fix, Rain
from kerbwatch.core.times import DAY_S, HOUR_S, format_utc
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.fit.models import FitOptions, fit_models
from kerbwatch_exporters.history.tables import History, combine

START_S = 1767571200.0  # Monday 2026-01-05, UTC.
LIVE_S = START_S + 28 * DAY_S
FOLDERS = {Count: "sensors", Fix: "buses", Rain: "rain"}


def message(reading):
    """Return the topic and the native payload that carry a reading."""
    fields = {key: value for key, value in structs.asdict(reading).items() if value is not None}
    fields["time"] = format_utc(fields.pop("time_s"))
    subject = fields.get("sensor") or fields.get("vehicle") or "gauge"
    return f"{FOLDERS[type(reading)]}/{subject}", fields


def plain_counts(number, sensors=5, first=0):
    """Return the messages of unremarkable quarter-hour counts, from sensors with no model."""
    return [
        message(Count(f"s{n % sensors}", LIVE_S + n // sensors * 900, 100 + n * 7 % 23, 900))
        for n in range(first, first + number)
    ]


def in_lists(messages, size=100):
    """Return the same counts in few messages, which are much cheaper to publish."""
    payloads = [payload for _, payload in messages]
    return [("sensors/all", payloads[n : n + size]) for n in range(0, len(payloads), size)]


def alerts_of(readings, bundle, gateway="north", **settings):
    """Return what a gateway raises on these readings, if it is never left waiting."""
    pipeline = Pipeline(bundle, Settings(gateway=gateway, **settings))
    for reading in readings:
        pipeline.feed(f"{FOLDERS[type(reading)]}/#", [reading])
    return pipeline.drain_alerts()


@dataclass(frozen=True)
class Scenario:
    models: Path
    history: History
    readings: list
    messages: list
    alerts: list

    @property
    def ids(self):
        return [alert.id for alert in self.alerts]

    @property
    def settings(self):
        """Config keys under which no pause in a test closes anything early."""
        return {"models": self.models, "grace_s": 3600}

    def until_open(self, kind):
        """Return how many messages it takes to open the first alert of a kind."""
        pipeline = Pipeline(read_bundle(self.models), Settings())
        for place, reading in enumerate(self.readings):
            pipeline.feed(FOLDERS[type(reading)], [reading])
            if any(finding.kind == kind for finding in pipeline.episodes.findings()):
                return place + 1
        raise AssertionError(f"no {kind} is raised")

    def check_nothing_lost(self, site, daemon):
        daemon.wait_for(readings_stored=len(self.readings))
        site.wait_for_alerts(self.ids)
        daemon.wait_for(outbox_pending=0, detector_errors=0)
        counts = [(r["sensor"], r["time"], float(r["count"])) for r in daemon.export("counts")]
        sent = [(m["sensor"], m["time"], m["count"]) for _, m in self.messages if "count" in m]
        assert sorted(counts) == sorted(sent)


def make_scenario(folder):
    loops = simulate.simulate_loops(days=30)
    loops = simulate.plant_closure(loops, "loop-2", LIVE_S + 9 * HOUR_S, LIVE_S + 12 * HOUR_S)
    buses = simulate.simulate_buses(days=9, trips_per_day=8, period_s=20, start="2026-01-25")
    history = combine([loops, simulate.plant_standstill(buses, "7-8-4", 1200)])
    bundle = fit_models(history.between(until_s=LIVE_S), FitOptions(timezone="UTC")).bundle
    write_bundle(bundle, folder / "models")
    live = history.between(LIVE_S)
    readings = [structs.replace(r, time_s=round(r.time_s, 3)) for r in live.readings()]
    alerts = alerts_of(readings, read_bundle(folder / "models"), grace_s=3600)
    assert {"flow_drop", "bus_delay"} <= {alert.finding.kind for alert in alerts}
    return Scenario(folder / "models", history, readings, [message(r) for r in readings], alerts)
