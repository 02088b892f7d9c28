"""Releases that should be applied, through the real commands and the real daemon."""

import shutil
import stat
from dataclasses import replace

import numpy as np
import pytest

from kerbwatch.core.bundle import read_bundle, write_bundle
from kerbwatch.releases.signing import read_private_key, read_public_keys
from tests.support.brokers import Client, Mosquitto, PoorLink
from tests.support.gateway import SOURCES
from tests.support.programs import kerbwatch
from tests.support.scenario import plain_counts
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

LOOPS = {"topic": "loops/#", "format": "count"}


def padded(models, folder, size_bytes):
    bundle = read_bundle(models)
    noise = np.random.default_rng(0).integers(0, 256, size_bytes, np.uint8)
    write_bundle(replace(bundle, arrays=bundle.arrays | {"padding": {"noise": noise}}), folder)
    return folder


def test_keygen_writes_a_private_pair_and_never_replaces_one(tmp_path):
    kerbwatch("keygen", "--out", tmp_path)
    key = read_private_key(tmp_path / "release.key").public_key().public_bytes_raw().hex()
    assert stat.S_IMODE((tmp_path / "release.key").stat().st_mode) == 0o600
    assert "exists" in kerbwatch("keygen", "--out", tmp_path, status=2).stderr
    assert read_public_keys(tmp_path / "release.pub") == [key]


def test_a_bundle_and_a_source_are_applied_with_no_reading_or_episode_lost(workstation, scenario):
    site, daemon = workstation.site, workstation.daemon(grace_s=3600)
    assert daemon.start()["release"] == "local"
    table = workstation.push("--models", scenario.models).stdout
    first = daemon.status()["release"]
    assert table.splitlines()[1].split() == ["north", first, "applied"]
    sent = scenario.until_open("flow_drop")
    site.sensors.publish(scenario.messages[:sent])
    push = workstation.start_push(config={"sources": [*SOURCES, LOOPS]})
    while push.poll() is None and sent < len(scenario.messages):
        site.sensors.publish(scenario.messages[sent : sent + 1])
        sent += 1
        daemon.wait_for(lambda s: s["subjects"])
    assert push.wait() == 0
    site.sensors.publish(scenario.messages[sent:])
    scenario.check_nothing_lost(site, daemon)
    second = daemon.status()["release"]
    daemon.stop()
    assert daemon.start()["release"] == second != first
    site.sensors.publish([("loops/new", plain_counts(1)[0][1])])
    daemon.wait_for(readings_stored=len(scenario.readings) + 1)
    assert "sets: sources, models" in kerbwatch("check", "--config", daemon.config).stdout
    for earlier in (first, "local"):
        workstation.push(command="rollback")
        assert daemon.status()["release"] == earlier
    assert "no earlier release" in workstation.push(command="rollback", status=1).stdout


def test_a_release_waits_for_an_offline_gateway_resumes_and_is_not_sent_twice(
    workstation, scenario, tmp_path
):
    class Breaking(PoorLink):
        has_broken = False

        def carry(self, chunk, to_broker):
            if self.bytes_down > 1_200_000 and not self.has_broken:
                self.stalled = self.has_broken = True
            return super().carry(chunk, to_broker)

    models = padded(scenario.models, tmp_path / "models", 2_000_000)
    size = sum(path.stat().st_size for path in models.iterdir())
    link = workstation.site.stack.enter_context(Breaking(workstation.site.upstream.port))
    daemon = workstation.daemon(upstream={"url": link.url})
    assert "waiting" in workstation.push("--models", models, "--wait", "0", status=1).stdout
    daemon.start(connected=False)
    wait_until(lambda: link.has_broken)
    daemon.kill()
    link.stalled = False
    daemon.start()
    wait_until(lambda: workstation.last_outcome().get("stage") == "applied")
    assert size < link.bytes_down < size + 500_000
    assert max(len(m.payload) + len(m.topic) for m in workstation.site.room.messages) < 128 * 1024

    link.bytes_down = 0
    bundle = read_bundle(models)
    write_bundle(replace(bundle, arrays=bundle.arrays | {"more": {"one": np.ones(1)}}), models)
    workstation.site.room.messages.clear()
    workstation.push("--models", models)
    assert link.bytes_down < 50_000
    assert sum(len(message.payload) for message in workstation.site.room.messages) < 80_000


def test_pieces_that_the_broker_has_lost_are_sent_again(workstation, scenario):
    workstation.push("--models", scenario.models, "--wait", "0", status=1)
    pieces = [m.topic for m in workstation.site.room.messages if "/piece/" in m.topic]
    workstation.site.room.publish([(pieces[0], b"")], retain=True)
    push = workstation.start_push("--models", scenario.models)
    wait_until(lambda: sum("/header" in m.topic for m in workstation.site.room.messages) == 2)
    workstation.daemon().start()
    assert push.wait() == 0


