import doctest
import json
import subprocess
import sys
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import kerbwatch_exporters as kw
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.history.tables import combine
from kerbwatch_exporters.history.writer import write_history
from tests.support.programs import kerbwatch
from tests.support.scenario import LIVE_S

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


@pytest.fixture(scope="module")
def live():
    """Two days after those that the scenario's models were fitted on."""
    loops = simulate.plant_closure(simulate.simulate_loops(days=30), "loop-2", LIVE_S + 3e4, 2e9)
    buses = simulate.simulate_buses(days=1, trips_per_day=2, period_s=20, start="2026-02-02")
    return combine([loops, buses]).between(LIVE_S)


def test_the_examples_in_the_manual_give_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(PAGE), module_relative=False, optionflags=doctest.ELLIPSIS)
    assert outcome.attempted > 15 and not outcome.failed
    assert all(name in PAGE.read_text() for name in kw.__all__)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, kerbwatch_exporters; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "kerbwatch" in loaded and not {"pandas", "numpy"} & set(loaded)


def test_a_replay_has_the_commands_alerts_and_scores(scenario, live, tmp_path):
    files, scores_path = write_history(live, tmp_path), tmp_path / "scores.csv"
    done = kerbwatch("replay", *files, "--models", scenario.models, "--scores", scores_path)
    replay = kw.replay_history(kw.read_history(*files), kw.load_bundle(scenario.models))

    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert list(replay.alerts.id) == [event["id"] for event in events] != []
    written = pd.read_csv(scores_path)
    assert list(replay.scores.columns) == list(written.columns)
    for name in ("subject", "detector"):
        assert list(replay.scores[name]) == list(written[name])
    assert list(replay.scores.time) == list(pd.to_datetime(written.time, format="ISO8601"))
    assert replay.scores.score.to_numpy() == pytest.approx(written.score.to_numpy(), rel=1e-6)


def test_a_quiet_replay_gives_empty_frames_with_their_columns(scenario, live):
    bundle = kw.load_bundle(scenario.models)
    replay = kw.replay_history(
        live, bundle, start=date(2026, 2, 2), until="2026-02-02 00:20", detectors=()
    )
    assert replay.alerts.empty and replay.scores.empty
    assert replay.alerts.query("kind == 'flow_drop'").time.dt.hour.empty


def test_a_long_frame_is_read_by_the_columns_that_are_named():
    times = pd.date_range("2026-03-01", periods=3, freq="15min", tz="Asia/Tokyo")
    frame = pd.DataFrame({"when": times, "x": "007", "a": [1, 2, 3], "b": [7, 8, 9]})
    history = kw.read_history(frame[frame.a > 1], columns={"x": "sensor", "b": "count"})
    assert history.counts[["sensor", "time_s", "count"]].to_numpy().tolist() == [
        ["007", times[1].timestamp(), 8],
        ["007", times[2].timestamp(), 9],
    ]


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda *_: kw.read_history("no-such.csv"), "Check the path"),
        (lambda *_: kw.read_history("a.csv", repeat="sum"), "Did you mean 'repeats'"),
        (lambda *_: kw.read_history("a.csv", repeats="add"), "first, sum"),
        (lambda live, _: kw.fit_models(live, timezone="Berlin"), "Europe/Berlin"),
        (lambda live, _: kw.fit_models(live, timezone="UTC", until="3/4/26"), "2026-03-01"),
        (
            lambda live, bundle: kw.replay_history(live, bundle, start="2030-01-01"),
            "start",
        ),
    ],
)
def test_bad_input_is_refused_with_advice(scenario, live, call, advice):
    with pytest.raises(kw.InputError, match=advice):
        call(live, kw.load_bundle(scenario.models))
