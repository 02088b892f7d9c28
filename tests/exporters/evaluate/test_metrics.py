"""The figures agree with scikit-learn's, and with timelines worked by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import f1_score, roc_auc_score

from kerbwatch_exporters.evaluate.cases import Cases
from kerbwatch_exporters.evaluate.metrics import (
    Alarms,
    auc,
    best_f1,
    measure_alerts,
    measure_scores,
)
from kerbwatch_exporters.evaluate.spans import Spans

STRETCHES = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 20), st.integers(1, 6)))


def spans_of(stretches):
    subject, start, length = np.array(stretches, int).reshape(-1, 3).T
    return Spans.of(subject, start, start + length)


def minutes(*timelines):
    """Return a span for each letter of each subject's timeline, and the letters."""
    stretches = [(n, 60 * m, 60) for n, line in enumerate(timelines) for m in range(len(line))]
    return spans_of(stretches), np.array(list("".join(timelines)))


def cases_of(*timelines):
    spans, letters = minutes(*timelines)
    anomalous = letters == "A"
    subjects = list(map(str, range(len(timelines))))
    return Cases(subjects, spans, anomalous, spans[anomalous].merged(), spans_of([]), 0, False)


def measured(cases, *timelines):
    """`!` is flagged, `.` is not, and a space is not scored."""
    spans, letters = minutes(*timelines)
    scored = letters != " "
    ratio = np.where(letters == "!", 2.0, 0.5)
    return measure_scores("it", "detector", cases, spans[scored], ratio[scored])


@given(STRETCHES, STRETCHES)
def test_spans_touch_just_where_they_overlap_at_one_subject(some, others):
    expected = [any(s == t and a < b + m and b < a + n for t, b, m in others) for s, a, n in some]
    assert spans_of(some).touches(spans_of(others)).tolist() == expected
    paired = spans_of(some).pairs(spans_of(others).merged())[0]
    assert set(paired) == set(np.flatnonzero(expected))


def test_auc_and_best_f1_match_scikit_learn_where_scores_tie():
    rng = np.random.default_rng(0)
    anomalous = rng.random(300) < 0.2
    scores = (rng.normal(size=300) + anomalous).round()
    assert auc(scores, anomalous) == pytest.approx(roc_auc_score(anomalous, scores))
    best = max(f1_score(anomalous, scores >= threshold) for threshold in set(scores))
    assert best_f1(scores, anomalous) == pytest.approx(best)


def test_a_timeline_gives_its_catches_delay_and_false_alerts():
    truth = "..AAAA....AA........"
    flags = "....!!!.......!!..!."
    figures = measured(cases_of(truth), flags)
    assert (figures.events_caught, figures.median_delay_s) == (1, 180)
    assert (figures.alerts, figures.false_alerts) == (3, 2)
    assert figures.f1_own == pytest.approx(2 * 2 / (6 + 6))


def test_an_anomaly_that_was_not_scored_is_a_miss():
    figures = measured(cases_of("AA..AA.."), "!!..  ..")
    assert (figures.scored_share, figures.events_caught, figures.pooled_recall) == (0.75, 1, 0.5)
    assert figures.auc == 0.5


def test_false_flags_at_a_sensor_with_no_anomaly_still_count():
    figures = measured(cases_of("AA..", "...."), "!!..", "!!.!")
    assert (figures.false_alerts, figures.pooled_precision) == (2, 0.4)


@pytest.mark.parametrize(("labels", "false"), [(["A.", "..", ".."], 1), (["A.", "A.", ".."], 0)])
def test_an_alert_for_the_city_is_true_only_if_most_sensors_are_labelled(labels, false):
    spans = spans_of([(subject, 0, 120) for subject in range(3)])
    figures = measure_alerts("it", cases_of(*labels), Alarms(spans, spans.end, np.zeros(3, int)))
    assert (figures.alerts, figures.false_alerts) == (1, false)
