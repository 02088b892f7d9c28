"""Ten daemons share Melbourne's sensors, beside an eleventh that has them all."""

from collections import Counter, defaultdict
from itertools import groupby

import pytest

from kerbwatch.core.bundle import write_bundle
from kerbwatch.core.times import DAY_S, HOUR_S, format_utc, parse_time, time_zone
from kerbwatch.counts.peers.message import decode_counts
from kerbwatch_exporters.history.reader import ReadOptions, read_history
from tests.support.city import Network, make_town
from tests.support.meter import Meter
from tests.support.waiting import wait_until

ZONE = "Australia/Melbourne"
LIVE_S = parse_time("2015-04-01", time_zone(ZONE))  # With Easter, a clock change and Anzac Day.
END_S = LIVE_S + 30 * DAY_S


@pytest.fixture(scope="module")
def town(data, tmp_path_factory):
    folder = data / "counts" / "melbourne-pedestrians"
    files = [folder / "counts.csv.gz", folder / "sensors.csv"]
    history = read_history(files, ReadOptions(timezone=ZONE)).between(until_s=END_S + DAY_S)
    owners = {sensor: f"pole-{n % 10}" for n, sensor in enumerate(history.sites["sensor"])}
    return make_town(tmp_path_factory.mktemp("melbourne"), history, owners, LIVE_S, ZONE)


def test_ten_daemons_give_the_scores_of_one_and_tell_of_the_same_events(
    stack, tmp_path, town, gateway_install, figure
):
    network = Network(stack, tmp_path, town, Meter, grace_s=600, command=gateway_install)
    write_bundle(town.whole, tmp_path / "whole")
    network.add("central", tmp_path / "whole", "+/+")
    network.start()
    meters = [network.links[name] for name in town.gateways]

    # The first hours come one at a time, as on the street, so that no message holds two.
    paced = [count for count in town.counts if count.time_s < LIVE_S + 12 * HOUR_S]
    for time_s, counts in groupby(paced, lambda count: count.time_s):
        network.play(counts)
        wait_until(lambda time_s=time_s: len(senders(network, time_s)) == len(meters))
    wait_until(lambda: all(m.packets["counts", "down"] >= 12 for m in meters))
    for way in ("up", "down"):
        messages = sum(meter.packets["counts", way] for meter in meters)
        figure(f"messages of counts {way}, a gateway and interval", messages / 12 / len(meters))
    sizes = {"counts": mean_size(meters, "counts")}

    network.play(town.counts[len(paced) :])
    fitted = {sensor["id"] for sensor in town.whole.sections["counts"]["sensors"]}
    month = [count for count in town.counts if count.time_s < END_S and count.sensor in fitted]
    last = [count for count in town.counts if count.time_s == END_S and count.sensor in fitted]
    for name, daemon in network.daemons.items():
        own = [count for count in last if name in ("central", town.owners[count.sensor])]
        network.wait_until_scored(name, own, timeout_s=1200)
        daemon.wait_for(outbox_pending=0, detector_errors=0)
    central = network.scores("central")
    shared = {key: s for name in town.gateways for key, s in network.scores(name).items()}
    keys = [(count.sensor, format_utc(count.time_s)) for count in month]
    figure("`regression` scores of the one", sum(k in central for k in keys), at_least=20_000)
    differing = sum(shared.get(key) != central.get(key) for key in keys)
    figure("counts whose score differs among the ten", differing, at_most=0)

    raised = sum(daemon.status()["alerts_raised"] for daemon in network.daemons.values())
    wait_until(lambda: len(network.room.alerts()) >= raised)
    events = defaultdict(Counter)
    for alert in network.opened("citywide_change"):
        events[alert["data"]["event"]][alert["subject"] == "central"] += 1
    figure("citywide_change of the ten, by event", {e: n[False] for e, n in events.items()})
    figure("citywide_change of the one, by event", {e: n[True] for e, n in events.items()})
    figure("events that the ten told of", sum(n[False] > 0 for n in events.values()), at_least=1)
    figure("events not told by all ten", sum(n[False] % 10 > 0 for n in events.values()), at_most=0)

    sizes |= {kind: mean_size(meters, kind) for kind in ("status", "heartbeat", "alerts", "ack")}
    figure("mean bytes of a packet", sizes)
    figure("alert events a gateway and month", sum(m.packets["alerts", "up"] for m in meters) / 10)
    peak_mb = max(network.daemons[name].memory_mb("VmHWM") for name in town.gateways)
    figure("peak MB of a daemon", peak_mb, at_most=90)


def senders(network, time_s):
    """Return the topics that have carried a count of that time."""
    sent = (m for m in list(network.room.messages) if m.topic.endswith("/counts"))
    return {m.topic for m in sent if any(c.time_s == time_s for c in decode_counts(m.payload))}


def mean_size(meters, kind):
    size_bytes = sum(meter.sizes[kind, "up"] for meter in meters)
    return round(size_bytes / sum(meter.packets[kind, "up"] for meter in meters))
