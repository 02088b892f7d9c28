"""Write a gateway's status in Prometheus's text format."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from kerbwatch.daemon.status import Status
from kerbwatch.store.store import Counters

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_GAUGES = {
    "local_connected": "1 while the local broker is connected and subscribed to.",
    "upstream_connected": "1 while the upstream broker is connected.",
    "release_on_trial": "1 while a pushed release has yet to prove itself.",
    "readings_stored": "Readings in the store.",
    "outbox_pending": "Alerts not yet delivered, once for each destination.",
    "open_alerts": "Episodes that are open.",
    "silent_sensors": "Sensors and vehicles with an open alert for silence.",
    "subjects": "Sensors and vehicles being followed.",
    "unmodelled": "Sensors and routes heard that have no model.",
    "peers_absent": "Gateways whose counts this one needs, and is going without.",
    "store_bytes": "Space that the store's content takes.",
    "store_full": "1 while old readings make way for new ones.",
}
_SOURCE_COUNTERS = {
    "heard": "Messages on the source.",
    "skipped": "Those that were sound, but held no reading.",
    "rejected": "Those that could not be read.",
    "readings": "Readings in the source's messages.",
}


def expose(status: Status, loop_age_s: float) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status, loop_age_s))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _StatusCollector(Collector):
    def __init__(self, status: Status, loop_age_s: float) -> None:
        self._status, self._loop_age_s = status, loop_age_s

    def collect(self) -> Iterator[Metric]:
        status = self._status
        names = ["gateway", "version", "release"]
        info = GaugeMetricFamily("kerbwatch_info", "What is running.", labels=names)
        info.add_metric([getattr(status, name) or "" for name in names], 1)
        yield info
        yield GaugeMetricFamily(
            "kerbwatch_degraded", "1 while the status names a problem.", status.state == "degraded"
        )
        yield GaugeMetricFamily(
            "kerbwatch_loop_age_seconds", "Age of these figures.", self._loop_age_s
        )
        for name, meaning in _GAUGES.items():
            yield GaugeMetricFamily(f"kerbwatch_{name}", meaning, getattr(status, name))
        for name in Counters.__struct_fields__:
            meaning = f"{name.replace('_', ' ').capitalize()}, over the store's life."
            yield CounterMetricFamily(f"kerbwatch_{name}", meaning, getattr(status, name))
        unscored = CounterMetricFamily(
            "kerbwatch_readings_unscored", "Readings kept from the detectors.", labels=["cause"]
        )
        for cause, readings in status.readings_unscored.items():
            unscored.add_metric([cause], readings)
        yield unscored
        yield from _source_metrics(status)


def _source_metrics(status: Status) -> Iterator[Metric]:
    for name, meaning in _SOURCE_COUNTERS.items():
        counter = CounterMetricFamily(f"kerbwatch_source_{name}", meaning, labels=["topic"])
        for source in status.sources:
            counter.add_metric([source.topic], getattr(source, name))
        yield counter
    meaning = "1 while the gateway would miss a closure on the source."
    blind = GaugeMetricFamily("kerbwatch_source_blind", meaning, labels=["topic"])
    meaning = "Time since the source's last new reading, if it has had one."
    age = GaugeMetricFamily("kerbwatch_source_last_reading_age_seconds", meaning, labels=["topic"])
    for source in status.sources:
        blind.add_metric([source.topic], source.blind is not None)
        if source.last_reading_age_s is not None:
            age.add_metric([source.topic], source.last_reading_age_s)
    yield from (blind, age)
