"""The post-filter, as `collage.codec.network.post_filter` defines it."""

import math
from collections.abc import Callable

import numpy as np

from collage.codec.model import domains
from collage.codec.model.layout import BLOCKS, LEAST_PEAK, MAX_BIAS, MAX_WEIGHT, RANGE
from collage.codec.model.model_file import Tensors, part_of
from collage.codec.runtime.graph import Graph, integers
from collage.codec.runtime.workers import Workers, spans, with_halo

BAND_CELLS = 4096
HALO = 2  # cells around a band that still bear on it


class FilterGraph(Graph):
    """What both versions' filters are built from. Its inputs are planes (1, 3, height, width) and hints (cell, ·).

    Features are (range, channel), but for the convolutions.
    """

    def __init__(self, tensors: Tensors) -> None:
        super().__init__()
        self.tensors, self.planes = tensors, self.input(1, 3, None, None)
        hints, cells = self.input(None, None), self.input(2, dtype="int64")
        self.width = len(tensors["hints.bias"]) // 4
        self._ranges = self(
            "Concat", integers(1), self("Mul", cells, integers(2)), integers(self.width), axis=0
        )
        hints = self.linear(
            hints,
            tensors["hints.weight"],
            tensors["hints.bias"] + np.tile(2 * tensors["merge.bias"], 4),
        )
        hints = self("Reshape", hints, self("Concat", cells, integers(2, 2 * self.width), axis=0))
        self._hints = self(
            "Reshape", self("Transpose", hints, perm=(0, 2, 1, 3)), integers(-1, self.width)
        )

    def as_grid(self, features: str) -> str:
        return self("Transpose", self("Reshape", features, self._ranges), perm=(0, 3, 1, 2))

    def as_features(self, grid: str, width: int) -> str:
        return self("Reshape", self("Transpose", grid, perm=(0, 2, 3, 1)), integers(-1, width))

    def dense(self, features: str, name: str) -> str:
        return self.linear(
            features, self.tensors[f"{name}.weight"][..., 0, 0], self.tensors[f"{name}.bias"]
        )

    def edges(self, planes: str, name: str, gain: float) -> str:
        weight, margin = self.tensors[f"{name}.weight"], RANGE // 2
        kernel = gain * (weight - weight.mean((2, 3), keepdims=True))
        padded = self(
            "Pad", planes, integers(0, 0, margin, margin, 0, 0, margin, margin), mode="edge"
        )
        return self(
            "Softsign", self.as_features(self.conv(padded, kernel, stride=RANGE), len(kernel))
        )

    def merged(self, *features: str) -> str:
        total, weight = self._hints, 2 * self.tensors["merge.weight"][..., 0, 0]
        for number, part in enumerate(features):
            total = self.linear(part, weight[:, number * self.width :][:, : self.width], total)
        return total

    def pixels(self, ranges: str) -> str:
        return self("DepthToSpace", ranges, blocksize=RANGE, mode="CRD")


def in_bands(
    program: Callable[..., list[np.ndarray]],
    planes: np.ndarray,
    hints: np.ndarray,
    workers: Workers,
    *out: np.ndarray,
) -> None:
    """Fill `out`, each (channel, a whole number of rows for each row of cells, ·), with the program's results."""

    def rows(array: np.ndarray, cells: slice) -> slice:
        each = array.shape[1] // len(hints)
        return slice(each * cells.start, each * cells.stop)

    def band(span: slice) -> None:
        seen, kept = with_halo(span, HALO, len(hints))
        cells = hints[seen]
        inputs = (
            planes[None, :, rows(planes, seen)],
            cells.reshape(-1, cells.shape[2]),
            integers(*cells.shape[:2]),
        )
        for whole, result in zip(out, program(*inputs), strict=True):
            whole[:, rows(whole, span)] = result[0, :, rows(whole, kept)]

    # An even number of bands keeps two cores busy to the end.
    count = 2 * math.ceil(hints[..., 0].size / (2 * BAND_CELLS))
    workers.each(band, spans(len(hints), max(math.ceil(len(hints) / count), 8 * HALO)))


