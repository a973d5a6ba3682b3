"""The context model: from what is already decoded, the table and the mean of each next coefficient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.codec.model import tables
from collage.codec.model.layout import (
    INDEX_GAIN,
    LIMIT,
    MAX_MEAN,
    POSITIVE_UNIT,
    SIGNED_UNIT,
    Level,
)
from collage.codec.network.checkerboard import checkerboard
from collage.codec.network.exact import ByteLinear, ExactLinear, compand, snap, to_bytes


class Pass(NamedTuple):
    """One group of coefficients on one colour of the checkerboard.

    indexes: (cell, coefficient), real numbers in 0..63 that name the tables. means: the same shape, or None for 0.
    """

    group: int
    half: int
    indexes: Tensor
    means: Tensor | None


# Codes a pass: gives its latents (mean + symbol) and the companded magnitudes of its symbols.
CodePass = Callable[[Pass], tuple[Tensor, Tensor]]


class _PassLayers(nn.Module):
    """Its activations are bytes, or in models of version 1 multiples of 1/64."""

    def __init__(
        self, count: int, signed: bool, width: int, message: int, index: float, in_bytes: bool
    ) -> None:
        super().__init__()

        def layer(units: list[int], outputs: int) -> nn.Linear:
            return ByteLinear(units, outputs) if in_bytes else ExactLinear(len(units), outputs)

        self.context_prediction = layer([SIGNED_UNIT] * 5 * message, width)
        self.hidden, self.indexes = (
            layer([POSITIVE_UNIT] * width, width),
            layer([POSITIVE_UNIT] * width, count),
        )
        self.means = ExactLinear(width, count) if signed else None
        self.message = layer(
            [POSITIVE_UNIT] * (width + count) + [SIGNED_UNIT] * count * signed, message
        )
        with torch.no_grad():
            for head, start in ((self.indexes, index / INDEX_GAIN), (self.means, 0)):
                if head is not None:
                    head.weight.mul_(0.1)
                    head.bias.fill_(start)


class ContextModel(nn.Module):
    """Walks the groups of coefficients from strong to weak, each in two checkerboard passes.

    Every cell keeps a state. After a pass it sends a short message to its four neighbours.
    """

    def __init__(
        self, level: Level, width: int, message: int, conditions: int, in_bytes: bool
    ) -> None:
        super().__init__()
        self.in_bytes = in_bytes
        self.embed = ExactLinear(8 * 3 + conditions, width)
        self.first_message = ExactLinear(width, message)
        self.passes = nn.ModuleList(
            _PassLayers(
                count,
                group < level.signed,
                width,
                message,
                26 - 18 * group / len(level.groups),
                in_bytes,
            )
            for group, count in enumerate(level.groups)
            for _ in range(2)
        )

    def forward(
        self, dc: Tensor, factors: Tensor, conditions: Tensor, code: CodePass
    ) -> tuple[Tensor, Tensor]:
        """Return the latents and the last messages, both (batch, row, column, ·).

        dc: (batch, 3, row, column), in the file's steps. factors: (batch, row, column, 1), of each cell's step.
        conditions: (batch, row, column, ·). All lie on the grid.
        """
        batch, _, rows, columns = dc.shape
        board = checkerboard((batch, rows, columns), dc.device)
        padded = F.pad(dc, (1, 1, 1, 1), mode="replicate")
        around = [
            padded[..., y : y + rows, x : x + columns]
            for y in range(3)
            for x in range(3)
            if (y, x) != (1, 1)
        ]
        gradients = torch.cat([other - dc for other in around], 1).permute(0, 2, 3, 1) / factors
        given = torch.cat(
            [self._feature(gradients if self.training else snap(gradients)), conditions], 3
        )
        states = [F.hardtanh_(self.embed(half), -LIMIT, LIMIT) for half in board.split(given)]
        messages = [self._signed(self.first_message(state.relu())) for state in states]
        coded: list[list[Tensor]] = [[], []]
        for number, layers in enumerate(self.passes):
            assert isinstance(layers, _PassLayers)
            group, half = divmod(number, 2)
            context = layers.context_prediction(
                torch.cat([messages[half], board.around(half, messages[1 - half])], 1)
            )
            context = self._signed(context) if self.in_bytes else context
            states[half] = F.hardtanh_(context + states[half], -LIMIT, LIMIT)
            hidden = self._positive(layers.hidden(self._positive(states[half].clone())))
            means = (
                F.hardtanh(layers.means(hidden).float(), -MAX_MEAN, MAX_MEAN)
                if layers.means
                else None
            )
            indexes = _Bounded.apply(layers.indexes(hidden).float() * INDEX_GAIN)
            latents, magnitudes = code(Pass(group, half, indexes, means))
            coded[half].append(latents)
            news = [magnitudes]
            if layers.means:
                news.append(
                    self._signed(compand(latents)) if self.in_bytes else self._feature(latents)
                )
            message = layers.message(
                torch.cat([hidden, *(part.to(hidden.dtype) for part in news)], 1)
            )
            messages[half] = self._signed(message)
        return board.join([torch.cat(parts, 1) for parts in coded]), board.join(messages)

    def _signed(self, values: Tensor) -> Tensor:
        return (
            to_bytes(values, SIGNED_UNIT, signed=True)
            if self.in_bytes
            else F.hardtanh_(values, -LIMIT, LIMIT)
        )

    def _positive(self, values: Tensor) -> Tensor:
        return (
            to_bytes(values, POSITIVE_UNIT, signed=False)
            if self.in_bytes
            else F.hardtanh_(values, 0, LIMIT)
        )

    def _feature(self, values: Tensor) -> Tensor:
        return compand(values) if self.training else snap(compand(values))


class _Bounded(torch.autograd.Function):
    """Clamp to the tables' numbers, but let through the gradients that lead back inside."""

    @staticmethod
    def forward(ctx: Any, indexes: Tensor) -> Tensor:
        bounded = indexes.clamp(0, tables.COUNT - 1)
        ctx.save_for_backward(indexes - bounded)
        return bounded

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        (beyond,) = ctx.saved_tensors
        return grad * (beyond * grad).ge_(0)
