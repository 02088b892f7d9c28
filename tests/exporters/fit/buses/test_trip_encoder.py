import numpy as np
import pytest

from kerbwatch.buses.detectors.trip_encoder import Encoders, windows_of
from kerbwatch_exporters.fit.buses.detectors import trip_encoder
from kerbwatch_exporters.fit.buses.detectors.trip_encoder import (
    SIZES,
    Scale,
    export,
    forward,
    loss_and_gradient,
    train,
    window_scale,
)


@pytest.fixture(scope="module")
def steps():
    share = np.linspace(0, 1, 400)
    speed_kmh = 20 + 15 * np.sin(40 * share)
    return np.stack([5000 * share**2, 800 * np.sin(5 * share), speed_kmh, 0 * share], axis=1)


@pytest.fixture(scope="module")
def trained(steps):
    scale = window_scale(windows_of(steps))
    return scale, train(scale(windows_of(steps)))


@pytest.mark.parametrize("sizes", [(6, 3, 6), (8, 5, 4, 3, 4, 5, 8)])
def test_the_gradient_matches_finite_differences(sizes, monkeypatch):
    # Heavier penalties, so that a mistake in either would show.
    monkeypatch.setattr(trip_encoder, "SPARSITY_WEIGHT", 0.3)
    monkeypatch.setattr(trip_encoder, "WEIGHT_DECAY", 0.05)
    random = np.random.default_rng(0)
    inputs = random.uniform(-1, 1, (20, sizes[0]))
    at = random.normal(0, 0.5, np.dot(np.add(sizes[:-1], 1), sizes[1:]))

    def loss(parameters):
        return loss_and_gradient(parameters, sizes, inputs)[0]

    slopes = [(loss(at + nudge) - loss(at - nudge)) / 2e-6 for nudge in 1e-6 * np.eye(len(at))]
    assert loss_and_gradient(at, sizes, inputs)[1] == pytest.approx(slopes, abs=1e-7)


def test_three_numbers_come_to_rebuild_a_window(steps, trained):
    scale, layers = trained
    inputs = scale(windows_of(steps))
    assert [len(biases) for _, biases in layers] == [*SIZES[1:], *SIZES[-2::-1]]
    assert ((forward(layers, inputs)[-1] - inputs) ** 2).mean() < 0.1 * inputs.var(axis=0).mean()


def test_onnxruntime_gives_the_trained_encoders_colours_even_beyond_the_history(steps, trained):
    scale, layers = trained
    codes = forward(layers[:3], scale(windows_of(steps)))[-1]
    colour_scale = Scale(codes.min(axis=0), codes.max(axis=0))
    encoders = Encoders({"net": export(scale, layers[:3], colour_scale)})
    for rows in (steps, steps * -3 + 50):
        expected = (colour_scale(forward(layers[:3], scale(windows_of(rows)))[-1]) + 1) * 127.5
        assert np.abs(encoders.colours("net", rows) - expected).max() < 0.51
    assert np.ptp(encoders.colours("net", steps), axis=0).tolist() == [255] * 3
