"""What holds for every detector in the list, whatever its method."""

import random

import numpy as np
import pandas as pd
import pytest

from kerbwatch.counts.detectors import DETECTORS
from kerbwatch.counts.model import read_models
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from tests.support.count_trials import ScoreTable, changed, replay, without

pytestmark = pytest.mark.parametrize("name", DETECTORS)


@pytest.fixture(scope="module")
def counts(town):
    return changed(town.days(1), "loop-1", town.at(0, 9), town.at(0, 12), times=0.2)


def scores_of(counts, bundle):
    scores = ScoreTable()
    replay(counts, bundle, scores)
    return scores


@pytest.fixture(scope="module")
def whole(town, counts):
    return scores_of(counts, town.bundle)


@pytest.fixture(scope="module")
def morning(town, counts):
    return scores_of(counts.between(until_s=town.at(0, 10.5)), town.bundle)


@pytest.fixture(scope="module")
def restarted(town, counts):
    scores, rng, readings, state = ScoreTable(), random.Random(1), list(counts.readings()), {}
    while readings:
        pipeline, number = Pipeline(town.bundle, Settings(), scores), rng.randint(1, 30)
        pipeline.restore(state)
        pipeline.feed("counts", readings[:number])
        state, readings = pipeline.snapshot(), readings[number:]
    pipeline.finish()
    return scores


@pytest.fixture(scope="module")
def gapped(town):
    counts = without(town.days(4), "loop-1", town.at(0, 8), town.at(0, 9.5))
    counts = without(counts, None, town.at(0, 18), town.at(3))
    with np.errstate(all="raise", under="ignore"):
        return scores_of(counts, town.bundle)


@pytest.fixture(scope="module")
def state_sizes(hourly):
    pipeline, sizes = Pipeline(hourly.bundle, Settings()), []
    for first, last in (0, 8), (8, 22):
        pipeline.feed("counts", hourly.future.between(hourly.at(first), hourly.at(last)).readings())
        sizes.append({key: len(piece) for key, piece in pipeline.snapshot().items()})
    return sizes


def test_no_score_depends_on_a_later_interval(name, whole, morning):
    both = morning[name].merge(whole[name], on=["sensor", "time_s"])
    assert len(both) == len(morning[name]) > 0
    assert both["score_x"].tolist() == both["score_y"].tolist()


def test_restarts_change_no_score(name, whole, restarted):
    assert len(whole[name])
    pd.testing.assert_frame_equal(restarted[name], whole[name], check_exact=True)


def test_a_gap_is_no_anomaly_and_scoring_goes_on_after_it(name, town, gapped):
    table = gapped[name]
    assert np.isfinite(table["score"]).all()
    assert table[table["time_s"] >= town.at(3)]["sensor"].nunique() == 8
    assert (table["score"] > table["threshold"]).mean() < 0.1


def test_its_memory_is_bounded_and_its_keys_are_its_own(name, hourly, state_sizes):
    (model,) = read_models(hourly.bundle)[1]

    def keys(detector):
        return {*detector.running, *detector.learnt}

    own = DETECTORS[name](model)
    others = [kind(model) for other, kind in DETECTORS.items() if other != name]
    assert not any(keys(own) & keys(other) for other in others)
    early, late = ({k: n for k, n in s.items() if "/3600/" in k} for s in state_sizes)
    assert early == late != {}
    assert keys(own) <= {key.rpartition("/")[2] for key in late}
