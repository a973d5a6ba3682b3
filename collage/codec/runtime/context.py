"""The context model, bit for bit as `collage.codec.network.context` defines it.

Inside the graphs, activations are whole numbers of 1/64, so that rounding to the grid is plain rounding.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache, cached_property, lru_cache, partial
from threading import Event
from typing import NamedTuple

import numpy as np

from collage.codec.format.entropy import Sparse
from collage.codec.format.layout import BAND_CELLS, INDEX_GAIN, LIMIT, MAX_MEAN, UNIT, Level
from collage.codec.format.model_file import Tensors, part_of
from collage.codec.format.tables import COUNT
from collage.codec.runtime.graph import Graph, Program
from collage.codec.runtime.workers import Workers, spans

_PEAK = UNIT * LIMIT
_KNEES = ((2, 1 / 2), (12, 3 / 16), (80, 1 / 16))  # of the companding curve: up to where each slope is added
_COMPANDED = np.sum([UNIT * slope * np.minimum(np.arange(81), knee) for knee, slope in _KNEES], 0, np.float32)


class Band(NamedTuple):
    """Some cells of one pass, which takes one group of coefficients on one colour of the checkerboard.

    cells: their numbers in row-major order. indexes: uint8 (cell, coefficient). means: the same shape, or None.
    turn: the bands run side by side, but enter this one after another, in order.
    """

    cells: np.ndarray
    coefficients: slice
    indexes: np.ndarray
    means: np.ndarray | None
    turn: AbstractContextManager[None]


# Quantises and writes a band's symbols, or reads them.
CodeBand = Callable[[Band], Sparse]


def exact_layer(tensors: Tensors, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Weights, and biases in units. Each row lies on the finest grid at which its largest sum fits 24 bits."""
    rows = np.column_stack([tensors[f"{name}.weight"], tensors[f"{name}.bias"]]).astype(np.float64)
    room, open_rows, rounded = 2**24 / _PEAK, np.arange(len(rows)), np.zeros(rows.shape, np.float32)
    # Rounding takes at most a half from each weight, so no finer grid than this can fit.
    shifts = np.minimum(np.log2((room + rows.shape[1]) / (np.abs(rows).sum(1) + 1e-9)), 16).astype(int)
    while len(open_rows := open_rows[shifts[open_rows] >= 0]):
        scales = np.ldexp(1.0, shifts[open_rows])[:, None]
        whole = np.rint(rows[open_rows] * scales)
        fits = np.abs(whole).sum(1) < room
        rounded[open_rows[fits]] = (whole / scales)[fits]
        shifts[open_rows := open_rows[~fits]] -= 1
    return rounded[:, :-1], UNIT * rounded[:, -1]


def _rounded(graph: Graph, values: str, low: float = -_PEAK, high: float = _PEAK) -> str:
    return graph("Clip", graph("Round", values), low, high)


def _companded(graph: Graph, values: str) -> str:
    """From real values to units."""
    parts = [graph("Mul", graph("Clip", values, -float(knee), float(knee)), UNIT * slope) for knee, slope in _KNEES]
    return graph("Round", graph("Add", graph("Add", parts[0], parts[1]), parts[2]))


def _layer(graph: Graph, values: str, bias: str | None = None) -> str:
    """Its weights are the graph's next input, and then its bias, so that one graph serves all passes."""
    weight = graph.input(None, None)
    return graph("Gemm", values, weight, bias or graph.input(None))


@cache
def _start() -> Program:
    """From the DC gradients and the conditions to the first states and messages."""
    graph = Graph()
    given = _companded(graph, graph.input(None, None)), graph("Mul", graph.input(None, None), float(UNIT))
    states = _rounded(graph, _layer(graph, graph("Concat", *given, axis=1)))
    return graph.compile(states, _rounded(graph, _layer(graph, graph("Relu", states))), exact=True)


@cache
def _predict(signed: bool) -> Program:
    """(states, all messages, which of them each cell hears) to (states, message so far, indexes[, means])."""
    graph, unit = Graph(), UNIT / INDEX_GAIN
    states, messages = graph.input(None, None), graph.input(None, None)
    heard = graph("Flatten", graph("Gather", messages, graph.input(None, 5, dtype="int64")))
    states = graph("Clip", graph("Add", graph("Round", _layer(graph, heard)), states), -_PEAK, _PEAK)
    hidden = _rounded(graph, _layer(graph, graph("Relu", states)), 0.0)
    results = [states, _layer(graph, hidden)]
    results.append(graph("QuantizeLinear", _rounded(graph, _layer(graph, hidden), 0.0, unit * (COUNT - 1)), unit))
    if signed:
        results.append(
            graph("Mul", _rounded(graph, _layer(graph, hidden), -UNIT * MAX_MEAN, UNIT * MAX_MEAN), 1 / UNIT)
        )
    return graph.compile(*results, exact=True)


@cache
def _inform(signed: bool) -> Program:
    """(message so far, companded magnitudes[, latents]) to the message."""
    graph = Graph()
    so_far, news = graph.input(None, None), graph.input(None, None)
    if signed:
        news = graph("Concat", news, _companded(graph, graph.input(None, None)), axis=1)
    return graph.compile(_rounded(graph, _layer(graph, news, so_far)), exact=True)


