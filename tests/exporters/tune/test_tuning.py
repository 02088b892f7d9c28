"""`kerbwatch tune` as a user runs it: what it shows, what it keeps, and what is alerted after."""

import json
import os
import shutil
import signal
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from kerbwatch.cli import cli
from kerbwatch.core.bundle import read_bundle, write_bundle
from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch.counts.model import read_models
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.fit.counts.bundles import with_thresholds
from kerbwatch_exporters.history.writer import write_history
from kerbwatch_exporters.tune.search import MAX_QUESTIONS
from tests.support.programs import KERBWATCH, kerbwatch
from tests.support.scenario import LIVE_S

pytestmark = pytest.mark.slow

PROMPT = "anomalies?"
YES, NO = "y\n" * 100, "n\n" * 100


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    """The week after the scenario's fit, with one closure at every sensor."""
    history = simulate.simulate_loops(days=35).between(LIVE_S)
    for number in range(1, 7):
        from_s = LIVE_S + number * DAY_S + 13 * HOUR_S
        history = simulate.plant_closure(history, f"loop-{number}", from_s, from_s + HOUR_S, 0.4)
    return write_history(history, tmp_path_factory.mktemp("tune"))[0]


@pytest.fixture
def models(scenario, tmp_path):
    return shutil.copytree(scenario.models, tmp_path / "models")


@pytest.fixture
def run(counts, models):
    def run(command, *flags, answers=None, status=0):
        arguments = [command, str(counts), "--models", str(models), *flags]
        done = CliRunner().invoke(cli, arguments, input=answers)
        assert done.exit_code == status, done.output
        return done.stderr if status else done.stdout

    return run


def sensors_of(models):
    return read_models(read_bundle(models))[0].sensors


def thresholds_of(models):
    arrays = read_models(read_bundle(models))[1][0].arrays
    return np.array([arrays["cusum_threshold"], arrays["peer_cusum_threshold"]])


def contents(models):
    return {path.name: path.read_bytes() for path in models.iterdir()}


def flow_alerts(run):
    events = map(json.loads, run("replay").splitlines())
    return sum(e["type"].endswith("opened") and e["data"]["kind"] != "sensor_fault" for e in events)


def test_yes_brings_more_alerts_and_no_fewer_as_it_says(run, models):
    fitted, before = thresholds_of(models), flow_alerts(run)
    said = " ".join(run("tune", answers=YES).split())
    clusters = {sensor.cluster for sensor in sensors_of(models)}
    assert len(clusters) < len(sensors_of(models))
    assert said.count(PROMPT) <= 2 * MAX_QUESTIONS * len(clusters)
    lowered = thresholds_of(models)
    assert (lowered <= fitted).all()
    assert (lowered < fitted).mean() > 0.5
    more = flow_alerts(run)
    assert f"{before} before, {more} now" in said

    assert "starts over" in run("tune", answers=NO)
    assert (thresholds_of(models) > lowered).all()
    assert flow_alerts(run) < before < more


def test_a_stop_keeps_the_finished_search_and_the_next_run_goes_on(run, scenario, models):
    one = "--sensor", "loop-1", "--detector", "percentile", "--detector", "difference"
    assert "Stopped: 1 of" in run("tune", *one, answers="y\n" * (MAX_QUESTIONS + 2) + "q\n" + YES)
    assert {sensor.tuned for sensor in sensors_of(models)} == {(), ("percentile",)}
    assert "Going on from last time" in run("tune", *one, answers=YES)
    in_two_sittings = contents(models)
    write_bundle(read_bundle(scenario.models), models)
    run("tune", *one, answers=YES)
    assert contents(models) == in_two_sittings


def test_with_no_search_finished_the_bundle_is_untouched(run, models):
    before = contents(models)
    assert "the bundle is as it was" in run("tune", answers="y\ns\ny\n")
    assert "'maybe' is no answer" in run("tune", answers="y\nmaybe\n" + YES, status=2)
    assert contents(models) == before


def test_back_takes_an_answer_back(run):
    said = run("tune", "--sensor", "loop-1", answers="Yes\r\n\nb\n")
    first, second, third = (shown.split(PROMPT)[0] for shown in said.split("\n1. ")[1:])
    assert first == third != second


@pytest.mark.parametrize("detector", ["percentile", "difference", "distribution", "cusum"])
def test_flags_narrow_it_and_each_example_has_two_plots(run, models, detector):
    said = run("tune", "--sensor", "loop-3", "--detector", detector, answers=YES)
    assert {s.id: s.tuned for s in sensors_of(models) if s.tuned} == {"loop-3": (detector,)}
    assert said.count("┌") == 2 * 5 * said.count(PROMPT)
    assert said.count("X") >= said.count("┌")
    assert max(map(len, said.splitlines())) <= 80
    assert "\x1b" not in said


def test_what_cannot_be_tuned_is_explained(run):
    assert "Did you mean 'loop-" in run("tune", "--sensor", "lop-1", status=2)
    assert "no counts" in run("tune", "--from", "2030-01-01", status=2)
    assert "too few scores" in " ".join(run("tune", "--detector", "density", answers=YES).split())


def test_an_ascii_terminal_gets_ascii_plots(counts, models):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = kerbwatch("tune", counts, "--models", models, input="", env=environment)
    assert done.stdout.isascii()
    assert "+-----" in done.stdout


@pytest.fixture
def at_second_search(counts, models):
    """A running `tune` that has saved one search, and waits for an answer."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [*KERBWATCH, "tune", counts, "--models", models],
        text=True,
        # A test run in the background inherits Ctrl-C as ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as process:
        process.stdin.write("y\n" * MAX_QUESTIONS)
        process.stdin.flush()
        assert any(line.startswith("Search 2") for line in process.stdout)
        yield process
        process.kill()


def test_ctrl_c_keeps_what_was_finished(at_second_search, models):
    at_second_search.send_signal(signal.SIGINT)
    assert "Stopped: 1 of" in at_second_search.stdout.read()
    assert at_second_search.wait() == 0
    assert any(sensor.tuned for sensor in sensors_of(models))


def test_a_bundle_that_changed_meanwhile_is_not_overwritten(at_second_search, models):
    write_bundle(with_thresholds(read_bundle(models), "combined", {"loop-1": 9.0}), models)
    theirs = contents(models)
    assert "something else has changed" in at_second_search.communicate(YES)[1]
    assert (at_second_search.returncode, contents(models)) == (2, theirs)
