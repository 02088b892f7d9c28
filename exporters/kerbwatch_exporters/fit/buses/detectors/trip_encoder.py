"""Train the deep sparse autoencoder of `trip`, and export its encoder to ONNX."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from onnx import TensorProto, checker, helper, numpy_helper
from scipy.optimize import minimize

from kerbwatch.buses.detectors.trip_encoder import CHANNELS, INPUT, WINDOW
from kerbwatch.buses.detectors.trip_plane import WHITE

SIZES = (WINDOW * CHANNELS, 20, 10, 3)
WEIGHT_DECAY = 1e-5
SPARSITY_WEIGHT = 1e-4
SPARSITY_TARGET = 0.05
PRETRAIN_ITERATIONS = 40
TUNE_ITERATIONS = 120
MAX_WINDOWS = 1500

Layer = tuple[np.ndarray, np.ndarray]  # Weights, inputs by outputs, and biases.


def forward(layers: Sequence[Layer], inputs: np.ndarray) -> list[np.ndarray]:
    """Return the inputs, and each layer's activations."""
    activations = [inputs]
    for weights, biases in layers:
        activations.append(np.tanh(activations[-1] @ weights + biases))
    return activations


def flatten(layers: Sequence[Layer]) -> np.ndarray:
    return np.concatenate([part.ravel() for layer in layers for part in layer], dtype=np.float64)


def unflatten(parameters: np.ndarray, sizes: Sequence[int]) -> list[Layer]:
    layers, start = [], 0
    for inputs, outputs in pairwise(sizes):
        end = start + inputs * outputs
        weights = parameters[start:end].reshape(inputs, outputs)
        layers.append((weights, parameters[end : end + outputs]))
        start = end + outputs
    return layers


def loss_and_gradient(
    parameters: np.ndarray, sizes: Sequence[int], inputs: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the reconstruction error, with weight decay and the encoder's sparsity penalty."""
    layers = unflatten(parameters.astype(inputs.dtype), sizes)
    activations = forward(layers, inputs)
    rows = len(inputs)
    error = activations[-1] - inputs
    loss = 0.5 * float(np.vdot(error, error)) / rows
    averaging = np.full(rows, 1 / rows, inputs.dtype)
    pull, gradients = error, []
    for depth in reversed(range(len(layers))):
        weights, outputs = layers[depth][0], activations[depth + 1]
        if depth < len(layers) // 2:
            # tanh can be negative, so the mean activation is mapped to (0, 1).
            active = np.clip((averaging @ outputs + 1) / 2, 1e-6, 1 - 1e-6)
            on, off = SPARSITY_TARGET / active, (1 - SPARSITY_TARGET) / (1 - active)
            divergence = SPARSITY_TARGET * np.log(on) + (1 - SPARSITY_TARGET) * np.log(off)
            loss += SPARSITY_WEIGHT * float(divergence.sum())
            pull += SPARSITY_WEIGHT * (off - on) / 2
        pull *= 1 - outputs * outputs
        loss += WEIGHT_DECAY * float(np.vdot(weights, weights))
        slope = activations[depth].T @ pull / rows + 2 * WEIGHT_DECAY * weights
        gradients.append((slope, averaging @ pull))
        if depth:
            pull = pull @ weights.T
    return loss, flatten(gradients[::-1])


def train(inputs: np.ndarray, sizes: Sequence[int] = SIZES, seed: int = 0) -> list[Layer]:
    """Return the encoder's layers, then the decoder's: pretrained in pairs, then tuned as one."""
    random = np.random.default_rng(seed)
    inputs = inputs[random.permutation(len(inputs))[:MAX_WINDOWS]].astype(np.float32)
    encoder: list[Layer] = []
    decoder: list[Layer] = []
    for wide, narrow in pairwise(sizes):
        weights = random.uniform(-1, 1, (wide, narrow)) / np.sqrt(wide)
        pair = [(weights, np.zeros(narrow)), (weights.T, np.zeros(wide))]
        inward, outward = _descend(pair, forward(encoder, inputs)[-1], PRETRAIN_ITERATIONS)
        encoder, decoder = [*encoder, inward], [outward, *decoder]
    return _descend(encoder + decoder, inputs, TUNE_ITERATIONS)


def _descend(layers: list[Layer], inputs: np.ndarray, iterations: int) -> list[Layer]:
    sizes = [inputs.shape[1], *(len(biases) for _, biases in layers)]
    found = minimize(
        loss_and_gradient,
        flatten(layers),
        (sizes, inputs),
        method="L-BFGS-B",
        jac=True,
        options={"maxiter": iterations},
    )
    return unflatten(found.x.astype(np.float32), sizes)


class Scale:
    """Maps each column's range in some rows to -1 to 1. A constant column becomes 0."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self.centre = ((low + high) / 2).astype(np.float32)
        spread = high - low
        self.gain = np.where(spread > 1e-6, 2 / np.maximum(spread, 1e-6), 0).astype(np.float32)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return np.clip((rows - self.centre) * self.gain, -1, 1)


def window_scale(windows: np.ndarray) -> Scale:
    """Return the scale of each channel, whose top speed ignores the odd jump."""
    steps = windows.reshape(-1, CHANNELS)
    low, high = steps.min(axis=0), steps.max(axis=0)
    high[2] = np.quantile(steps[:, 2], 0.999)
    return Scale(np.tile(low, WINDOW), np.tile(high, WINDOW))


def fit_encoder(windows: np.ndarray) -> bytes:
    """Return an ONNX network from windows of steps to colours."""
    scale = window_scale(windows)
    layers = train(scale(windows))
    encoder = layers[: len(layers) // 2]
    codes = forward(encoder, scale(windows))[-1]
    return export(scale, encoder, Scale(codes.min(axis=0), codes.max(axis=0)))


def export(scale: Scale, encoder: Sequence[Layer], colour_scale: Scale) -> bytes:
    steps: list[tuple[str, *tuple[np.ndarray | float, ...]]] = [
        ("Sub", scale.centre),
        ("Mul", scale.gain),
        ("Clip", -1.0, 1.0),
    ]
    for weights, biases in encoder:
        steps += [("Gemm", weights, biases), ("Tanh",)]
    gain = colour_scale.gain * WHITE / 2
    steps += [("Gemm", np.diag(gain), WHITE / 2 - colour_scale.centre * gain), ("Clip", 0.0, WHITE)]
    flows = [INPUT, *(f"flow{number}" for number in range(1, len(steps))), "colours"]
    nodes, constants = [], []
    for number, (operator, *operands) in enumerate(steps):
        own = [
            numpy_helper.from_array(np.asarray(operand, np.float32), f"constant{number}_{place}")
            for place, operand in enumerate(operands)
        ]
        constants += own
        inputs = [flows[number], *(constant.name for constant in own)]
        nodes.append(helper.make_node(operator, inputs, [flows[number + 1]]))
    graph = helper.make_graph(
        nodes,
        "trip_encoder",
        [helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, ["steps", len(scale.gain)])],
        [helper.make_tensor_value_info("colours", TensorProto.FLOAT, ["steps", 3])],
        constants,
    )
    # Old versions, which every onnxruntime that a gateway may have can load.
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)
    checker.check_model(model)
    return model.SerializeToString()
