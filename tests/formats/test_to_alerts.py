"""Each kind of device goes through mosquitto and the real daemon to an alert."""

import json
from itertools import accumulate

import pytest

from kerbwatch.core.times import DAY_S, HOUR_S, format_utc
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.history.writer import write_history
from tests.support import devices as make
from tests.support.devices import IMEI, PERSON, PLATE, SERIAL
from tests.support.programs import kerbwatch
from tests.support.waiting import wait_until

STEP_S = 900
LOOPS = simulate.simulate_loops(sensors=1, days=30)
BUSES = simulate.simulate_buses(days=8, trips_per_day=4)
TODAY_S = LOOPS.counts["time_s"].min() + 29 * DAY_S
CLOSED_S = TODAY_S + 12 * HOUR_S


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    files = {}
    for name, history, until_s in [("loops", LOOPS, TODAY_S), ("buses", BUSES, last_trip()[1])]:
        (folder / name).mkdir()
        paths = write_history(history, folder / name)
        files[name] = folder / f"{name}-models"
        until = format_utc(until_s)
        kerbwatch("fit", *paths, "--timezone", "UTC", "--until", until, "--out", files[name])
    return files


def last_trip():
    starts = BUSES.fixes.groupby("trip")["time_s"].min()
    return starts.idxmax(), starts.max()


def closure():
    """Return five hours' starts and counts, with the road shut for the fourth."""
    counts = simulate.plant_closure(LOOPS, "loop-1", CLOSED_S, CLOSED_S + HOUR_S, share=0).counts
    today = counts[counts["time_s"].between(CLOSED_S - 3 * HOUR_S, CLOSED_S + 2 * HOUR_S, "left")]
    return [(row.time_s, int(row.count)) for row in today.itertuples()]


def vehicles():
    return [
        start_s + STEP_S * (n + 0.5) / count for start_s, count in closure() for n in range(count)
    ]


def by_interval():
    return [make.sensorthings(start_s, count) for start_s, count in closure()]


def by_object():
    return [make.frigate(time_s) for time_s in vehicles()]


def by_crossing():
    times_s = [closure()[0][0] - 1, *vehicles()]
    return [make.axis(time_s, total) for total, time_s in enumerate(times_s)]


def by_passage():
    states = [
        (t + after_s, state) for t in vehicles() for after_s, state in [(0, "on"), (0.3, "off")]
    ]
    return [("loops/7", {"time": time_s, "state": state}) for time_s, state in states]


def by_rate():
    rates = [{"value": 4 * n, "start": t, "end": t + STEP_S} for t, n in closure()]
    return [("tms-v2/1/5116", rate) for rate in rates]


def by_wrapping_total():
    total = 65_000
    messages = [("plc/7", {"time": closure()[0][0], "total": total})]
    for start_s, count in closure():
        total = (total + count) % 65_536
        messages.append(("plc/7", {"time": start_s + STEP_S, "total": total}))
    return messages


COUNTERS = {
    by_interval: ("v1.1/#", "sensorthings", "52"),
    by_object: ("frigate/#", "frigate", "gate/north"),
    by_crossing: ("axis/#", "axis-aoa", f"{SERIAL}/Device1Scenario3"),
    by_passage: ("loops/+", "json", "7"),
    by_rate: ("tms-v2/#", "digitraffic-tms", "1/5116"),
    by_wrapping_total: ("plc/+", "json", "7"),
}


def opened(site):
    alerts = [alert for alert in site.room.alerts() if alert["type"].endswith("opened")]
    return [(alert["subject"], alert["data"]["kind"]) for alert in alerts]


def assert_nothing_private_is_kept(site, daemon):
    kept = [path.read_bytes() for path in daemon.state_dir.iterdir() if path.is_file()]
    kept += [daemon.log().encode(), json.dumps(site.room.payloads()).encode()]
    assert not [s for s in (PLATE, PERSON, IMEI, SERIAL) if s.encode() in b"".join(kept)]


