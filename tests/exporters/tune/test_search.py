"""The search ends soon, near what the user means, whatever the scores are like."""

from itertools import product

import numpy as np
import pytest

from kerbwatch_exporters.tune.search import EXAMPLES, MAX_QUESTIONS, Question, Search

RNG = np.random.default_rng(0)
SCORES = RNG.lognormal(3, 1, 5000) * (RNG.random(5000) < 0.5)
TIME_S = 900.0 * np.arange(5000)


def answered(search, judge):
    answers = []
    while isinstance(step := search.step(answers), Question):
        answers.append(judge(step))
    assert len(answers) <= MAX_QUESTIONS
    return step


@pytest.mark.parametrize("meant", [70, 120, 200])
def test_it_ends_near_the_threshold_that_the_user_has_in_mind(meant):
    found = answered(Search(SCORES, TIME_S, 90), lambda q: np.median(SCORES[q.examples]) > meant)
    assert found == pytest.approx(meant, rel=0.15)


@pytest.mark.parametrize("scores", [SCORES, (SCORES / 100).round(), SCORES[:60]])
def test_yes_lowers_the_threshold_and_no_raises_it(scores):
    present = float(np.quantile(scores, 0.97))
    search = Search(scores, TIME_S[: len(scores)], present)
    assert 0 < answered(search, lambda _: True) < present
    assert answered(search, lambda _: False) == scores.max()


def test_every_question_has_five_examples_that_its_threshold_flags():
    search = Search(SCORES, TIME_S, 90)
    for asked in range(MAX_QUESTIONS):
        for answers in product((True, False), repeat=asked):
            if isinstance(step := search.step(answers), Question):
                assert len(set(step.examples)) == EXAMPLES
                assert (SCORES[step.examples] > step.threshold).all()


@pytest.mark.parametrize("scores", [SCORES[:20], np.zeros(5000), np.zeros(0)])
def test_too_few_scores_allow_no_search(scores):
    assert not Search(scores, TIME_S[: len(scores)], 1.0).possible