def _block(graph: FilterGraph, hidden: str, tensors: Tensors) -> str:
    peaks, zero, middle = (
        np.maximum(tensors["peaks"], LEAST_PEAK),
        np.array(0, np.uint8),
        np.array(128, np.uint8),
    )
    units = (
        np.full_like(peaks[0], peaks[0].max()) / 255,
        peaks[1] / 255,
        np.full_like(peaks[2], peaks[2].max()) / 127,
    )
    values = graph.as_grid(graph("QuantizeLinear", hidden, float(units[0][0])))
    for name, before, after, origin, pad in (
        ("first", *units[:2], zero, 1),
        ("second", *units[1:], middle, 0),
    ):
        weight = tensors[f"{name}.weight"] * before[:, None, None]
        unit = np.maximum(np.abs(weight).max((1, 2, 3)), 1e-12) / MAX_WEIGHT
        kernel = (
            np.rint(weight / unit[:, None, None, None]).astype(np.int8),
            unit / after,
            np.zeros(len(unit), np.int8),
        )
        bias = np.rint(tensors[f"{name}.bias"] / unit).clip(-MAX_BIAS, MAX_BIAS).astype(np.int32)
        values = graph("QLinearConv", values, 1.0, zero, *kernel, 1.0, origin, bias, pads=[pad] * 4)
    change = graph(
        "DequantizeLinear", graph.as_features(values, graph.width), float(units[2][0]), middle
    )
    return graph("Add", hidden, change)


class PostFilter:
    def __init__(self, tensors: Tensors) -> None:
        graph = FilterGraph(tensors)
        edges = graph.edges(graph.planes, "edges", 6)
        hidden = graph.merged(edges, graph("Abs", edges))
        for block in range(BLOCKS):
            hidden = _block(graph, hidden, part_of(tensors, f"blocks.{block}"))
        hidden = graph("Relu", hidden)
        gated = graph(
            "Add", graph.dense(hidden, "offsets"), graph("Mul", graph.dense(hidden, "gates"), edges)
        )
        change = graph.pixels(graph.conv(graph.as_grid(gated), tensors["out.weight"] / 4, pad=1))
        weights = [graph.dense(hidden, "weights")] if "weights.weight" in tensors else []
        self._program = graph.compile(change, *weights)

    def __call__(self, planes: np.ndarray, hints: np.ndarray, workers: Workers) -> np.ndarray:
        """planes: float32 (3, height, width), in steps like the result. hints: (height/8, width/8, ·)."""
        in_bands(self._band, planes, hints, workers, result := np.empty(planes.shape, np.float32))
        return result

    def _band(self, planes: np.ndarray, *hints: np.ndarray) -> list[np.ndarray]:
        (change, *weights), margin = self._program(planes, *hints), RANGE // 2
        planes = planes + change[..., margin:-margin, margin:-margin]
        if weights:
            planes[0, 0] += _from_domains(planes[0, 0], np.ascontiguousarray(weights[0].T))
        return [planes]


def pooled(planes: np.ndarray) -> np.ndarray:
    """The means of 2×2 pixels, along the last two axes."""
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def windows(plane: np.ndarray, size: int, stride: int) -> np.ndarray:
    """Each range's surroundings as (y, x, row, column): the long axes last, to vectorise."""
    return np.lib.stride_tricks.sliding_window_view(plane, (size, size))[
        ::stride, ::stride
    ].transpose(2, 3, 0, 1)


def _from_domains(luma: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ wₙ·Dₙ, without cutting out the domains: they overlap, and their 2×2 means can be removed from the sum."""
    small = np.pad(pooled(luma), domains.MARGIN, "edge")
    corners = [
        small[y : len(small) - 1 + y, x : small.shape[1] - 1 + x]
        for y in range(2)
        for x in range(2)
    ]
    means = (corners[0] + corners[1] + corners[2] + corners[3]) / 4
    contrast = np.abs(corners[0] - means)
    for corner in corners[1:]:
        contrast += np.abs(corner - means)
    for _ in range(2):
        # The nine domains hold the squares at five places along each axis, and the middle one twice.
        contrast = (
            contrast[:-4:2]
            + contrast[1:-3:2]
            + 2 * contrast[2:-2:2]
            + contrast[3:-1:2]
            + contrast[4::2]
        ).T
    weights = weights.reshape(-1, *contrast.shape) / (contrast / domains.COUNT + 4)
    around, detail = windows(small, 6, 2), np.empty_like(luma)
    for rows in spans(len(contrast), max(4096 // contrast.shape[1], 1)):
        cells = around[:, :, rows].copy()
        total = np.zeros((RANGE, RANGE, *cells.shape[2:]), np.float32)
        for weight, (y, x) in zip(weights[:, rows], np.ndindex(3, 3), strict=True):
            total += weight * cells[y : y + RANGE, x : x + RANGE]
        squares = total.reshape(2, 2, 2, 2, *cells.shape[2:])
        squares -= squares.sum((1, 3), keepdims=True) / 4
        for y, x in np.ndindex(RANGE, RANGE):
            detail[y::RANGE, x::RANGE][rows] = total[y, x]
    return detail
