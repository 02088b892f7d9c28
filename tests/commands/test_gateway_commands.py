"""`check`, `status`, `export`, `watch` and `run`, as a technician meets them."""

import json
import os
import subprocess

from tests.support.gateway import Daemon
from tests.support.programs import KERBWATCH, kerbwatch
from tests.support.scenario import plain_counts
from tests.support.staging import make_alerts, queue_alerts
from tests.support.waiting import wait_until

NOWHERE = "mqtt://127.0.0.1:1"


def test_check_passes_a_good_config_and_names_what_is_wrong_in_another(tmp_path, scenario):
    daemon = Daemon(tmp_path, NOWHERE, NOWHERE, models=scenario.models)
    assert "is valid" in kerbwatch("check", "--config", daemon.config).stdout
    assert not daemon.state_dir.exists()
    for settings, cause in [
        ({"models": "lost"}, "models: "),
        ({"local": {"url": NOWHERE, "username": "u", "password_file": "x"}}, "local.password_file"),
    ]:
        daemon.configure(**settings)
        for command in ("check", "run"):
            error = kerbwatch(command, "--config", daemon.config, status=2).stderr
            assert f"{daemon.config}: {cause}" in error


def test_status_tells_a_running_daemon_from_a_dead_one_even_in_a_deep_folder(site):
    daemon = site.daemon()
    daemon.state_dir /= "deep" * 40
    daemon.configure(state_dir=daemon.state_dir)
    daemon.start()
    site.sensors.publish(plain_counts(1200))
    daemon.wait_for(readings_stored=1200)
    text = kerbwatch("status", "--config", daemon.config).stdout
    assert "north is online" in text and "1,200" in text
    assert "already running" in kerbwatch("run", "--config", daemon.config, status=1).stderr
    daemon.kill()
    answer = kerbwatch("status", "--config", daemon.config, "--json", status=1)
    assert json.loads(answer.stdout)["state"] == "offline" and "not running" in answer.stderr
    assert len(daemon.export("counts")) == 1200


def test_upstream_sees_a_retained_status_and_offline_after_a_stop_or_a_kill(mosquitto_site):
    site, daemon = mosquitto_site, mosquitto_site.daemon()
    for number, end in enumerate((daemon.stop, daemon.kill), 1):
        members = daemon.start().keys()
        site.sensors.publish(plain_counts(5 * number))
        wait_until(
            lambda n=number: 5 * n in [s["readings_stored"] for s in site.room.payloads("/st")]
        )
        end()
        wait_until(lambda: site.room.payloads("/status")[-1]["state"] == "offline")
        assert site.room.payloads("/status")[-1].keys() == members


def test_a_bad_config_at_reload_is_logged_and_changes_nothing(site):
    daemon = site.daemon()
    daemon.start()
    daemon.configure(grace_s="soon")
    daemon.reload()
    assert "Not reloaded" in daemon.log() and "grace_s" in daemon.log()
    site.sensors.publish(plain_counts(5))
    daemon.wait_for(readings_stored=5, state="online")


def test_watch_shows_each_alert_once_and_text_stays_text(site):
    daemon = site.daemon()
    ids = queue_alerts(daemon, make_alerts(1, ["loop\x1b[2J"], "Few\nvehicles."))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    watchers = [
        site.stack.enter_context(
            subprocess.Popen([*KERBWATCH, "watch", "--broker", site.upstream.url, *flags], **pipes)
        )
        for flags in ([], ["--json", "--gateway", "north"])
    ]
    for watcher in watchers:
        site.stack.callback(watcher.kill)
        assert "Watching" in watcher.stderr.readline()
    daemon.start()
    site.wait_for_alerts(ids)
    topic = "kerbwatch/north/alerts/x"
    site.room.publish([(topic, site.room.alerts()[0]), (topic, b"junk")])
    for watcher in watchers:
        assert "Not an alert" in watcher.stderr.readline()
        watcher.terminate()
    text, lines = (watcher.communicate()[0].splitlines() for watcher in watchers)
    assert [json.loads(line)["id"] for line in lines] == ids
    assert len(text) == 2 and text[0].endswith(r"north/loop\x1b[2J: Few\nvehicles.")
    assert [watcher.returncode for watcher in watchers] == [0, 0]


def test_a_mistyped_command_gets_a_suggestion():
    assert "Did you mean 'replay'" in kerbwatch("reply", status=2).stderr


def test_the_shell_completes_commands_flags_and_choices():
    def completions(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
        environment = os.environ | words | {"_KERBWATCH_COMPLETE": "bash_complete"}
        return [row.partition(",")[2] for row in kerbwatch(env=environment).stdout.splitlines()]

    assert completions("kerbwatch rep") == ["replay", "report"]
    assert completions("kerbwatch status --j") == ["--json"]
    assert completions("kerbwatch export --config f fi") == ["fixes"]
