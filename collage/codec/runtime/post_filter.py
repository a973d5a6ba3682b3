"""The post-filter, which `collage.codec.network.post_filter` defines.

Besides the planes, it takes *hints*, which are a vector of features for each cell of 8×8 px.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from collage.codec.model.architecture import (
    EDGE_GAIN,
    FILTER_BLOCKS,
    MERGE_GAIN,
    MIN_PEAK,
    OUTPUT_GAIN,
    RANGES_PER_CELL,
)
from collage.codec.model.domains import RANGE
from collage.codec.model.fixed_point import MAX_BIAS, MAX_WEIGHT
from collage.codec.model.model_file import Layer, Tensors, layer_of, part_of
from collage.codec.runtime.domains import mix_domains
from collage.codec.runtime.graph import SIGNED_ZERO, UNSIGNED_ZERO, Graph, Program, integers
from collage.codec.runtime.workers import Workers, spans, with_halo

_CELLS_PER_TASK = 4096
_HALO = 2  # the rows of cells around a strip that still affect it
_MIN_STRIP_ROWS = 8 * _HALO  # so that the halos add little work
_MARGIN = RANGE // 2  # the pixels by which a filter reaches beyond its range


class FilterGraph(Graph):
    """A graph with the inputs and the first layers of a post-filter.

    Its inputs are the planes (1, 3, height, width), the hints (cell, hint), and the number of
    (rows, columns) of cells. *Features* have shape (range, channel), and a *grid* has shape
    (1, channel, row, column) with one position for each range.
    """

    def __init__(self, tensors: Tensors) -> None:
        super().__init__()
        self.tensors = tensors
        self.width = len(tensors["merge.bias"])
        self.planes = self.input(1, 3, None, None)
        self._hints = self.input(None, None)
        self._cells = self.input(2, dtype="int64")
        ranges = self("Mul", self._cells, integers(2))
        self._grid_shape = self("Concat", integers(1), ranges, integers(self.width), axis=0)

    def as_grid(self, features: str) -> str:
        """Arrange features for a convolution."""
        return self.cells_to_grid(features, self._grid_shape)

    def pointwise(self, features: str, name: str) -> str:
        """Apply the 1×1 convolution of this name to features."""
        layer = layer_of(self.tensors, name)
        return self.linear(features, layer.weight[..., 0, 0], layer.bias)

    def edges(self, planes: str, name: str, gain: float) -> str:
        """The features from the zero-mean filters of this name, squashed to within ±1."""
        weight = self.tensors[f"{name}.weight"]
        kernel = gain * (weight - weight.mean((2, 3), keepdims=True))
        padding = integers(0, 0, _MARGIN, _MARGIN, 0, 0, _MARGIN, _MARGIN)
        padded = self("Pad", planes, padding, mode="edge")
        responses = self.conv(padded, kernel, stride=RANGE)
        return self("Softsign", self.grid_to_cells(responses, len(kernel)))

    def merged(self, *features: str) -> str:
        """The embedded hints, plus the layer `merge` on the features side by side."""
        merge = layer_of(self.tensors, "merge")
        weight = MERGE_GAIN * merge.weight[..., 0, 0]
        total = self._embedded_hints(extra_bias=MERGE_GAIN * merge.bias)
        # One product for each part saves copying them into one matrix.
        for number, part in enumerate(features):
            start = number * self.width
            total = self.linear(part, weight[:, start : start + self.width], total)
        return total

    def pixels(self, grid: str) -> str:
        """From a grid with 16 channels for each plane to the planes."""
        return self("DepthToSpace", grid, blocksize=RANGE, mode="CRD")

    def _embedded_hints(self, extra_bias: np.ndarray) -> str:
        """Each cell's hints give the features of its 2×2 ranges."""
        layer = layer_of(self.tensors, "hints")
        bias = layer.bias + np.tile(extra_bias, RANGES_PER_CELL)
        by_cell = self.linear(self._hints, layer.weight, bias)
        # From (row, column, y, x · channel) to (row, y, column, x · channel).
        shape = self("Concat", self._cells, integers(2, 2 * self.width), axis=0)
        by_range = self("Transpose", self("Reshape", by_cell, shape), perm=(0, 2, 1, 3))
        return self("Reshape", by_range, integers(-1, self.width))


