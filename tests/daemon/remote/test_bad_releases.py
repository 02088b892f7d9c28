"""Releases that are invalid, replayed or harmful."""

import signal
import time
from dataclasses import replace

import msgspec
import pytest

from kerbwatch.config.keys import read_config_file
from kerbwatch.core.bundle import read_bundle, write_bundle
from kerbwatch.releases.folder import running_setup
from kerbwatch.releases.release import File, header_topic, piece_topic
from kerbwatch.releases.signing import read_private_key, seal, sealed_id
from kerbwatch.store.files import FILE_NAME
from kerbwatch_exporters.releases.draft import Draft
from tests.support.brokers import Mosquitto
from tests.support.ports import free_port
from tests.support.scenario import plain_counts
from tests.support.staging import patched
from tests.support.waiting import wait_until


def post(workstation, draft, spoil=bytes, spoil_piece=bytes, key=None, **changes):
    """Leave a release on the broker, without the checks of `push`. Return its sealed header."""
    header = draft.header(time.time_ns() // 10**6, ("north",), 100_000)
    pieces = draft.pieces(header).items()
    body = msgspec.json.encode(msgspec.structs.replace(header, **changes))
    sealed = spoil(seal(body, read_private_key(key or workstation.key)))
    messages = [(piece_topic("north", name), spoil_piece(content)) for name, content in pieces]
    workstation.site.room.publish([*messages, (header_topic("north"), sealed)], retain=True)
    return sealed


def outcome_of(workstation, sealed, stage):
    def found():
        reports = workstation.site.room.payloads("north/release/outcome")[-1:]
        wanted = {"release": sealed_id(sealed), "stage": stage}.items()
        return [o for report in reports for o in report["outcomes"] if wanted <= o.items()]

    return wait_until(found, explain=workstation.last_outcome)[0]["reason"]


def test_each_invalid_release_is_rejected_with_its_reason(workstation, scenario, tmp_path):
    (tmp_path / "allowed").mkdir()
    (tmp_path / "allowed/link").symlink_to(workstation.key)
    daemon = workstation.daemon({"max_mb": 5, "files_dir": tmp_path / "allowed"})
    daemon.start()
    bundle = read_bundle(scenario.models)
    networks = dict.fromkeys(bundle.networks, b"no network")
    write_bundle(replace(bundle, networks=networks), tmp_path / "broken")
    broken = {path.name: path.read_bytes() for path in (tmp_path / "broken").iterdir()}
    fine = Draft(config=b"grace_s: 5")
    login = 'upstream: {url: "mqtt://127.0.0.1:1", username: u, password_file: %s}'
    cases = [
        ("Did you mean 'grace_s'", Draft(config=b"grace: 5"), {}),
        ("can't change this", Draft(config=b"gateway: south"), {}),
        ("can't change this", Draft(config=b"remote: {trial_s: 1}"), {}),
        ("may name only files", Draft(config=(login % workstation.key).encode()), {}),
        ("may name only files", Draft(config=(login % "../allowed/link").encode()), {}),
        ("can't be used", Draft(bundle=broken), {}),
        ("does not match its hash", fine, {"spoil_piece": bytes.upper}),
        ("wrong size", fine, {"spoil_piece": lambda piece: piece + b" "}),
        ("signature", fine, {"key": workstation.root_key}),
        ("signature", fine, {"spoil": lambda sealed: sealed.partition(b"\n")[2]}),
        ("signature", fine, {"spoil": lambda sealed: sealed.replace(b"north", b"North")}),
        ("other gateways", fine, {"targets": ("south", "@north")}),
        ("too large", fine, {"bundle": (File("manifest.json", 6_000_000, "0" * 64),)}),
        ("no bundle may", fine, {"bundle": (File("../record.npz", 1, "0" * 64),)}),
        ("format version 2", fine, {"format_version": 2}),
        ("Only the root key", fine, {"action": "trust", "release_keys": ("0" * 64,)}),
        ("replay", fine, {"version": 5}),
    ]
    for reason, draft, changes in cases:
        assert reason in outcome_of(workstation, post(workstation, draft, **changes), "rejected")
    assert daemon.wait_for(state="online")["release"] == "local"
    assert daemon.log().count("Connected") == 2
    assert (
        "rejected"
        in workstation.push(config={"grace_s": 5}, key=workstation.root_key, status=1).stdout
    )


def test_push_sends_nothing_that_it_can_see_is_invalid(workstation, scenario, tmp_path):
    assert "pushed.yaml:1: sourcs" in workstation.push(config={"sourcs": []}, status=2).stderr
    assert "no bundle here" in workstation.push("--models", tmp_path, status=2).stderr
    assert "private key" in workstation.push(config={}, key=workstation.public_key, status=2).stderr
    assert not workstation.site.room.messages


@pytest.mark.parametrize("mistake", ["closed port", "wrong broker", "no local broker"])
def test_a_release_that_cuts_the_gateway_off_is_undone(workstation, scenario, tmp_path, mistake):
    url = f"mqtt://127.0.0.1:{free_port()}"
    if mistake == "wrong broker":
        url = workstation.site.stack.enter_context(Mosquitto(tmp_path)).url
    daemon = workstation.daemon({"trial_s": 3}, **scenario.settings)
    daemon.start()
    push = workstation.start_push(
        config={"local" if "local" in mistake else "upstream": {"url": url}}
    )
    daemon.wait_for(release_on_trial=True)
    workstation.site.sensors.publish(scenario.messages)
    table = push.communicate()[0]
    assert push.returncode == 1 and "rolled back" in table and url in table
    scenario.check_nothing_lost(workstation.site, daemon)
    assert daemon.wait_for(state="online")["release"] == "local"


def test_the_trial_s_deadline_survives_a_power_cut(workstation):
    daemon = workstation.daemon({"trial_s": 6})
    daemon.start()
    sealed = post(
        workstation, Draft(config=b'upstream: {url: "mqtt://127.0.0.1:%d"}' % free_port())
    )
    record = daemon.state_dir / "releases/record.json"
    daemon.wait_for(release_on_trial=True)
    wait_until(lambda: msgspec.json.decode(record.read_bytes())["trial"]["elapsed_s"] > 3)
    daemon.kill()
    assert daemon.start(connected=False)["release"] == sealed_id(sealed)
    assert msgspec.json.decode(record.read_bytes())["trial"]["elapsed_s"] > 3
    assert "After 6 s on trial" in outcome_of(workstation, sealed, "rolled back")


def test_a_release_that_keeps_killing_the_daemon_is_undone(workstation):
    command = patched("""
        import os
        from kerbwatch.pipeline.pipeline import Pipeline
        build = Pipeline.__init__
        def fatal(self, bundle, settings, *rest):
            if settings.grace_s == 13:
                os.kill(os.getpid(), 9)
            build(self, bundle, settings, *rest)
        Pipeline.__init__ = fatal
    """)
    daemon = workstation.daemon(command=command)
    daemon.start()
    sealed = post(workstation, Draft(config=b"grace_s: 13"))
    for _ in range(3):
        assert daemon.process.wait(60) == -signal.SIGKILL
        daemon.launch()
    assert "died 3 times" in outcome_of(workstation, sealed, "rolled back")
    assert daemon.wait_for(state="online")["release"] == "local"


def test_a_kill_at_each_step_of_applying_leaves_the_old_release_or_the_new(workstation, scenario):
    command = patched("""
        import os, pathlib
        steps, rename = [int(os.environ["STEPS"])], pathlib.Path.replace
        def fatal(self, target):
            rename(self, target)
            steps[0] -= 1
            if not steps[0]:
                os.kill(os.getpid(), 9)
        pathlib.Path.replace = fatal
    """)
    files = {path.name: path.read_bytes() for path in scenario.models.iterdir()}
    sealed = post(workstation, Draft(config=b"grace_s: 13", bundle=files))
    daemon = workstation.daemon(command=command)
    seen = set()
    for steps in range(1, 60):
        daemon.environment = {"STEPS": str(steps)}
        daemon.launch()
        wait_until(
            lambda: daemon.process.poll() or workstation.last_outcome().get("stage") == "applied"
        )
        setup = running_setup(read_config_file(daemon.config))
        seen.add((setup.release, setup.config.least_grace_s, bool(setup.bundle.arrays)))
        if daemon.process.poll() is None:
            break
    assert seen == {("local", 30, False), (sealed_id(sealed), 13, True)}
    assert outcome_of(workstation, sealed, "applied") == ""


def test_no_release_is_applied_twice_even_after_the_store_is_lost(workstation):
    daemon = workstation.daemon({"trial_s": 3})
    daemon.start()
    sealed = []
    for config, stage in [
        (b"grace_s: 11", "applied"),
        (b'local: {url: "mqtt://127.0.0.1:%d"}' % free_port(), "rolled back"),
        (b"grace_s: 12", "applied"),
    ]:
        sealed.append(post(workstation, Draft(config=config)))
        outcome_of(workstation, sealed[-1], stage)
    daemon.stop()
    (daemon.state_dir / FILE_NAME).unlink()
    (daemon.state_dir / "releases/record.json").write_bytes(b"\0" * 100)
    daemon.start()
    workstation.site.room.publish([(header_topic("north"), each) for each in sealed], retain=True)
    outcome_of(workstation, post(workstation, Draft(config=b"grace_s: 14"), version=5), "rejected")
    workstation.site.sensors.publish(plain_counts(5))
    assert daemon.wait_for(readings_stored=5)["release"] == sealed_id(sealed[-1])
    assert daemon.log().count("is on trial") == 3


def test_a_release_that_swaps_a_source_and_is_undone_loses_no_reading(workstation):
    daemon = workstation.daemon(remote={"trial_s": 4})
    daemon.start()
    sources = [{"topic": "other/#", "format": "count"}]
    nowhere = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    push = workstation.start_push(config={"upstream": nowhere, "sources": sources})
    daemon.wait_for(release_on_trial=True)
    workstation.site.sensors.publish(plain_counts(50))
    assert "rolled back" in push.communicate()[0]
    daemon.wait_for(release="local", readings_stored=50, timeout_s=10)


def test_a_source_is_dropped_once_its_release_is_applied(workstation):
    daemon = workstation.daemon()
    daemon.start()
    workstation.push(config={"sources": [{"topic": "other/#", "format": "count"}]})
    old, (_, new) = plain_counts(2)
    workstation.site.sensors.publish([old, ("other/s1", new)])
    daemon.wait_for(lambda status: status["readings_stored"])
    assert [row["sensor"] for row in daemon.export("counts")] == ["s1"]


def test_a_later_local_edit_of_remote_leaves_a_whole_pushed_config_in_force(workstation):
    daemon = workstation.daemon()
    daemon.start()
    workstation.push(config=daemon.settings | {"grace_s": 5})
    release = daemon.status()["release"]
    daemon.stop()
    daemon.configure(remote=daemon.settings["remote"] | {"groups": ["cbd"]})
    status = daemon.start()
    assert (status["release"], status["state"]) == (release, "online")


def test_a_release_is_heard_while_the_store_keeps_failing(workstation):
    command = patched("""
        import sqlite3
        from kerbwatch.daemon.ingest import Ingest
        def locked(*_):
            raise sqlite3.OperationalError("database is locked")
        Ingest.work = locked
    """)
    workstation.daemon(remote={"trial_s": 1}, command=command).start()
    assert "store could not be opened" in workstation.push(config={"grace_s": 5}, status=1).stdout
