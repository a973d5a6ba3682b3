"""The layers of the context model, bit for bit as `collage.codec.network.context` defines them.

Arrays have one row for each cell. States are in the grid units of `fixed_point.py`. The weights are
inputs of the graphs, so that one graph, and one arena of memory, serves all passes.
"""

from abc import ABC, abstractmethod
from functools import cache, cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from collage.codec.format.entropy import Sparse
from collage.codec.model import tables
from collage.codec.model.architecture import CONTEXT_CELLS
from collage.codec.model.fixed_point import (
    COMPANDED,
    INDEX_GAIN,
    MAX_MEAN,
    SIGNED_UNIT,
    UNIT,
    UNSIGNED_UNIT,
)
from collage.codec.model.model_file import Tensors, layer_of
from collage.codec.runtime.fixed_point import (
    PEAK,
    byte_weights,
    compand,
    exact_weights,
    from_signed_bytes,
    from_unsigned_bytes,
    round_and_clip,
    to_signed_bytes,
    to_unsigned_bytes,
)
from collage.codec.runtime.graph import SIGNED_ZERO, UNSIGNED_ZERO, Graph, Program


class Prediction(NamedTuple):
    """What a pass computes for some cells before their symbols are known.

    Attributes:
        states: The cells' new states.
        hidden: The features that `PassLayers.new_messages` carries on from.
        indexes: uint8 (cell, coefficient), the table of each symbol.
        means: float32 in the same shape, or None in a pass without means.
    """

    states: np.ndarray
    hidden: np.ndarray
    indexes: np.ndarray
    means: np.ndarray | None = None


class PassLayers(ABC):
    """The layers of one pass. A subclass fixes their number format.

    Args:
        tensors: The tensors of this pass.
        coefficients: The group of coefficients that it codes.
        has_means: Whether it predicts their means.
    """

    message_zero: ClassVar[np.ndarray]  # stands for 0 in a message, and has the messages' type
    message_unit: ClassVar[int]  # messages count multiples of 1/message_unit
    companded: ClassVar[np.ndarray]  # `COMPANDED`, in the format that the message layer takes

    def __init__(self, tensors: Tensors, coefficients: slice, has_means: bool) -> None:
        self.tensors = tensors
        self.coefficients = coefficients
        self.has_means = has_means

    def predict(
        self, states: np.ndarray, messages: np.ndarray, neighbours: np.ndarray
    ) -> Prediction:
        """Predict the distributions of some cells' symbols.

        Args:
            states: The states of these cells.
            messages: The messages of all cells.
            neighbours: int64 (cell, 5), the rows of `messages` that each cell reads.
        """
        program = self.prediction_program(self.has_means)
        return Prediction(*program(states, messages, neighbours, *self.prediction_weights))

    def new_messages(
        self, hidden: np.ndarray, symbols: Sparse, latents: np.ndarray | None
    ) -> np.ndarray:
        """Compute the cells' messages once their symbols are known.

        Args:
            hidden: From their `Prediction`.
            symbols: Their symbols.
            latents: Their means plus symbols, or None in a pass without means.
        """
        count = self.coefficients.stop - self.coefficients.start
        magnitudes = np.zeros((len(hidden), count), self.companded.dtype)
        # Beyond the end of the table, the companding curve is constant.
        companded = self.companded.take(np.abs(symbols.values), mode="clip")
        magnitudes.ravel()[symbols.places] = companded

        inputs = [hidden, magnitudes]
        if latents is not None:
            inputs.append(latents)
        (messages,) = self.message_program(self.has_means)(*inputs, *self.message_weights)
        return messages

    @staticmethod
    @abstractmethod
    def as_messages(graph: Graph, values: str) -> str:
        """Convert values in grid units to the format of messages."""

    @staticmethod
    @abstractmethod
    def prediction_program(has_means: bool) -> Program:
        """From the arguments of `predict`, and `prediction_weights`, to a `Prediction`'s fields."""

    @staticmethod
    @abstractmethod
    def message_program(has_means: bool) -> Program:
        """From the hidden features, magnitudes, any latents, and `message_weights`, to messages."""

    @property
    @abstractmethod
    def prediction_weights(self) -> list[np.ndarray]:
        """The rounded weights, in the order in which `prediction_program` declares them."""

    @property
    @abstractmethod
    def message_weights(self) -> list[np.ndarray]:
        """The rounded weights, in the order in which `message_program` declares them."""