def test_a_group_release_reaches_its_members_alone(workstation):
    daemons = {
        name: workstation.daemon({"groups": groups}, gateway=name)
        for name, groups in (("north", ["cbd"]), ("south", ["cbd", "river"]), ("west", []))
    }
    for daemon in daemons.values():
        daemon.start()
    wait_until(lambda: len(workstation.site.room.payloads("/outcome")) >= 3)
    table = workstation.push(config={"grace_s": 5}, to=("--group", "cbd")).stdout
    assert [line.split()[0] for line in table.splitlines()[1:]] == ["north", "south"]
    assert [d.status()["release"] == "local" for d in daemons.values()] == [False, False, True]


def test_a_gateway_can_be_moved_to_another_broker(workstation, tmp_path):
    other = workstation.site.stack.enter_context(Mosquitto(tmp_path))
    daemon = workstation.daemon()
    daemon.start()
    workstation.push("--next-broker", other.url, config={"upstream": {"url": other.url}})
    with Client(other.port, ["kerbwatch/north/status"]) as room:
        wait_until(lambda: [s for s in room.payloads() if s["state"] == "online"])
    assert workstation.site.room.payloads("/status")[-1]["state"] == "offline"


def test_the_root_key_revokes_a_stolen_key_even_after_it_used_up_the_versions(
    workstation, tmp_path
):
    daemon = workstation.daemon({"root_key_file": workstation.public_root_key})
    daemon.start()
    workstation.push("--release-version", 2**53, config={"grace_s": 5})
    kerbwatch("keygen", "--out", tmp_path / "new")
    new_key, new_public = tmp_path / "new/release.key", tmp_path / "new/release.pub"
    assert "root_key_file" in workstation.push(new_public, command="trust", status=1).stdout
    workstation.push(new_public, command="trust", key=workstation.root_key)
    daemon.stop()
    daemon.start()
    assert "signature" in workstation.push(config={"grace_s": 6}, status=1).stdout
    workstation.push("--to-local", command="rollback", key=new_key)
    assert daemon.status()["release"] == "local"


def test_without_a_key_push_is_off(workstation):
    daemon = workstation.site.daemon()
    daemon.start()
    wait_until(lambda: workstation.site.room.payloads("/status"))
    assert "push is off" in workstation.push(config={"grace_s": 5}, status=1).stdout
    assert daemon.status()["release"] == "local"


def test_a_good_release_that_is_spoilt_on_disk_gives_way_to_an_earlier_one(workstation, scenario):
    daemon = workstation.daemon()
    daemon.start()
    workstation.push("--models", scenario.models)
    daemon.stop()
    shutil.rmtree(daemon.state_dir / "releases/bundles")
    status = daemon.start()
    assert (status["release"], status["state"]) == ("local", "degraded")
    workstation.push("--models", scenario.models)
    daemon.wait_for(state="online")


def test_push_names_what_is_gained_and_lost_and_can_keep_earlier_keys(
    workstation, scenario, tmp_path
):
    site, daemon = workstation.site, workstation.daemon({"trial_s": 2})
    daemon.start()
    site.sensors.publish(plain_counts(5))
    daemon.wait_for(readings_stored=5)
    done = workstation.push("--models", scenario.models, config={"max_subjects": 99})
    assert "applied  Has no model of sensors that it hears: s0, s1, s2 and 2 more." in done.stdout
    assert "north: Gains models of sensors: loop-1, loop-2, loop-3 and 3 more." in done.stderr
    daemon.wait_for(state="degraded", unmodelled=5)

    done = workstation.push("--merge", config={"sources": [LOOPS, *SOURCES[1:]]})
    assert done.stdout.endswith("applied  Loses live sources: sensors/#.\n")
    assert "north: Gains sources: loops/#.\n" in done.stderr
    in_force = kerbwatch("check", "--config", daemon.config).stdout.partition("In force:")[2]
    assert "loops/# as count" in in_force and "max_subjects: 99" in in_force

    done = workstation.push(config={"grace_s": 5})
    assert "Loses keys of an earlier push: max_subjects. Loses sources: loops/#." in done.stdout


def test_of_a_gateway_too_old_to_say_push_tells_what_the_last_release_shows(workstation, scenario):
    def push(*extra, **options):
        done = workstation.push(*extra, "--wait", "0", status=1, **options)
        report = {"gateway": "north", "running": done.stdout.split()[5]}
        workstation.site.room.publish([("kerbwatch/north/release/outcome", report)], retain=True)
        return done

    push(config={"grace_s": 5})
    done = push("--models", scenario.models, config={"sources": SOURCES, "max_subjects": 99})
    assert "too old to say more, but it drops any source but buses/#, rain/#" in done.stderr
    assert "Gains models of routes: 7." in done.stderr
    done = push(config={"sources": SOURCES[:1]})
    assert "earlier push: max_subjects. Loses sources: buses/#, rain/#." in done.stdout
    assert "too old for --merge" in push("--merge", config={"grace_s": 5}).stdout
