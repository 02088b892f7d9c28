"""The baselines see a closure, and learn nothing from the period that they score."""

import pandas as pd
import pytest

from kerbwatch.core.times import DAY_S, HOUR_S
from kerbwatch_exporters.demo import simulate
from kerbwatch_exporters.evaluate.baselines import BASELINES, score_baselines
from tests.support.scenario import LIVE_S

CLOSED_S = LIVE_S + 10 * HOUR_S, LIVE_S + 12 * HOUR_S


def scores_of(history):
    [(_, scores)] = score_baselines(history.counts, ["loop-1"], LIVE_S, "UTC")
    return scores.set_index("time_s")[list(BASELINES)]


@pytest.mark.parametrize("sensors", [1, 4])
def test_each_baseline_flags_a_closure_and_little_else(sensors):
    loops = simulate.simulate_loops(sensors=sensors, days=31)
    flagged = scores_of(simulate.plant_closure(loops, "loop-1", *CLOSED_S)) > 1
    closed = (flagged.index >= CLOSED_S[0]) & (flagged.index < CLOSED_S[1])
    assert flagged[closed].all().all()
    assert (flagged[~closed].mean() < 0.2).all()


def test_later_counts_do_not_change_a_score():
    loops = simulate.simulate_loops(sensors=3, days=31)
    changed = simulate.plant_closure(loops, "loop-1", LIVE_S + DAY_S, LIVE_S + 3 * DAY_S, 5)
    first_day = slice(None, LIVE_S + DAY_S - 1)
    pd.testing.assert_frame_equal(
        scores_of(loops).loc[first_day], scores_of(changed).loc[first_day]
    )


def test_a_sensor_with_no_past_gets_no_score():
    assert scores_of(simulate.simulate_loops(days=30).between(LIVE_S)).isna().all().all()
