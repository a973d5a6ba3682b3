"""The latent refiner: the encoder's one pass of a network."""

from typing import NamedTuple

import numpy as np

from collage.codec.model.model_file import Tensors
from collage.codec.runtime.graph import Graph, integers
from collage.codec.runtime.workers import Workers, spans, with_halo

BAND_CELLS = 4096


class Targets(NamedTuple):
    """What the encoder wants of one level's latents; both are float32 (row, column, coefficient)."""

    values: np.ndarray
    rate_slopes: np.ndarray


class LatentRefiner:
    def __init__(self, tensors: Tensors) -> None:
        graph, count, embed = Graph(), len(tensors["out.bias"]) // 2, tensors["embed.weight"]
        values, conditions = graph.input(None, count), graph.input(None, None)
        shape = graph.input(4, dtype="int64")
        sizes = graph("Log", graph("Add", graph("Abs", values), 1.0))
        hidden = graph.linear(conditions, embed[:, count:], tensors["embed.bias"])
        hidden = graph("Relu", graph.linear(sizes, embed[:, :count], hidden))
        grid = graph("Transpose", graph("Reshape", hidden, shape), perm=(0, 3, 1, 2))
        grid = graph("Relu", graph.conv(grid, tensors["conv.weight"], tensors["conv.bias"], pad=1))
        grid = graph(
            "Reshape", graph("Transpose", grid, perm=(0, 2, 3, 1)), integers(-1, len(embed))
        )
        hidden, weight, bias = (
            graph("Add", hidden, grid),
            tensors["out.weight"],
            tensors["out.bias"],
        )
        gains = graph.linear(hidden, weight[:count] / 8, bias[:count] / 8)
        refined = graph("Add", values, graph("Mul", gains, graph("Clip", values, -1.0, 1.0)))
        self._program = graph.compile(refined, graph.linear(hidden, weight[count:], bias[count:]))

    def __call__(
        self, coefficients: np.ndarray, conditions: np.ndarray, workers: Workers
    ) -> Targets:
        """Both (row, column, ·)."""
        rows, columns, count = coefficients.shape
        targets = Targets(np.empty_like(coefficients), np.empty_like(coefficients))

        def band(span: slice) -> None:
            seen, kept = with_halo(span, 1, rows)
            inputs = (part[seen].reshape(-1, part.shape[2]) for part in (coefficients, conditions))
            results = self._program(*inputs, integers(1, seen.stop - seen.start, columns, -1))
            for target, result in zip(targets, results, strict=True):
                target[span] = result.reshape(-1, columns, count)[kept]

        workers.each(band, spans(rows, max(BAND_CELLS // columns, 1)))
        return targets