def run_in_strips(
    program: Callable[[np.ndarray, np.ndarray, np.ndarray], list[np.ndarray]],
    planes: np.ndarray,
    hints: np.ndarray,
    workers: Workers,
    outputs: Sequence[np.ndarray],
) -> None:
    """Run a filter on overlapping horizontal strips, and put its results together.

    Args:
        program: Takes the inputs of a `FilterGraph`, and returns arrays (1, channel, y, x).
        planes: float32 (3, height, width).
        hints: float32 (height/8, width/8, hint).
        workers: The threads to use.
        outputs: An array (channel, y, x) to fill for each result. Its height is a multiple of the
            number of rows of cells.
    """
    rows, columns, hint_count = hints.shape

    def rows_in(array: np.ndarray, cell_rows: slice) -> slice:
        per_cell = array.shape[1] // rows
        return slice(per_cell * cell_rows.start, per_cell * cell_rows.stop)

    def run_strip(span: slice) -> None:
        seen, kept = with_halo(span, _HALO, rows)
        results = program(
            planes[None, :, rows_in(planes, seen)],
            hints[seen].reshape(-1, hint_count),
            integers(seen.stop - seen.start, columns),
        )
        for output, result in zip(outputs, results, strict=True):
            output[:, rows_in(output, span)] = result[0, :, rows_in(output, kept)]

    # An even number of strips keeps two cores busy to the end.
    strips = 2 * math.ceil(rows * columns / (2 * _CELLS_PER_TASK))
    strip_rows = max(math.ceil(rows / strips), _MIN_STRIP_ROWS)
    workers.each(run_strip, spans(rows, strip_rows))


class PostFilter:
    """Corrects synthesised planes, and adds the collage's self-referring term to their luma."""

    def __init__(self, tensors: Tensors) -> None:
        self._has_self_reference = "weights.weight" in tensors
        self._program = _compile(tensors, self._has_self_reference)

    def __call__(self, planes: np.ndarray, hints: np.ndarray, workers: Workers) -> np.ndarray:
        """Filter float32 planes (3, height, width) in steps, by hints (height/8, width/8, hint)."""
        result = np.empty(planes.shape, np.float32)
        run_in_strips(self._filter_strip, planes, hints, workers, [result])
        return result

    def _filter_strip(
        self, planes: np.ndarray, hints: np.ndarray, cells: np.ndarray
    ) -> list[np.ndarray]:
        outputs = self._program(planes, hints, cells)
        correction = outputs[0][..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        planes = planes + correction
        if self._has_self_reference:
            weights = np.ascontiguousarray(outputs[1].T)
            luma = planes[0, 0]
            luma += mix_domains(luma, weights)
        return [planes]


def _compile(tensors: Tensors, has_self_reference: bool) -> Program:
    """The program that gives the correction, with a margin, and then any domain weights."""
    graph = FilterGraph(tensors)
    edges = graph.edges(graph.planes, "edges", EDGE_GAIN)
    hidden = graph.merged(edges, graph("Abs", edges))
    for block in range(FILTER_BLOCKS):
        hidden = _residual_block(graph, hidden, part_of(tensors, f"blocks.{block}"))
    hidden = graph("Relu", hidden)

    offsets = graph.pointwise(hidden, "offsets")
    gated_edges = graph("Mul", graph.pointwise(hidden, "gates"), edges)
    features = graph.as_grid(graph("Add", offsets, gated_edges))
    correction = graph.pixels(graph.conv(features, OUTPUT_GAIN * tensors["out.weight"], pad=1))
    if has_self_reference:
        return graph.compile(correction, graph.pointwise(hidden, "weights"))
    return graph.compile(correction)


def _residual_block(graph: FilterGraph, hidden: str, tensors: Tensors) -> str:
    """Two convolutions on bytes. Rounding to an unsigned byte also serves as the ReLU."""
    input_peaks, middle_peaks, output_peaks = np.maximum(tensors["peaks"], MIN_PEAK)
    # The value of one step of a byte, for each channel.
    input_units = np.full_like(input_peaks, input_peaks.max()) / 255
    middle_units = middle_peaks / 255
    output_units = np.full_like(output_peaks, output_peaks.max()) / 127

    first = _quantised(layer_of(tensors, "first"), input_units, middle_units)
    second = _quantised(layer_of(tensors, "second"), middle_units, output_units)
    values = graph.as_grid(graph("QuantizeLinear", hidden, float(input_units[0])))
    values = graph.byte_conv(values, *first, UNSIGNED_ZERO, pad=1)
    values = graph.byte_conv(values, *second, SIGNED_ZERO, pad=0)
    values = graph.grid_to_cells(values, graph.width)
    change = graph("DequantizeLinear", values, float(output_units[0]), SIGNED_ZERO)
    return graph("Add", hidden, change)


def _quantised(
    layer: Layer, input_units: np.ndarray, output_units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weight, the scale and the bias for `Graph.byte_conv`."""
    weight = layer.weight * input_units[:, None, None]
    weight_units = np.maximum(np.abs(weight).max((1, 2, 3)), 1e-12) / MAX_WEIGHT
    integer_weight = np.rint(weight / weight_units[:, None, None, None]).astype(np.int8)
    integer_bias = np.rint(layer.bias / weight_units).clip(-MAX_BIAS, MAX_BIAS).astype(np.int32)
    return integer_weight, weight_units / output_units, integer_bias
