"""The layers of the context model, bit for bit as `collage.codec.network.context` defines them.

States are float32 whole numbers of 1/64, so that rounding to the grid is plain rounding. Weights are inputs of the
graphs, so that one graph, and one arena of memory, serves all passes.
"""

from functools import cache, cached_property

import numpy as np

from collage.codec.format.entropy import Sparse
from collage.codec.model.layout import (
    COMPANDED,
    INDEX_GAIN,
    KNEES,
    LIMIT,
    MAX_BIAS,
    MAX_MEAN,
    MAX_WEIGHT,
    POSITIVE_UNIT,
    SIGNED_UNIT,
    UNIT,
)
from collage.codec.model.model_file import Tensors
from collage.codec.model.tables import COUNT
from collage.codec.runtime.graph import Graph, Program

_PEAK = UNIT * LIMIT
_ZERO, _MIDDLE = (
    np.array(0, np.uint8),
    np.array(128, np.uint8),
)  # the bytes that stand for 0, without and with a sign


def exact_layer(weight: np.ndarray, bias: np.ndarray) -> list[np.ndarray]:
    """Weights (input, output), and biases in 64ths. Each output gets the finest grid that fits 24 bits."""
    rows = np.column_stack([weight, bias]).astype(np.float64)
    room, open_rows, rounded = 2**24 / _PEAK, np.arange(len(rows)), np.zeros(rows.shape, np.float32)
    # Rounding takes at most a half from each weight, so no finer grid than this can fit.
    shifts = np.minimum(np.log2((room + rows.shape[1]) / (np.abs(rows).sum(1) + 1e-9)), 16).astype(
        int
    )
    while len(open_rows := open_rows[shifts[open_rows] >= 0]):
        scales = np.ldexp(1.0, shifts[open_rows])[:, None]
        whole = np.rint(rows[open_rows] * scales)
        fits = np.abs(whole).sum(1) < room
        rounded[open_rows[fits]] = (whole / scales)[fits]
        shifts[open_rows := open_rows[~fits]] -= 1
    return [rounded[:, :-1].T.copy(), UNIT * rounded[:, -1]]


def _byte_layer(
    weight: np.ndarray, bias: np.ndarray, signed: np.ndarray, unit: int
) -> list[np.ndarray]:
    """The operands of `_bytes`. signed: which inputs are. unit: of the output."""
    weight = weight / np.where(signed, SIGNED_UNIT, POSITIVE_UNIT).astype(np.float32)
    scale = np.maximum(np.abs(weight).max(1), 2**-20) / MAX_WEIGHT
    whole = np.rint(weight / scale[:, None]).astype(np.int8)
    bias = np.rint(bias / scale).clip(-MAX_BIAS, MAX_BIAS) - 128 * whole[:, signed].sum(1)
    return [whole.T.copy(), scale * unit, np.zeros(len(whole), np.int8), bias.astype(np.int32)]


def _named(tensors: Tensors, name: str) -> tuple[np.ndarray, np.ndarray]:
    return tensors[f"{name}.weight"], tensors[f"{name}.bias"]


def _layer(graph: Graph, values: str, bias: str | None = None) -> str:
    """Its weights are the graph's next input, and then its bias."""
    return graph("Gemm", values, graph.input(None, None), bias or graph.input(None))


def _bytes(graph: Graph, values: str, zero: np.ndarray) -> str:
    weights = (
        graph.input(None, None, dtype="int8"),
        graph.input(None),
        graph.input(None, dtype="int8"),
    )
    return graph(
        "com.microsoft.QGemm",
        values,
        1.0,
        _ZERO,
        *weights,
        graph.input(None, dtype="int32"),
        1.0,
        zero,
    )


def _rounded(graph: Graph, values: str, low: float = -_PEAK, high: float = _PEAK) -> str:
    return graph("Clip", graph("Round", values), low, high)


def _companded(graph: Graph, values: str) -> str:
    """From real values to 64ths, not yet rounded."""
    parts = [
        graph("Mul", graph("Clip", values, -float(knee), float(knee)), UNIT * slope)
        for knee, slope in KNEES
    ]
    return graph("Add", graph("Add", parts[0], parts[1]), parts[2])


def _signed_bytes(graph: Graph, values: str) -> str:
    return graph("QuantizeLinear", values, UNIT / SIGNED_UNIT, _MIDDLE)


def _means(graph: Graph, hidden: str) -> str:
    return graph(
        "Mul", _rounded(graph, _layer(graph, hidden), -UNIT * MAX_MEAN, UNIT * MAX_MEAN), 1 / UNIT
    )


@cache
def _start(in_bytes: bool) -> Program:
    graph = Graph()
    gradients = graph("Round", _companded(graph, graph.input(None, None)))
    given = graph("Concat", gradients, graph("Mul", graph.input(None, None), float(UNIT)), axis=1)
    states = _rounded(graph, _layer(graph, given))
    messages = _rounded(graph, _layer(graph, graph("Relu", states)))
    return graph.compile(
        states, _signed_bytes(graph, messages) if in_bytes else messages, exact=True
    )


class Start:
    """From the DC gradients and the conditions to the first states and messages."""

    def __init__(self, tensors: Tensors, in_bytes: bool) -> None:
        self._weights = [
            *exact_layer(*_named(tensors, "embed")),
            *exact_layer(*_named(tensors, "first_message")),
        ]
        self._in_bytes, self.width = in_bytes, len(self._weights[-1])

    def __call__(self, gradients: np.ndarray, conditions: np.ndarray) -> list[np.ndarray]:
        return _start(self._in_bytes)(gradients, conditions, *self._weights)


