"""The context model: from what is already decoded, the table and the mean of each next coefficient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.codec.format import tables
from collage.codec.format.layout import INDEX_GAIN, LIMIT, MAX_MEAN, Level
from collage.codec.network.checkerboard import checkerboard
from collage.codec.network.exact import ExactLinear, compand, snap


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
    def __init__(self, count: int, signed: bool, width: int, message: int, index: float) -> None:
        super().__init__()
        self.count, self.signed = count, signed
        self.context_prediction = ExactLinear(5 * message, width)
        self.hidden = ExactLinear(width, width)
        self.entropy_parameters = ExactLinear(width, count * (1 + signed))
        self.message = ExactLinear(width + count * (1 + signed), message)
        with torch.no_grad():
            self.entropy_parameters.weight.mul_(0.1)
            self.entropy_parameters.bias.zero_()[:count] = index / INDEX_GAIN


class ContextModel(nn.Module):
    """Walks the groups of coefficients from strong to weak, each in two checkerboard passes.

    Every cell keeps a state. After a pass it sends a short message to its four neighbours.
    """

    def __init__(self, level: Level, width: int, message: int, conditions: int) -> None:
        super().__init__()
        self.embed = ExactLinear(8 * 3 + conditions, width)
        self.first_message = ExactLinear(width, message)
        self.passes = nn.ModuleList(
            _PassLayers(count, group < level.signed, width, message, index=26 - 18 * group / len(level.groups))
            for group, count in enumerate(level.groups)
            for _ in range(2)
        )

    def forward(self, dc: Tensor, factors: Tensor, conditions: Tensor, code: CodePass) -> tuple[Tensor, Tensor]:
        """Return the latents and the last messages, both (batch, row, column, ·).

        dc: (batch, 3, row, column), in the file's steps. factors: (batch, row, column, 1), of each cell's step.
        conditions: (batch, row, column, ·). All lie on the grid.
        """
        batch, _, rows, columns = dc.shape
        board = checkerboard((batch, rows, columns), dc.device)
        padded = F.pad(dc, (1, 1, 1, 1), mode="replicate")
        around = [padded[..., y : y + rows, x : x + columns] for y in range(3) for x in range(3) if (y, x) != (1, 1)]
        gradients = torch.cat([other - dc for other in around], 1).permute(0, 2, 3, 1) / factors
        given = torch.cat([self._feature(gradients if self.training else snap(gradients)), conditions], 3)
        states = [F.hardtanh_(self.embed(half), -LIMIT, LIMIT) for half in board.split(given)]
        messages = [F.hardtanh_(self.first_message(state.relu()), -LIMIT, LIMIT) for state in states]
        coded: list[list[Tensor]] = [[], []]
        for number, layers in enumerate(self.passes):
            assert isinstance(layers, _PassLayers)
            group, half = divmod(number, 2)
            context = layers.context_prediction(torch.cat([messages[half], board.around(half, messages[1 - half])], 1))
            states[half] = F.hardtanh_(context.add_(states[half]), -LIMIT, LIMIT)
            hidden = F.hardtanh_(layers.hidden(states[half].relu()), 0, LIMIT)
            parameters, means = layers.entropy_parameters(hidden).float(), None
            if layers.signed:
                parameters, means = parameters.chunk(2, 1)
                means = F.hardtanh(means, -MAX_MEAN, MAX_MEAN)
            latents, magnitudes = code(Pass(group, half, _Bounded.apply(parameters * INDEX_GAIN), means))
            coded[half].append(latents)
            news = [magnitudes, self._feature(latents)] if layers.signed else [magnitudes]
            message = layers.message(torch.cat([hidden, *(part.to(hidden.dtype) for part in news)], 1))
            messages[half] = F.hardtanh_(message, -LIMIT, LIMIT)
        return board.join([torch.cat(parts, 1) for parts in coded]), board.join(messages)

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
