import json
import signal
import subprocess

import psutil
import pytest

from tests.support.programs import KERBWATCH, kerbwatch
from tests.support.waiting import wait_until


def start_playing(stack, out, seconds):
    """Return the demo's process once it plays, and the processes that it has started."""
    command = [*KERBWATCH, "demo", "--out", out, "--seconds", str(seconds)]
    demo = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(demo.kill)
    assert any("Playing 3 days" in line for line in demo.stdout)
    children = psutil.Process(demo.pid).children(recursive=True)
    assert len(children) >= 4  # Two brokers, the daemon and the desk.
    return demo, children


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_the_demo_finds_what_is_planted_through_a_cut_and_cleans_up(stack, tmp_path):
    demo, children = start_playing(stack, tmp_path, 4)
    story = demo.stdout.read()
    assert demo.wait() == 0, story
    assert all(map(has_ended, children))
    cut, back = story.index("uplink is cut"), story.index("uplink is back")
    assert cut < back < story.index("ALERT opened: bus_delay")

    assert "Closure: Traffic stopped at 2 sensors" in story

    heard = [json.loads(line) for line in (tmp_path / "alerts.jsonl").read_text().splitlines()]
    assert {event["data"]["kind"] for event in heard} >= {
        "queue",
        "flow_drop",
        "bus_delay",
        "bus_off_route",
    }
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f'id="alert-{event["data"]["episode"]}"' in page for event in heard)
    replayed = kerbwatch(*story.splitlines()[-1].split()[1:]).stdout.splitlines()
    assert {event["id"] for event in heard} == {json.loads(line)["id"] for line in replayed}


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda ending: ending.name)
def test_an_interrupted_demo_leaves_no_process_behind(stack, tmp_path, ending):
    demo, children = start_playing(stack, tmp_path, 600)
    demo.send_signal(ending)
    assert demo.wait(60) != 0
    wait_until(lambda: all(map(has_ended, children)))


def test_the_demo_never_replaces_files_that_are_not_its_own(tmp_path):
    (tmp_path / "kerbwatch.yaml").write_text("gateway: mine\n")
    assert "another --out" in kerbwatch("demo", "--out", tmp_path, status=2).stderr
    assert (tmp_path / "kerbwatch.yaml").read_text() == "gateway: mine\n"
