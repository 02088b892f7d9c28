import numpy as np
import pytest

from kerbwatch.buses.detectors.trip_plane import Rules, TripPlane, strip_distance
from kerbwatch_exporters.fit.buses.detectors.trip import MAX_STRIPS, fit_past

RULES = Rules(long_steps=100, fence=1.5, radius=10)


def strip(*colours):
    return np.array(colours, np.uint8)


def ramp(steps):
    return np.linspace((0, 250, 0), (250, 0, 120), steps).astype(np.uint8)


def test_distance_extends_the_shorter_strip_with_white_and_ignores_nuances():
    black, red = (0, 0, 0), (255, 0, 0)
    assert strip_distance(strip(black), strip(red, black)) == pytest.approx(1 / 3 + 1)
    assert strip_distance(strip(black), strip((25, 25, 25))) == 0
    assert strip_distance(strip(black), strip((26, 26, 26))) > 0


def test_a_short_trip_is_judged_by_the_fences_of_its_neighbours_in_length():
    steps = np.array([48, 49, 50, 51, 52, 53])
    plane = TripPlane(steps, np.array([10.0, 11, 12, 13, 14, 500]), RULES)
    for distance, anomalous in ((17, False), (18, True), (7, False), (6, True)):
        low, high = np.quantile([10, 11, 12, 13, 14, distance], [0.25, 0.75])
        verdict = plane.judge(50, distance)
        assert (verdict.anomaly_class, verdict.anomalous) == ("B", anomalous)
        outside = max(distance - high, low - distance)
        assert verdict.score == pytest.approx(outside / (1.5 * (high - low)))


def test_the_neighbourhood_widens_where_trips_are_few():
    steps, distances = np.arange(10, 90, 10), np.arange(8.0)
    assert not TripPlane(steps, distances, RULES).judge(45, 99).anomalous
    wider = Rules(long_steps=100, fence=1.5, radius=10, min_neighbours=6)
    assert TripPlane(steps, distances, wider).judge(45, 99).anomalous


def test_distant_neighbours_do_not_make_a_trip_odd_for_its_length_alone():
    steps = np.arange(40, 60, 2)
    rules = Rules(long_steps=100, fence=1.5, radius=10, min_neighbours=8, min_spread=1)
    plane = TripPlane(steps, 2.0 * steps, rules)
    assert not plane.judge(80, 160).anomalous and plane.judge(80, 110).anomalous


def test_a_long_trip_is_judged_by_its_nearest_long_trip_or_else_by_any():
    plane = TripPlane(np.array([99, 130]), np.array([0.0, 40]), RULES)
    assert plane.judge(100, 0).score == 5 and plane.judge(133, 44).score == 0.5
    assert TripPlane(np.array([99]), np.array([0.0]), RULES).judge(119, 0).score == 2


def test_running_distances_add_up_even_beyond_every_past_trip():
    past, long = fit_past([ramp(steps) for steps in range(50, 70)]), ramp(90)
    running = sum(past.distances(long[first : first + 18], first) for first in range(0, 90, 18))
    assert running == pytest.approx([strip_distance(long, one) for one in past.strips])


def test_an_odd_past_trip_is_not_borrowed_to_complete_another():
    odd = np.concatenate([ramp(60)[:20], np.zeros((40, 3), np.uint8)])
    past = fit_past([odd, *(ramp(steps) for steps in range(50, 70))])
    assert past.judge(odd).anomalous
    assert not past.judge_under_way(odd[:18], past.distances(odd[:18], 0)).anomalous


def test_a_trip_that_is_longer_than_any_already_is_anomalous_under_way():
    past = fit_past([ramp(steps) for steps in range(50, 70)])
    stuck = np.concatenate([ramp(60), np.repeat(ramp(60)[-1:], 60, axis=0)])
    verdict = past.judge_under_way(stuck, past.distances(stuck, 0))
    assert (verdict.anomaly_class, verdict.anomalous) == ("A", True)


def test_past_strips_are_capped():
    assert len(fit_past([ramp(50 + n % 20) for n in range(300)]).strips) == MAX_STRIPS
