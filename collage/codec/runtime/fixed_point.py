"""Weights and graph nodes in the number formats of `collage.codec.model.fixed_point`.

They are the counterparts, bit for bit, of `collage.codec.network.fixed_point`. In a graph, a value
on the grid is held in *grid units*: as a float32 integer that counts 64ths. Rounding to the grid is
then plain rounding.
"""

import numpy as np

from collage.codec.model.fixed_point import (
    EXACT_RANGE,
    KNEES,
    LIMIT,
    MAX_BIAS,
    MAX_WEIGHT,
    MAX_WEIGHT_SHIFT,
    MIN_WEIGHT_PEAK,
    SIGNED_UNIT,
    UNIT,
    UNSIGNED_UNIT,
)
from collage.codec.model.model_file import Layer
from collage.codec.runtime.graph import SIGNED_ZERO, Graph

PEAK = UNIT * LIMIT  # the largest activation, in grid units


def exact_weights(layer: Layer) -> list[np.ndarray]:
    """Round a layer for `Graph.float_layer`, so that its sums of grid units are exact.

    Each output's weights are rounded to the finest power of two at which its sum fits 24 bits.

    Returns:
        The weights (input, output), and the biases in grid units.
    """
    rows = np.column_stack([layer.weight, layer.bias]).astype(np.float64)
    max_sum = EXACT_RANGE / PEAK
    # Rounding takes at most a half from each weight, so no finer grid than this one can fit.
    max_scales = (max_sum + rows.shape[1]) / (np.abs(rows).sum(1) + 1e-9)
    shifts = np.minimum(np.log2(max_scales), MAX_WEIGHT_SHIFT).astype(int)

    rounded = np.zeros(rows.shape, np.float32)  # a row that fits no grid stays zero
    # Try each row on its finest grid, and halve the resolution of those that do not fit yet.
    pending = np.flatnonzero(shifts >= 0)
    while len(pending):
        scales = np.ldexp(1.0, shifts[pending])[:, None]
        integers = np.rint(rows[pending] * scales)
        fits = np.abs(integers).sum(1) < max_sum
        rounded[pending[fits]] = (integers / scales)[fits]
        pending = pending[~fits]
        shifts[pending] -= 1
        pending = pending[shifts[pending] >= 0]
    return [rounded[:, :-1].T.copy(), UNIT * rounded[:, -1]]


def byte_weights(layer: Layer, output_unit: int, signed_inputs: int = 0) -> list[np.ndarray]:
    """Round a layer for `Graph.byte_layer`.

    Args:
        layer: Its real weights.
        output_unit: The output counts multiples of 1/output_unit.
        signed_inputs: How many of the inputs are signed bytes. They come after the unsigned ones.

    Returns:
        The four arguments that `Graph.byte_layer` declares.
    """
    outputs, inputs = layer.weight.shape
    is_signed = np.arange(inputs) >= inputs - signed_inputs
    weight = layer.weight / np.where(is_signed, SIGNED_UNIT, UNSIGNED_UNIT).astype(np.float32)
    scale = np.maximum(np.abs(weight).max(1), MIN_WEIGHT_PEAK) / MAX_WEIGHT
    integers = np.rint(weight / scale[:, None]).astype(np.int8)
    bias = np.rint(layer.bias / scale).clip(-MAX_BIAS, MAX_BIAS)
    # The operator takes all inputs as unsigned, so the bias removes the signed ones' zero point.
    bias = bias - int(SIGNED_ZERO) * integers[:, is_signed].sum(1)
    zero_points = np.zeros(outputs, np.int8)
    return [integers.T.copy(), scale * output_unit, zero_points, bias.astype(np.int32)]


def round_and_clip(graph: Graph, values: str, low: float = -PEAK, high: float = PEAK) -> str:
    """Round values in grid units, and clip them to a range that is in grid units too."""
    return graph("Clip", graph("Round", values), low, high)


def compand(graph: Graph, values: str) -> str:
    """Compress real values with a piecewise linear approximation of a signed logarithm.

    The result is in grid units, and is not yet rounded.
    """
    terms = []
    for knee, slope in KNEES:
        clipped = graph("Clip", values, -float(knee), float(knee))
        terms.append(graph("Mul", clipped, UNIT * slope))
    total = terms[0]
    for term in terms[1:]:
        total = graph("Add", total, term)
    return total


def to_signed_bytes(graph: Graph, values: str) -> str:
    """From grid units to signed bytes."""
    return graph("QuantizeLinear", values, UNIT / SIGNED_UNIT, SIGNED_ZERO)


def from_signed_bytes(graph: Graph, values: str) -> str:
    """From signed bytes to grid units."""
    return graph("DequantizeLinear", values, UNIT / SIGNED_UNIT, SIGNED_ZERO)


def to_unsigned_bytes(graph: Graph, values: str) -> str:
    """From grid units to unsigned bytes. Negative values become zero, as under a ReLU."""
    return graph("QuantizeLinear", values, UNIT / UNSIGNED_UNIT)


def from_unsigned_bytes(graph: Graph, values: str) -> str:
    """From unsigned bytes to grid units."""
    return graph("DequantizeLinear", values, UNIT / UNSIGNED_UNIT)
