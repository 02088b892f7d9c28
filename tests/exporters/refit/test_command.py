"""`refit` with the real daemon between two brokers."""

import hashlib
import signal
import subprocess
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from kerbwatch.core.bundle import read_bundle
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.model import read_models
from kerbwatch_exporters.demo.simulate import plant_closure, simulate_loops
from kerbwatch_exporters.history.tables import History, combine
from kerbwatch_exporters.history.writer import write_history
from kerbwatch_exporters.refit.folder import open_town
from kerbwatch_exporters.replay.play import Prefixes, message_of
from tests.support import bus_town as buses
from tests.support.brokers import Mosquitto, PoorLink
from tests.support.gateway import Daemon
from tests.support.programs import KERBWATCH
from tests.support.refit import fill_store
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

LOOPS = simulate_loops(sensors=3, days=23, interval_s=3600, start="2026-01-05")
LATER_S = buses.MONDAY_S + 21 * DAY_S
PAST = LOOPS.between(until_s=LATER_S)
ACL = Path(__file__).parents[3] / "deploy/mosquitto/upstream.acl"


def play(site, history):
    site.sensors.publish(message_of(reading, Prefixes()) for reading in history.readings())


def rows(output):
    lines = output[output.index("GATEWAY") :].splitlines()[1:]
    return {line.split()[0]: " ".join(line.split()[1:]) for line in lines}


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}


def test_a_gateway_with_no_models_alerts_after_one_refit(engineer):
    site, daemon = engineer.site, engineer.daemon(grace_s=0.5)
    daemon.start()
    past = combine([PAST, buses.history_of(buses.timetable(buses.OUT, hours=(7, 11, 16)))])
    play(site, past)
    daemon.wait_for(readings_stored=len(past))
    sites = write_history(History(sites=LOOPS.sites), site.folder / "files")

    said = engineer.refit("--dry-run", *sites, status=1)
    assert "Gains 3 sensors" in said and "Gains 1 route" in said and "ready" in rows(said)["north"]
    assert not [m for m in site.room.messages if m.topic.endswith("/release/header")]
    assert rows(engineer.refit()) == {"north": "applied"}

    before, release = contents(engineer.town), daemon.status()["release"]
    assert rows(engineer.refit()) == {"north": "up to date"}
    assert (contents(engineer.town), daemon.status()["release"]) == (before, release)

    closed = plant_closure(LOOPS, "loop-2", LATER_S + 8 * HOUR_S, LATER_S + 12 * HOUR_S)
    held = buses.drive(buses.via_middle(buses.Wait(1500)), LATER_S + 11 * HOUR_S)
    play(site, combine([closed.between(LATER_S), buses.history_of(held)]))

    def told():
        return {
            (e["subject"], e["data"]["kind"], bool(e["data"]["lat"])) for e in site.room.alerts()
        }

    wait_until(
        lambda: told() >= {("loop-2", "flow_drop", True), ("7", "bus_delay", True)}, 30, told
    )


def test_those_that_are_offline_old_or_short_of_readings_hold_up_no_other(engineer, tmp_path):
    site, north = engineer.site, engineer.daemon()
    fill_store(north.state_dir, PAST.between(LATER_S - 2 * DAY_S))
    north.start()
    for name, state, report in [
        ("away", "offline", {"collection_version": 1}),
        ("old", "online", {}),
    ]:
        status = {"gateway": name, "state": state, "takes_releases": True}
        report |= {"format_version": 1, "gateway": name, "groups": ["all"]}
        told = {f"kerbwatch/{name}/status": status, f"kerbwatch/{name}/release/outcome": report}
        site.room.publish(told.items(), retain=True)
    everyone = "--group", "all", "--gateway", "unknown"
    outcomes = rows(engineer.refit(to=everyone, status=1))
    assert outcomes["north"] == "too early It has too few readings. Wait 5 more days."
    assert "offline" in outcomes["away"] and "never heard" in outcomes["unknown"]
    assert "too old to send readings. Upgrade it" in outcomes["old"]

    files = write_history(PAST, tmp_path / "files")
    flags = "--alerts-per-month", 2, "--save-history", tmp_path / "saved"
    assert rows(engineer.refit(*files, *flags, to=everyone, status=1))["north"] == "applied"
    assert rows(engineer.refit(*files)) == {"north": "up to date"}
    models = read_bundle(engineer.town / "gateways/north/running")
    assert read_models(models)[0].alerts_per_month == 2
    assert len((tmp_path / "saved/north/counts.csv").read_text().splitlines()) == 1 + 3 * 48


def test_the_cap_cuts_and_kills_of_either_side_lose_and_double_nothing(engineer, stack):
    site, link = engineer.site, stack.enter_context(PoorLink(engineer.site.upstream.port))
    history = simulate_loops(sensors=4, days=21, with_occupancy_and_speed=True)
    daemon = engineer.daemon(upstream={"url": f"mqtt://127.0.0.1:{link.port}"})
    fill_store(daemon.state_dir, history)
    daemon.start()
    flags = "--max-packet-bytes", 1024, "--dry-run"
    assert "--max-mb" in engineer.refit(*flags, "--max-mb", 0.005, status=1)
    assert link.bytes_up + link.bytes_down < 15_000

    def start():
        command = [*KERBWATCH, *engineer.arguments(*flags)]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        return process

    def stall_after_some_pages():
        def answers():
            return sum(len(m.payload) > 300 for m in site.room.messages if "readings" in m.topic)

        enough, link.stalled = answers() + 4, False
        wait_until(lambda: answers() >= enough)
        link.stalled = True

    link.delay_s = 0.02
    process = start()
    stall_after_some_pages()
    process.kill()
    daemon.kill()
    link.stalled = False
    daemon.start()
    process = start()
    for trouble in (link.cut, link.mend), (daemon.kill, daemon.launch):
        stall_after_some_pages()
        assert process.poll() is None
        for step in trouble:
            step()
    link.stalled, link.delay_s = False, 0.0
    assert "ready" in rows(process.communicate(timeout=100)[0])["north"]
    with open_town(engineer.town) as town:
        assert_frame_equal(town.archive.history("north").counts, history.counts)


def test_under_an_acl_without_the_topic_it_says_what_is_missing(engineer, stack, tmp_path):
    line = "pattern write kerbwatch/%u/readings"
    (tmp_path / "acl").write_text(ACL.read_text().replace(line, ""))
    broker = stack.enter_context(Mosquitto(tmp_path, f"acl_file {tmp_path}/acl"))
    settings = {
        "upstream": {"url": broker.url, "username": "north"},
        "remote": {"public_key_file": engineer.public_key},
    }
    daemon = stack.enter_context(Daemon(tmp_path / "d", engineer.site.local.url, "", **settings))
    fill_store(daemon.state_dir, PAST)
    daemon.start()
    assert line in engineer.refit("--username", "engineer", url=broker.url, status=1)
    assert daemon.status()["state"] == "online"

    (tmp_path / "acl").write_text(ACL.read_text())
    broker.signal(signal.SIGHUP)
    wait_until(lambda: "Reloading config" in broker.log.read_text())
    assert "applied" in engineer.refit("--username", "engineer", url=broker.url)
