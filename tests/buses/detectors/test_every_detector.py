"""What every bus detector in the list must do."""

from functools import cache

import numpy as np
import pytest

from kerbwatch.buses.detectors.registry import DETECTORS
from kerbwatch.core.times import HOUR_S
from kerbwatch.pipeline.pipeline import Pipeline, Settings
from tests.support.bus_town import (
    BEND,
    CORNER,
    END,
    MIDDLE,
    START,
    Wait,
    alerts_of,
    drive,
    route_a,
    via_middle,
)

every_detector = pytest.mark.parametrize("name", [detector.name for detector in DETECTORS])

EVENTFUL = drive([START, BEND, Wait(500), MIDDLE, MIDDLE - 600, CORNER - 600, CORNER, END])


def rows(scores, name):
    return [(s.time_s[0], s.score[0], s.threshold[0]) for s in scores if s.detector == name]


def scores_of(fixes):
    scores = []
    alerts_of(fixes, on_scores=scores.append)
    return scores


@cache
def restarted_after_every_fix():
    scores, state = [], {}
    for fix in EVENTFUL:
        pipeline = Pipeline(route_a(), Settings(), scores.append)
        pipeline.restore(state)
        pipeline.feed("buses", [fix])
        state = pipeline.snapshot()
    return scores


@cache
def state_bytes_by_hour():
    """Of a bus that never finishes its trip."""
    fixes, sizes = drive(via_middle(Wait(13 * HOUR_S)), period_s=60), []
    pipeline = Pipeline(route_a(), Settings())
    for hour in range(13):
        pipeline.feed("buses", fixes[60 * hour : 60 * (hour + 1)])
        sizes.append(sum(map(len, pipeline.snapshot().values())))
    return sizes


@every_detector
def test_it_never_sees_the_future(name):
    whole = rows(scores_of(EVENTFUL), name)
    assert whole
    for count in (40, 85, 110):
        until_s = EVENTFUL[count - 1].time_s
        assert rows(scores_of(EVENTFUL[:count]), name) == [r for r in whole if r[0] <= until_s]


@every_detector
def test_it_gives_the_same_scores_across_a_restart(name):
    assert rows(restarted_after_every_fix(), name) == rows(scores_of(EVENTFUL), name) != []


@pytest.mark.parametrize("missing", [slice(10, 30), slice(30, 70), slice(1, None, 2)])
@every_detector
def test_it_bears_gaps(name, missing):
    fixes = list(EVENTFUL)
    del fixes[missing]
    scored = np.array(rows(scores_of(fixes), name))
    assert np.isfinite(scored).all() and scored[-1, 0] > EVENTFUL[70].time_s


def test_their_memory_is_bounded():
    sizes = state_bytes_by_hour()
    assert sizes[-1] <= sizes[7] + 16 < 32_000