def _inputs(*layers: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
    return [np.ascontiguousarray(part.T) for layer in layers for part in layer]


class _Pass:
    """`predict` runs before the symbols are known, and `inform` after."""

    def __init__(self, tensors: Tensors, coefficients: slice, signed: bool) -> None:
        self._tensors, self.coefficients, self._signed = tensors, coefficients, signed

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        names = ("context_prediction", "hidden", "entropy_parameters", "message")
        context, hidden, parameters, (weight, bias) = (exact_layer(self._tensors, name) for name in names)
        heads, width = zip(*(np.split(part, 1 + self._signed) for part in parameters), strict=True), len(hidden[0])
        return [*_inputs(context, hidden, (weight[:, :width], bias), *heads), weight[:, width:].T.copy()]

    def predict(self, *arrays: np.ndarray) -> list[np.ndarray]:
        return _predict(self._signed)(*arrays, *self._weights[:-1])

    def inform(self, *arrays: np.ndarray) -> np.ndarray:
        return _inform(self._signed)(*arrays, self._weights[-1])[0]


@lru_cache(maxsize=8)
def _checkerboard(rows: int, columns: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each colour its cells, and for each of those its own number and its four neighbours'.

    The number after the last cell's stands for all that lie outside.
    """
    black = np.indices((rows, columns)).sum(0) % 2 == 0
    number = np.pad(np.arange(rows * columns).reshape(rows, columns), 1, constant_values=rows * columns)
    around = np.stack([number[y : y + rows, x : x + columns] for y, x in ((1, 1), (0, 1), (1, 0), (1, 2), (2, 1))], 2)
    return [(np.flatnonzero(colour), around[colour].astype(np.int64)) for colour in (black, ~black)]


@contextmanager
def _turn(before: Event | None, own: Event) -> Iterator[None]:
    if before:
        before.wait()
    yield
    own.set()


class ContextModel:
    def __init__(self, level: Level, tensors: Tensors) -> None:
        self._first = _inputs(exact_layer(tensors, "embed"), exact_layer(tensors, "first_message"))
        ends = np.cumsum([0, *level.groups]).tolist()
        self._message = len(tensors["first_message.bias"])
        self._passes = [
            _Pass(part_of(tensors, f"passes.{number}"), slice(*ends[number // 2 :][:2]), number // 2 < level.signed)
            for number in range(2 * len(level.groups))
        ]

    def __call__(
        self,
        dc: np.ndarray,
        factors: np.ndarray,
        conditions: np.ndarray,
        code: CodeBand,
        workers: Workers,
        banded: bool = True,
        groups: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The latents of the first `groups` groups and the last messages, both float32 (row, column, ·).

        dc: (3, row, column). factors and conditions: (row, column, ·). banded: false where a pass is a single band.
        """
        (_, rows, columns), passes = dc.shape, self._passes[: groups and 2 * groups]
        board, latents = _checkerboard(rows, columns), np.zeros((rows * columns, passes[-1].coefficients.stop), "f4")
        bands = [spans(len(cells), BAND_CELLS if banded else rows * columns) for cells, _ in board]
        given = [part.reshape(rows * columns, -1) for part in (_gradients(dc, factors), conditions)]
        states: dict[tuple[int, int], np.ndarray] = {}
        messages = np.zeros((rows * columns + 1, self._message), np.float32)

        def start(key: tuple[int, int]) -> None:
            cells = board[key[0]][0][bands[key[0]][key[1]]]
            states[key], messages[cells] = _start()(*(part[cells] for part in given), *self._first)

        workers.each(start, [(half, number) for half in range(2) for number in range(len(bands[half]))])

        def run(now: _Pass, half: int, turns: list[Event], number: int) -> None:
            try:
                cells, around = (part[bands[half][number]] for part in board[half])
                states[half, number], so_far, indexes, *means = now.predict(states[half, number], messages, around)
                turn = _turn(turns[number - 1] if number else None, turns[number])
                places, symbols = code(Band(cells, now.coefficients, indexes, means[0] if means else None, turn))
            finally:
                turns[number].set()  # so that a failure keeps nobody waiting
            magnitudes = np.zeros(indexes.shape, np.float32)
            magnitudes.ravel()[places] = _COMPANDED.take(np.abs(symbols), mode="clip")
            values = means[0] if means else np.zeros_like(magnitudes)
            values.ravel()[places] += symbols.astype(np.float32)
            latents[cells, now.coefficients] = values
            messages[cells] = now.inform(so_far, magnitudes, *means)

        for number, now in enumerate(passes):
            count = len(bands[number % 2])
            workers.each(partial(run, now, number % 2, [Event() for _ in range(count)]), range(count))
        return latents.reshape(rows, columns, -1), messages[:-1].reshape(rows, columns, -1) / UNIT


def snapped(values: np.ndarray) -> np.ndarray:
    """float32, on the grid."""
    return (np.rint(values * UNIT) / UNIT).astype(np.float32, copy=False)


def _gradients(dc: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(row, column, 24): how far the eight neighbours' DC values lie from each cell's own, in its own step."""
    (_, rows, columns), padded = dc.shape, np.pad(dc, ((0, 0), (1, 1), (1, 1)), "edge")
    around = [padded[:, y : y + rows, x : x + columns] - dc for y in range(3) for x in range(3) if (y, x) != (1, 1)]
    return np.ascontiguousarray(snapped(np.concatenate(around) / factors[..., 0]).transpose(1, 2, 0))
