"""The passes of a version 1 context model, whose activations are all floats in grid units."""

from functools import cache, cached_property

import numpy as np

from collage.codec.model import tables
from collage.codec.model.fixed_point import COMPANDED, INDEX_GAIN, UNIT
from collage.codec.model.model_file import layer_of
from collage.codec.runtime.fixed_point import PEAK, compand, exact_weights, round_and_clip
from collage.codec.runtime.graph import Graph, Program
from collage.codec.runtime.passes import PassLayers, gather_messages, predict_means

_UNITS_PER_TABLE = UNIT / INDEX_GAIN


class FloatPass(PassLayers):
    """A pass in floats.

    The message layer is split in two. Its part for the hidden features is applied with the
    prediction, so `Prediction.hidden` holds the partial sums of the messages.
    """

    message_zero = np.array(0, np.float32)
    message_unit = UNIT
    companded = (UNIT * COMPANDED).astype(np.float32)

    @staticmethod
    def as_messages(graph: Graph, values: str) -> str:
        return values

    @staticmethod
    @cache
    def prediction_program(has_means: bool) -> Program:
        graph = Graph()
        states = graph.input(None, None)
        messages = gather_messages(graph, graph.input(None, None))
        context = graph("Round", graph.float_layer(messages))
        states = graph("Clip", graph("Add", context, states), -PEAK, PEAK)
        hidden = round_and_clip(graph, graph.float_layer(graph("Relu", states)), low=0.0)
        partial_messages = graph.float_layer(hidden)

        last_table = _UNITS_PER_TABLE * (tables.COUNT - 1)
        indexes = round_and_clip(graph, graph.float_layer(hidden), 0.0, last_table)
        outputs = [states, partial_messages, graph("QuantizeLinear", indexes, _UNITS_PER_TABLE)]
        if has_means:
            outputs.append(predict_means(graph, hidden))
        return graph.compile(*outputs, exact=True)

    @cached_property
    def prediction_weights(self) -> list[np.ndarray]:
        """The weights and biases, in the order of the layers in `prediction_program`."""
        message_weight, message_bias = self._message_layer
        weights = self._rounded("context_prediction") + self._rounded("hidden")
        weights += [message_weight[: self._width], message_bias]
        weights += self._rounded("indexes")
        if self.has_means:
            weights += self._rounded("means")
        return weights

    @staticmethod
    @cache
    def message_program(has_means: bool) -> Program:
        graph = Graph()
        partial_messages = graph.input(None, None)
        features = graph.input(None, None)  # the magnitudes
        if has_means:
            latents = graph("Round", compand(graph, graph.input(None, None)))
            features = graph("Concat", features, latents, axis=1)
        messages = round_and_clip(graph, graph.float_layer(features, bias=partial_messages))
        return graph.compile(messages, exact=True)

    @cached_property
    def message_weights(self) -> list[np.ndarray]:
        message_weight, _ = self._message_layer
        return [message_weight[self._width :]]

    @cached_property
    def _message_layer(self) -> list[np.ndarray]:
        return self._rounded("message")

    @property
    def _width(self) -> int:
        return len(self.tensors["hidden.bias"])

    def _rounded(self, name: str) -> list[np.ndarray]:
        return exact_weights(layer_of(self.tensors, name))