@pytest.mark.parametrize("device", COUNTERS, ids=lambda device: device.__name__)
def test_a_closed_road_is_one_flow_drop_despite_a_kill(mosquitto_site, models, device):
    site, (topic, name, device_id), messages = mosquitto_site, COUNTERS[device], device()
    source = {"topic": topic, "format": name, "names": {device_id: "loop-1"}}
    daemon = site.daemon(models=models["loops"], sources=[source])
    daemon.start()
    site.sensors.publish([(messages[0][0], make.as_bytes(messages[0][1])[:-1])])
    site.sensors.publish(messages[: len(messages) // 3])
    daemon.wait_for(lambda status: status["readings_stored"] >= 3)
    daemon.kill()
    site.sensors.publish(messages[len(messages) // 3 :])
    daemon.start()
    status = daemon.wait_for(lambda status: status["readings_stored"] >= len(closure()) - 1)
    wait_until(lambda: opened(site))
    assert opened(site) == [("loop-1", "flow_drop")]
    stored = [(row["time"], float(row["count"])) for row in daemon.export("counts")]
    assert stored == [(format_utc(start_s), count) for start_s, count in closure()][: len(stored)]
    assert status["messages_rejected"] == 1
    assert_nothing_private_is_kept(site, daemon)


def test_a_stalled_bus_on_gtfs_realtime_is_a_bus_delay(mosquitto_site, models):
    trip = last_trip()[0]
    fixes = simulate.plant_standstill(BUSES, trip).fixes
    reports = [
        make.gtfs_vehicle(
            vehicle={"id": IMEI, "license_plate": PLATE},
            position={"latitude": fix.lat, "longitude": fix.lon, "speed": fix.speed_kmh / 3.6},
            trip={"route_id": fix.route, "direction_id": int(fix.direction), "trip_id": trip},
            timestamp=round(fix.time_s),
        )
        for fix in fixes[fixes["trip"] == trip].itertuples()
    ]
    source = {"topic": "gtfsrt/#", "format": "gtfs-rt", "names": {IMEI: "bus-9"}}
    daemon = mosquitto_site.daemon(models=models["buses"], sources=[source])
    daemon.start()
    mosquitto_site.sensors.publish(map(make.gtfs, reports))
    wait_until(lambda: ("bus-9", "bus_delay") in opened(mosquitto_site), explain=daemon.log)
    assert_nothing_private_is_kept(mosquitto_site, daemon)


def test_frigate_going_offline_is_a_sensor_fault_and_no_closed_road(mosquitto_site, models):
    source = {"topic": "frigate/events", "format": "frigate", "names": {"gate/north": "loop-1"}}
    daemon = mosquitto_site.daemon(models=models["loops"], sources=[source], grace_s=1)
    daemon.start()
    before = [make.frigate(time_s) for time_s in vehicles() if time_s < CLOSED_S - 2.4 * HOUR_S]
    mosquitto_site.sensors.publish([*before, ("frigate/available", b"offline")])
    wait_until(lambda: opened(mosquitto_site), explain=daemon.log)
    assert opened(mosquitto_site) == [("loop-1", "sensor_fault")]


def test_a_controllers_history_fills_its_outage_despite_a_kill(mosquitto_site, models):
    site, names = mosquitto_site, {"city/cab/io/Total": "loop-1"}
    source = {"topic": "spBv1.0/city/#", "format": "sparkplug-b", "names": names}
    daemon = site.daemon(models=models["loops"], sources=[source], grace_s=1)
    totals = accumulate((count for _, count in closure()), initial=1000)
    samples = [(closure()[0][0] + n * STEP_S, total) for n, total in enumerate(totals)]

    def sent(event, first, last):
        return [
            make.sparkplug(event, {"name": "Total", "long": total}, time_s=time_s)
            for time_s, total in samples[first:last]
        ]

    daemon.start()
    site.sensors.publish([*sent("DDATA", 0, 5), make.sparkplug("NDEATH")])
    wait_until(lambda: opened(site), explain=daemon.log)
    daemon.kill()
    site.sensors.publish(sent("DBIRTH", 10, 11) + sent("DDATA", 5, 10) + sent("DDATA", 11, None))
    daemon.start()
    wait_until(lambda: len(opened(site)) > 1, explain=daemon.log)
    assert opened(site) == [("loop-1", "sensor_fault"), ("loop-1", "flow_drop")]
    daemon.wait_for(lambda status: status["readings_stored"] >= len(closure()))
    stored = [(row["time"], float(row["count"])) for row in daemon.export("counts")]
    assert stored == [(format_utc(start_s), count) for start_s, count in closure()]
