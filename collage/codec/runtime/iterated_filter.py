"""The post-filter of version 1 models, as `collage.codec.network.iterated_filter` defines it."""

import numpy as np

from collage.codec.model.layout import RANGE
from collage.codec.model.model_file import FIRST_DOMAINS, Tensors
from collage.codec.runtime.graph import integers
from collage.codec.runtime.post_filter import FilterGraph, in_bands, pooled, windows
from collage.codec.runtime.workers import Workers, spans

LIPSCHITZ = 0.9
TOLERANCE = 0.5 / 255  # of luma, which is √3 times a grey value: under a third of a level
MAX_STEPS = 80  # enough for the slowest contraction that the weights allow
_POOLED = [(y, x) for y in range(3) for x in range(3)]
_SHIFTS = ((0, 1), (0, 2), (1, -2), (1, -1), (1, 0), (1, 1), (1, 2), (2, -1), (2, 0), (2, 1))


class IteratedFilter:
    def __init__(self, tensors: Tensors) -> None:
        graph = FilterGraph(tensors)
        luma, chroma = (
            graph("Slice", graph.planes, *map(integers, (*ends, 1))) for ends in ((0, 1), (1, 3))
        )
        edges = graph.edges(luma, "edges", 4)
        hidden = graph.as_grid(
            graph.merged(edges, graph("Abs", edges), graph.edges(chroma, "tints", 4))
        )
        for block in range(2):
            weight, bias = tensors[f"blocks.{block}.weight"], tensors[f"blocks.{block}.bias"]
            hidden = graph("Add", graph.conv(graph("Relu", hidden), weight, bias, pad=1), hidden)
        hidden, weight, bias = graph("Relu", hidden), tensors["out.weight"], tensors["out.bias"]
        change = graph.pixels(
            graph.conv(hidden, weight[FIRST_DOMAINS:] / 32, bias[FIRST_DOMAINS:] / 32)
        )
        weights = graph.conv(hidden, weight[:FIRST_DOMAINS] / 8, bias[:FIRST_DOMAINS] / 8)
        self._program = graph.compile(graph("Add", graph.planes, change), weights)

    def __call__(
        self, planes: np.ndarray, hints: np.ndarray, workers: Workers, step: float
    ) -> np.ndarray:
        """As `PostFilter`. `step` tells how small a change no longer shows."""
        rows, columns = planes.shape[1] // RANGE, planes.shape[2] // RANGE
        result, weights = (
            np.empty(planes.shape, np.float32),
            np.empty((FIRST_DOMAINS, rows, columns), np.float32),
        )
        in_bands(self._program, planes, hints, workers, result, weights)
        weights *= LIPSCHITZ / np.maximum(np.abs(weights).sum(0), LIPSCHITZ)
        constant = result[0] * (1 - weights.sum(0)).repeat(RANGE, 0).repeat(RANGE, 1)
        weights[len(_POOLED) :] /= 2
        for _ in range(MAX_STEPS):
            before, result[0] = result[0].copy(), _step(result[0], weights, constant, workers)
            if not np.abs(result[0] - before).max() * step > TOLERANCE:
                break
        return result


def _step(
    luma: np.ndarray, weights: np.ndarray, constant: np.ndarray, workers: Workers
) -> np.ndarray:
    near, far = (
        windows(np.pad(luma, 2, "edge"), 8, RANGE),
        windows(np.pad(pooled(luma), 2, "edge"), 6, 2),
    )
    result = constant.reshape(-1, RANGE, weights.shape[2], RANGE).copy()

    def band(span: slice) -> None:
        same, small = near[:, :, span].copy(), far[:, :, span].copy()
        cells = [small[y : y + RANGE, x : x + RANGE] for y, x in _POOLED]
        cells += [
            same[2 + y : 6 + y, 2 + x : 6 + x] + same[2 - y : 6 - y, 2 - x : 6 - x]
            for y, x in _SHIFTS
        ]
        total = np.zeros(cells[0].shape, np.float32)
        for weight, cell in zip(weights[:, span], cells, strict=True):
            total += weight * cell
        result[span] += total.transpose(2, 0, 3, 1)

    workers.each(band, spans(len(result), max(4096 // weights.shape[2], 1)))
    return result.reshape(luma.shape)