@cache
def _predict(signed: bool) -> Program:
    graph = Graph()
    states, messages = graph.input(None, None), graph.input(None, None, dtype="uint8")
    heard = graph("Flatten", graph("Gather", messages, graph.input(None, 5, dtype="int64")))
    context = graph("DequantizeLinear", _bytes(graph, heard, _MIDDLE), UNIT / SIGNED_UNIT, _MIDDLE)
    states = graph("Clip", graph("Add", context, states), -_PEAK, _PEAK)
    hidden = _bytes(graph, graph("QuantizeLinear", states, UNIT / POSITIVE_UNIT), _ZERO)
    results = [
        states,
        hidden,
        graph("Clip", _bytes(graph, hidden, _ZERO), _ZERO, np.array(COUNT - 1, np.uint8)),
    ]
    if signed:
        results.append(_means(graph, graph("DequantizeLinear", hidden, UNIT / POSITIVE_UNIT)))
    return graph.compile(*results, exact=True)


@cache
def _inform(signed: bool) -> Program:
    graph = Graph()
    news = [graph.input(None, None, dtype="uint8") for _ in range(2)]
    if signed:
        news.append(_signed_bytes(graph, _companded(graph, graph.input(None, None))))
    return graph.compile(_bytes(graph, graph("Concat", *news, axis=1), _MIDDLE), exact=True)


class Pass:
    """`predict` runs before the symbols are known, and `inform` after. Messages are bytes."""

    silence, message_unit = _MIDDLE, SIGNED_UNIT
    _magnitudes = (POSITIVE_UNIT * COMPANDED).astype(np.uint8)

    def __init__(self, tensors: Tensors, coefficients: slice, signed: bool) -> None:
        self._tensors, self.coefficients, self._signed = tensors, coefficients, signed

    @cached_property
    def _weights(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        context, hidden, indexes, message = (
            _named(self._tensors, name)
            for name in ("context_prediction", "hidden", "indexes", "message")
        )
        positive, inputs = np.zeros(len(hidden[1]), bool), np.arange(message[0].shape[1])
        before = _byte_layer(*context, np.ones(context[0].shape[1], bool), SIGNED_UNIT)
        before += _byte_layer(*hidden, positive, POSITIVE_UNIT) + _byte_layer(
            *indexes, positive, INDEX_GAIN
        )
        before += exact_layer(*_named(self._tensors, "means")) if self._signed else []
        return before, _byte_layer(*message, inputs >= len(positive) + len(indexes[1]), SIGNED_UNIT)

    def predict(
        self, states: np.ndarray, messages: np.ndarray, heard: np.ndarray
    ) -> list[np.ndarray]:
        """heard: (cell, 5), rows of `messages`. To the states, what `inform` needs, the indexes, and any means."""
        return _predict(self._signed)(states, messages, heard, *self._weights[0])

    def inform(self, kept: np.ndarray, symbols: Sparse, *latents: np.ndarray) -> np.ndarray:
        """The cells' new messages. Only a pass with means is told its latents."""
        return _inform(self._signed)(
            kept, self._magnitudes_of(symbols, len(kept)), *latents, *self._weights[1]
        )[0]

    def _magnitudes_of(self, symbols: Sparse, cells: int) -> np.ndarray:
        magnitudes = np.zeros(
            (cells, self.coefficients.stop - self.coefficients.start), self._magnitudes.dtype
        )
        magnitudes.ravel()[symbols.places] = self._magnitudes.take(
            np.abs(symbols.values), mode="clip"
        )
        return magnitudes


@cache
def _predict_in_floats(signed: bool) -> Program:
    graph, unit = Graph(), UNIT / INDEX_GAIN
    states, messages = graph.input(None, None), graph.input(None, None)
    heard = graph("Flatten", graph("Gather", messages, graph.input(None, 5, dtype="int64")))
    states = graph(
        "Clip", graph("Add", graph("Round", _layer(graph, heard)), states), -_PEAK, _PEAK
    )
    hidden = _rounded(graph, _layer(graph, graph("Relu", states)), 0.0)
    results = [states, _layer(graph, hidden)]
    results.append(
        graph(
            "QuantizeLinear", _rounded(graph, _layer(graph, hidden), 0.0, unit * (COUNT - 1)), unit
        )
    )
    return graph.compile(*results, *([_means(graph, hidden)] if signed else []), exact=True)


@cache
def _inform_in_floats(signed: bool) -> Program:
    graph = Graph()
    so_far, news = graph.input(None, None), graph.input(None, None)
    if signed:
        news = graph(
            "Concat", news, graph("Round", _companded(graph, graph.input(None, None))), axis=1
        )
    return graph.compile(_rounded(graph, _layer(graph, news, so_far)), exact=True)


class FloatPass(Pass):
    """Of version 1 models, whose messages are 64ths like the states."""

    silence, message_unit = np.array(0, np.float32), UNIT
    _magnitudes = (UNIT * COMPANDED).astype(np.float32)

    @cached_property
    def _weights(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        names = ("context_prediction", "hidden", "message", "indexes", *["means"] * self._signed)
        context, hidden, (weight, bias), *heads = (
            exact_layer(*_named(self._tensors, name)) for name in names
        )
        own, news = np.split(weight, [len(hidden[1])])
        return [*context, *hidden, own, bias, *(part for head in heads for part in head)], [news]

    def predict(
        self, states: np.ndarray, messages: np.ndarray, heard: np.ndarray
    ) -> list[np.ndarray]:
        return _predict_in_floats(self._signed)(states, messages, heard, *self._weights[0])

    def inform(self, kept: np.ndarray, symbols: Sparse, *latents: np.ndarray) -> np.ndarray:
        return _inform_in_floats(self._signed)(
            kept, self._magnitudes_of(symbols, len(kept)), *latents, *self._weights[1]
        )[0]
