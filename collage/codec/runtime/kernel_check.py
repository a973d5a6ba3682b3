"""A self-test of ONNX Runtime's kernels, which runs before the first stream is written.

The decoder must compute the same probability tables as the encoder, bit for bit. A kernel that is
wrong on one processor would write files that only that processor can read, and nobody would notice
until later. So a few small products are compared with integer arithmetic in NumPy.
"""

import math
from functools import cache

import numpy as np

from collage.codec.model.fixed_point import MAX_WEIGHT
from collage.codec.runtime.graph import SIGNED_ZERO, Graph, onnxruntime
from collage.support.errors import CollageError

# Each is (rows, inputs, outputs). A single row has kernels of its own, and Intel's AMX kernels take
# over from 32 rows on. The sizes fill whole tiles and also leave remainders.
_BYTE_SHAPES = ((1, 70, 37), (169, 207, 30), (37, 30, 207))
_FLOAT_SHAPES = ((1, 70, 37), (37, 70, 37))
_CONV_SIDE = 7  # gives 64 output pixels, which are the rows of its product
_CONV_CHANNELS = 24
_HASH_MULTIPLIER = np.uint32(2654435761)  # Knuth's


@cache
def check_kernels() -> None:
    """Check the operators that the format relies on. Once it has passed, a call does nothing.

    Raises:
        CollageError: If an operator gives a wrong result on this machine.
    """
    checks = {
        "QGemm": _byte_layer_is_right,
        "QLinearConv": _byte_conv_is_right,
        "Gemm": _float_layer_is_right,
    }
    for operator, is_right in checks.items():
        if not is_right():
            raise CollageError(
                f"ONNX Runtime {onnxruntime().__version__} computes {operator} wrongly on this "
                "processor, so other machines might not read the file; run "
                "`pip install --upgrade onnxruntime`, or encode on another machine"
            )


def _noise(low: int, high: int, *shape: int) -> np.ndarray:
    """Fixed, random-looking int32 in low..high. Importing `numpy.random` would take too long."""
    positions = np.arange(1, math.prod(shape) + 1, dtype=np.uint32)
    hashed = positions * positions * _HASH_MULTIPLIER  # modulo 2³²
    fractions = (hashed >> 16).astype(np.int32)  # of 2¹⁶
    return (low + (fractions * (high - low + 1) >> 16)).reshape(shape)


def _integer_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ik,kj->ij", left, right)  # faster on integers than the @ operator


def _scales(outputs: int) -> np.ndarray:
    """A scale for each output, at which few of the sums are clipped."""
    return (_noise(64, 128, outputs) / 2**17).astype(np.float32)


def _as_signed_bytes(sums: np.ndarray, scales: np.ndarray) -> np.ndarray:
    rounded = np.rint(sums.astype(np.float32) * scales)
    return np.clip(rounded + SIGNED_ZERO, 0, 255)


def _byte_layer_is_right() -> bool:
    graph = Graph()
    output = graph.byte_layer(graph.input(None, None, dtype="uint8"), SIGNED_ZERO)
    program = graph.compile(output, exact=True)
    for rows, inputs, outputs in _BYTE_SHAPES:
        values = _noise(0, 255, rows, inputs)
        weight = _noise(-MAX_WEIGHT, MAX_WEIGHT, inputs, outputs)
        bias = _noise(-9999, 9999, outputs)
        scales = _scales(outputs)
        zeros = np.zeros(outputs, np.int8)
        (result,) = program(values.astype(np.uint8), weight.astype(np.int8), scales, zeros, bias)
        expected = _as_signed_bytes(_integer_product(values, weight) + bias, scales)
        if not np.array_equal(result, expected):
            return False
    return True


def _byte_conv_is_right() -> bool:
    image = _noise(0, 255, _CONV_CHANNELS, _CONV_SIDE, _CONV_SIDE)
    weight = _noise(-MAX_WEIGHT, MAX_WEIGHT, _CONV_CHANNELS, _CONV_CHANNELS, 2, 2)
    bias = _noise(-9999, 9999, _CONV_CHANNELS)
    scales = _scales(_CONV_CHANNELS)

    graph = Graph()
    values = graph.input(1, _CONV_CHANNELS, None, None, dtype="uint8")
    output = graph.byte_conv(values, weight.astype(np.int8), scales, bias, SIGNED_ZERO, pad=1)
    (result,) = graph.compile(output)(image[None].astype(np.uint8))

    padded = np.pad(image, ((0, 0), (1, 1), (1, 1)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, (2, 2), axis=(1, 2))
    window_rows = windows.transpose(1, 2, 0, 3, 4).reshape(-1, weight[0].size)
    sums = _integer_product(window_rows, weight.reshape(_CONV_CHANNELS, -1).T) + bias
    return np.array_equal(result.reshape(_CONV_CHANNELS, -1).T, _as_signed_bytes(sums, scales))


def _float_layer_is_right() -> bool:
    """No sum needs more than float32's 24 bits, but the values need more than float16's 11."""
    graph = Graph()
    program = graph.compile(graph.float_layer(graph.input(None, None)), exact=True)
    for rows, inputs, outputs in _FLOAT_SHAPES:
        values = _noise(-4095, 4095, rows, inputs)
        weight = _noise(-15, 15, inputs, outputs)
        bias = _noise(-9999, 9999, outputs)
        (result,) = program(*(array.astype(np.float32) for array in (values, weight, bias)))
        if not np.array_equal(result, _integer_product(values, weight) + bias):
            return False
    return True
