"""The post-filter of version 1 models, which `network.py` defines, on NumPy and ONNX Runtime."""

import numpy as np

from collage.codec.legacy.early_model.file import (
    CORRECTION_GAIN,
    DOMAINS,
    EDGE_GAIN,
    FILTER_BLOCKS,
    LIPSCHITZ,
    WEIGHT_GAIN,
)
from collage.codec.model.domains import MARGIN, POSITIONS, RANGE, STRIDE, WINDOW
from collage.codec.model.model_file import Tensors, layer_of
from collage.codec.runtime.domains import RANGES_AT_ONCE, pooled, windows
from collage.codec.runtime.graph import Program, integers
from collage.codec.runtime.post_filter import FilterGraph, run_in_strips
from collage.codec.runtime.workers import Workers, spans

# A smaller change of luma ends the iteration. Luma is √3 times a grey value in 0..1, so this is
# less than a third of a level.
_TOLERANCE = 0.5 / 255
_MAX_ITERATIONS = 80  # enough for the slowest contraction that the weights allow

# The first nine domains are the pooled ones of current models, but with their means. Each of the
# other ten is the mean of two unpooled squares, shifted from the range by ± (down, across).
_POOLED_DOMAINS = POSITIONS**2
_SHIFTS = ((0, 1), (0, 2), (1, -2), (1, -1), (1, 0), (1, 1), (1, 2), (2, -1), (2, 0), (2, 1))
_MAX_SHIFT = 2


class IteratedFilter:
    """Corrects planes to b, and iterates z = (1 − Σwₙ)·b + Σ wₙ·Dₙ(z) on their luma."""

    def __init__(self, tensors: Tensors) -> None:
        self._program = _compile(tensors)

    def __call__(
        self, planes: np.ndarray, hints: np.ndarray, step: float, workers: Workers
    ) -> np.ndarray:
        """Filter planes as `PostFilter` does. The file's step says which changes still show."""
        _, height, width = planes.shape
        result = np.empty(planes.shape, np.float32)
        weights = np.empty((DOMAINS, height // RANGE, width // RANGE), np.float32)
        run_in_strips(self._program, planes, hints, workers, [result, weights])

        weights *= LIPSCHITZ / np.maximum(np.abs(weights).sum(0), LIPSCHITZ)
        luma = result[0]
        constant = luma * (1 - weights.sum(0)).repeat(RANGE, axis=0).repeat(RANGE, axis=1)
        weights[_POOLED_DOMAINS:] /= 2  # `_collage_step` sums each pair of squares
        for _ in range(_MAX_ITERATIONS):
            previous = luma
            luma = _collage_step(previous, weights, constant, workers)
            is_still_changing = np.abs(luma - previous).max() * step > _TOLERANCE
            if not is_still_changing:
                break
        result[0] = luma
        return result


def _compile(tensors: Tensors) -> Program:
    """The program that gives the corrected planes and the domains' weights."""
    graph = FilterGraph(tensors)
    channel_axis = integers(1)
    luma = graph("Slice", graph.planes, integers(0), integers(1), channel_axis)
    chroma = graph("Slice", graph.planes, integers(1), integers(3), channel_axis)
    edges = graph.edges(luma, "edges", EDGE_GAIN)
    chroma_edges = graph.edges(chroma, "tints", EDGE_GAIN)

    hidden = graph.as_grid(graph.merged(edges, graph("Abs", edges), chroma_edges))
    for block in range(FILTER_BLOCKS):
        layer = layer_of(tensors, f"blocks.{block}")
        change = graph.conv(graph("Relu", hidden), layer.weight, layer.bias, pad=1)
        hidden = graph("Add", change, hidden)
    hidden = graph("Relu", hidden)

    out = layer_of(tensors, "out")

    def head(channels: slice, gain: float) -> str:
        return graph.conv(hidden, gain * out.weight[channels], gain * out.bias[channels])

    correction = graph.pixels(head(slice(DOMAINS, None), CORRECTION_GAIN))
    weights = head(slice(DOMAINS), WEIGHT_GAIN)
    return graph.compile(graph("Add", graph.planes, correction), weights)


def _collage_step(
    luma: np.ndarray, weights: np.ndarray, constant: np.ndarray, workers: Workers
) -> np.ndarray:
    """constant + Σ wₙ·Dₙ(luma), for weights (domain, row, column)."""
    _, rows, columns = weights.shape
    pooled_windows = windows(np.pad(pooled(luma), MARGIN, "edge"), WINDOW, STRIDE)
    plain_windows = windows(np.pad(luma, _MAX_SHIFT, "edge"), RANGE + 2 * _MAX_SHIFT, RANGE)
    result = constant.reshape(rows, RANGE, columns, RANGE).copy()

    def add_domains(span: slice) -> None:
        cells = _domains(pooled_windows[:, :, span].copy(), plain_windows[:, :, span].copy())
        total = np.zeros(cells[0].shape, np.float32)
        for weight, cell in zip(weights[:, span], cells, strict=True):
            total += weight * cell
        result[span] += total.transpose(2, 0, 3, 1)

    workers.each(add_domains, spans(rows, max(RANGES_AT_ONCE // columns, 1)))
    return result.reshape(luma.shape)


def _domains(pooled_windows: np.ndarray, plain_windows: np.ndarray) -> list[np.ndarray]:
    """The 19 domains, each (y, x, row, column). The last ten are sums and not yet means."""

    def square(range_windows: np.ndarray, top: int, left: int) -> np.ndarray:
        return range_windows[top : top + RANGE, left : left + RANGE]

    cells = [square(pooled_windows, top, left) for top, left in np.ndindex(POSITIONS, POSITIONS)]
    for down, across in _SHIFTS:
        forward = square(plain_windows, _MAX_SHIFT + down, _MAX_SHIFT + across)
        backward = square(plain_windows, _MAX_SHIFT - down, _MAX_SHIFT - across)
        cells.append(forward + backward)
    return cells
