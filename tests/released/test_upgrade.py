"""Today's daemon carries on from a release's, which was killed while its uplink was down.

That one ran a pushed release, with a road shut, a bus held, and another bus about to be.
"""

import shutil

import pytest

from kerbwatch_exporters.releases.keys import write_key_pair
from tests.support.gateway import SOURCES
from tests.support.programs import kerbwatch
from tests.support.waiting import wait_until


@pytest.fixture
def before(pinned):
    return pinned("gateway")


@pytest.fixture
def daemon(release, site, tmp_path):
    _, new_key = write_key_pair(tmp_path, "release")
    new_key.write_text((release / "release.pub").read_text() + new_key.read_text())
    daemon = site.daemon(remote={"public_key_file": new_key}, sources=SOURCES[:1])
    shutil.unpack_archive(release / "state.zip", daemon.state_dir)
    return daemon


def holds(rows, released_rows):
    return all(was.items() <= now.items() for was, now in zip(released_rows, rows, strict=True))


def test_the_store_is_whole_and_its_alerts_and_trips_go_on(site, daemon, before):
    waiting = before["exports"]["alerts"]
    assert len(waiting) == before["status"]["outbox_pending"] > 0
    daemon.start()
    status = daemon.wait_for(outbox_pending=0)
    for member in ("release", "readings_stored", "open_alerts", "alerts_raised", "stores_damaged"):
        assert status[member] == before["status"][member], member
    site.wait_for_alerts([event["id"] for event in waiting])
    assert site.room.alerts() == waiting
    for content, rows in before["exports"].items():
        assert holds(daemon.export(content), rows), content

    site.sensors.publish(before["later_messages"])
    stored = status["readings_stored"] + len(before["later_messages"])
    daemon.wait_for(readings_stored=stored, open_alerts=0, outbox_pending=0, detector_errors=0)

    def story(kind, subject):
        events = [
            e for e in site.room.alerts() if (e["data"]["kind"], e["subject"]) == (kind, subject)
        ]
        changes = [event["type"].rpartition(".")[2] for event in events]
        assert len({event["data"]["episode"] for event in events}) <= 1
        return events if changes[:1] + changes[-1:] == ["opened", "resolved"] else None

    closure = wait_until(lambda: story("flow_drop", "loop-2"))
    assert closure[-1]["data"]["ended"] == "2026-02-02T14:00:00Z"
    assert wait_until(lambda: story("bus_delay", "bus-7-2"))[-1]["time"] > "2026-02-02T11:40"
    assert wait_until(lambda: story("bus_delay", "bus-7-3"))[0]["time"] < "2026-02-02T11:30"
    assert wait_until(lambda: story("flow_drop", "loop-5"))


def test_its_release_is_not_taken_twice_and_can_be_rolled_back(site, daemon, before, tmp_path):
    site.room.publish([("kerbwatch/north/release/header", bytes.fromhex(before["header"]))], True)
    assert daemon.start()["release"] == before["status"]["release"]
    address = ["--broker", site.upstream.url, "--gateway", "north"]
    kerbwatch("rollback", *address, "--key", tmp_path / "release.key", "--wait", "60")
    assert daemon.wait_for(release_on_trial=False)["release"] != before["status"]["release"]
    assert daemon.log().count("is on trial") == 1