def gather_messages(graph: Graph, messages: str) -> str:
    """Declare the input `neighbours`, and lay the messages that each cell reads side by side."""
    neighbours = graph.input(None, CONTEXT_CELLS, dtype="int64")
    return graph("Flatten", graph("Gather", messages, neighbours))


def predict_means(graph: Graph, hidden: str) -> str:
    """Add the layer from hidden features in grid units to real means."""
    limit = UNIT * MAX_MEAN
    means = round_and_clip(graph, graph.float_layer(hidden), -limit, limit)
    return graph("Mul", means, 1 / UNIT)


class BytePass(PassLayers):
    """A pass whose messages and hidden features are bytes."""

    message_zero = SIGNED_ZERO
    message_unit = SIGNED_UNIT
    companded = (UNSIGNED_UNIT * COMPANDED).astype(np.uint8)

    @staticmethod
    def as_messages(graph: Graph, values: str) -> str:
        return to_signed_bytes(graph, values)

    @staticmethod
    @cache
    def prediction_program(has_means: bool) -> Program:
        graph = Graph()
        # Each layer declares its weights as further inputs, so the order of the layers here must
        # match that of `prediction_weights`.
        states = graph.input(None, None)
        messages = gather_messages(graph, graph.input(None, None, dtype="uint8"))
        context = from_signed_bytes(graph, graph.byte_layer(messages, SIGNED_ZERO))
        states = graph("Clip", graph("Add", context, states), -PEAK, PEAK)
        hidden = graph.byte_layer(to_unsigned_bytes(graph, states), UNSIGNED_ZERO)

        last_table = np.array(tables.COUNT - 1, np.uint8)
        indexes = graph("Clip", graph.byte_layer(hidden, UNSIGNED_ZERO), UNSIGNED_ZERO, last_table)
        outputs = [states, hidden, indexes]
        if has_means:
            outputs.append(predict_means(graph, from_unsigned_bytes(graph, hidden)))
        return graph.compile(*outputs, exact=True)

    @cached_property
    def prediction_weights(self) -> list[np.ndarray]:
        context = layer_of(self.tensors, "context_prediction")
        weights = byte_weights(context, SIGNED_UNIT, signed_inputs=context.weight.shape[1])
        weights += byte_weights(layer_of(self.tensors, "hidden"), UNSIGNED_UNIT)
        weights += byte_weights(layer_of(self.tensors, "indexes"), INDEX_GAIN)
        if self.has_means:
            weights += exact_weights(layer_of(self.tensors, "means"))
        return weights

    @staticmethod
    @cache
    def message_program(has_means: bool) -> Program:
        graph = Graph()
        hidden = graph.input(None, None, dtype="uint8")
        magnitudes = graph.input(None, None, dtype="uint8")
        features = [hidden, magnitudes]
        if has_means:
            latents = graph.input(None, None)
            features.append(to_signed_bytes(graph, compand(graph, latents)))
        messages = graph.byte_layer(graph("Concat", *features, axis=1), SIGNED_ZERO)
        return graph.compile(messages, exact=True)

    @cached_property
    def message_weights(self) -> list[np.ndarray]:
        latents = len(self.tensors["means.bias"]) if self.has_means else 0
        return byte_weights(layer_of(self.tensors, "message"), SIGNED_UNIT, signed_inputs=latents)


class Embedding:
    """The layers that give each cell its first state and message, before any pass."""

    def __init__(self, tensors: Tensors, pass_type: type[PassLayers]) -> None:
        first_message = layer_of(tensors, "first_message")
        self.message_width = len(first_message.bias)
        self._weights = exact_weights(layer_of(tensors, "embed")) + exact_weights(first_message)
        self._program = _embedding_program(pass_type)

    def __call__(self, gradients: np.ndarray, conditions: np.ndarray) -> list[np.ndarray]:
        """From the cells' DC gradients and conditions, both on the grid, to states and messages."""
        return self._program(gradients, conditions, *self._weights)


@cache
def _embedding_program(pass_type: type[PassLayers]) -> Program:
    graph = Graph()
    gradients = graph("Round", compand(graph, graph.input(None, None)))
    conditions = graph("Mul", graph.input(None, None), float(UNIT))
    features = graph("Concat", gradients, conditions, axis=1)
    states = round_and_clip(graph, graph.float_layer(features))
    messages = round_and_clip(graph, graph.float_layer(graph("Relu", states)))
    return graph.compile(states, pass_type.as_messages(graph, messages), exact=True)
