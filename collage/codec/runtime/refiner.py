"""The latent refiner, which `collage.codec.network.refiner` defines. Only the encoder runs it."""

from typing import NamedTuple

import numpy as np

from collage.codec.model.architecture import REFINER_GAIN
from collage.codec.model.model_file import Tensors, layer_of
from collage.codec.runtime.graph import Graph, Program, integers
from collage.codec.runtime.workers import Workers, spans, with_halo

_CELLS_PER_TASK = 4096
_HALO = 1  # the cells around a cell that its 3×3 convolution sees


class Targets(NamedTuple):
    """What the encoder wants of one level's latents. Both are float32 (row, column, coefficient).

    Attributes:
        values: The best real values, each in its own step.
        rate_slopes: The bits that a unit of a symbol's companded magnitude costs the later passes.
    """

    values: np.ndarray
    rate_slopes: np.ndarray


class LatentRefiner:
    """Adjusts one level's coefficients, and predicts their rate slopes."""

    def __init__(self, tensors: Tensors) -> None:
        self._program = _compile(tensors)

    def __call__(
        self, coefficients: np.ndarray, conditions: np.ndarray, workers: Workers
    ) -> Targets:
        """Both arrays are (row, column, feature). Each coefficient is in its own step."""
        rows, columns, count = coefficients.shape
        targets = Targets(np.empty_like(coefficients), np.empty_like(coefficients))

        def refine_rows(span: slice) -> None:
            seen, kept = with_halo(span, _HALO, rows)
            values, rate_slopes = self._program(
                coefficients[seen].reshape(-1, count),
                conditions[seen].reshape(-1, conditions.shape[2]),
                integers(1, seen.stop - seen.start, columns, -1),
            )
            targets.values[span] = values.reshape(-1, columns, count)[kept]
            targets.rate_slopes[span] = rate_slopes.reshape(-1, columns, count)[kept]

        workers.each(refine_rows, spans(rows, max(_CELLS_PER_TASK // columns, 1)))
        return targets


def _compile(tensors: Tensors) -> Program:
    embed = layer_of(tensors, "embed")
    conv = layer_of(tensors, "conv")
    out = layer_of(tensors, "out")
    width = len(embed.bias)
    count = len(out.bias) // 2

    graph = Graph()
    values = graph.input(None, count)  # (cell, coefficient)
    conditions = graph.input(None, None)  # (cell, condition)
    grid_shape = graph.input(4, dtype="int64")  # (1, rows, columns, -1)

    log_magnitudes = graph("Log", graph("Add", graph("Abs", values), 1.0))
    hidden = graph.linear(conditions, embed.weight[:, count:], embed.bias)
    hidden = graph.linear(log_magnitudes, embed.weight[:, :count], hidden)
    hidden = graph("Relu", hidden)

    grid = graph.cells_to_grid(hidden, grid_shape)
    grid = graph("Relu", graph.conv(grid, conv.weight, conv.bias, pad=1))
    hidden = graph("Add", hidden, graph.grid_to_cells(grid, width))

    gains = graph.linear(hidden, REFINER_GAIN * out.weight[:count], REFINER_GAIN * out.bias[:count])
    corrections = graph("Mul", gains, graph("Clip", values, -1.0, 1.0))
    refined = graph("Add", values, corrections)
    rate_slopes = graph.linear(hidden, out.weight[count:], out.bias[count:])
    return graph.compile(refined, rate_slopes)
