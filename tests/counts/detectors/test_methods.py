"""The count methods against their definitions and worked examples."""

import doctest
from math import log

import numpy as np
import pytest

from kerbwatch.counts import drift
from kerbwatch.counts.detectors import (
    combined,
    cumulative,
    density,
    difference,
    distribution,
    peer_cusum,
    percentile,
    regression,
    shortfall,
)


@pytest.mark.parametrize(
    "module",
    [combined, cumulative, difference, drift, peer_cusum, percentile, regression, shortfall],
)
def test_the_examples_in_the_docstrings_hold(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed


def test_distribution_is_the_eighth_smallest_divergence():
    rng = np.random.default_rng(0)
    past = rng.multinomial(60, np.full(10, 0.1), 24)
    now = np.array([0, 30, 20, 10, 0, 0, 0, 0, 0, 0])
    divergences = [
        sum(a / 60 * log(2 * a / (a + b)) for a, b in zip(now, before, strict=True) if a)
        for before in past
    ]
    score = distribution.strangeness(now[:, None], past[..., None].astype(np.uint8))
    assert score[0] == pytest.approx(sorted(divergences)[7], rel=1e-5)


def test_distribution_breaks_ties_at_its_ceiling():
    past = np.zeros((24, 10, 2), np.uint8)
    past[:, 5] = 60
    near, far = distribution.strangeness(60 * np.eye(10)[:, [4, 0]], past)
    assert log(2) <= near < far < 0.71


def test_distribution_gives_no_score_without_a_history():
    assert np.isnan(distribution.strangeness(np.ones((10, 1)), np.zeros((24, 10, 1), np.uint8)))


def test_relative_density_is_as_defined():
    points = np.random.default_rng(1).normal(size=(30, 2)).astype(np.float32)
    peak = density.PEAKS[0]
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    wide = peak.wide * np.linalg.norm(np.ptp(points, axis=0))
    near = (apart <= peak.near * wide).sum(1)
    expected = [near[i] / near[apart[i] <= wide].mean() for i in range(30)]
    padded = np.concatenate([points, np.zeros((5, 2), np.float32)])
    found = density.relative_density(padded[None], (np.arange(35) < 30)[None], peak)
    assert found[0, :30] == pytest.approx(expected, rel=1e-5)


def test_density_flags_a_peak_that_came_late():
    days = (
        np.random.default_rng(2).poisson([100, 200, 300, 250, 150, 100], (1, 40, 6)).astype(float)
    )
    days[0, 0] = [60, 90, 150, 250, 300, 250]
    score, plane = density.isolation(days, density.PEAKS[0])
    assert np.flatnonzero(score[0] > density.PEAKS[0].alpha).tolist() == [0]
    assert plane.shape == (1, 40, 2)
