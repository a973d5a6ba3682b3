"""The context model: from what is already decoded, the table and the expected value of each next weight.

One wrong bit here and the range decoder loses its place, so in evaluation mode all of it is exact.
Every activation is a multiple of 1/64 within ±16, every weight a multiple of a power of two, and
no sum can need more than float32's 24 bits. The order of summation then makes no difference.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.codec import tables

UNIT = 64
LIMIT = 16.0
TABLE_GAIN = 8


@contextmanager
def exact_arithmetic() -> Iterator[None]:
    """Set aside whatever precision, default type or inference mode the caller's program has asked of torch."""
    matmul, dtype = torch.backends.mkldnn.matmul, torch.get_default_dtype()  # type: ignore[attr-defined, unused-ignore]
    precision, matmul.fp32_precision = matmul.fp32_precision, "ieee"
    torch.set_default_dtype(torch.float32)
    try:
        with torch.autocast("cpu", enabled=False), torch.inference_mode(False), torch.no_grad():
            yield
    finally:
        matmul.fp32_precision = precision
        torch.set_default_dtype(dtype)


def snap(values: Tensor) -> Tensor:
    """Round to the grid in place, ties to even. Gradients pass straight through."""
    # At this size a float's last bit is worth one step of the grid, so the addition itself rounds.
    large = 1.5 / (UNIT * torch.finfo(values.dtype).eps)
    values.detach().add_(large).sub_(large)
    return values


def compress(values: Tensor) -> Tensor:
    """A piecewise linear stand-in for a signed logarithm, within ±8.25. Exact on the grid."""
    return (
        values.clamp(-2, 2).mul(0.5).add(values.clamp(-12, 12), alpha=3 / 16).add(values.clamp(-80, 80), alpha=1 / 16)
    )


class Layer(nn.Linear):
    """A linear layer that, in evaluation mode, maps the grid to the grid without rounding error."""

    rounded: tuple[Tensor, Tensor] | None = None

    def train(self, mode: bool = True) -> "Layer":
        self.rounded = None
        return super().train(mode)

    def forward(self, input: Tensor, *more: Tensor) -> Tensor:
        """Inputs (cell, ·) stand for their concatenation, which is never made."""
        if not self.training and self.rounded is None:
            self.rounded = self._round()
        weight, bias = self.rounded or (self.weight, self.bias)
        first, *rest = weight.split([part.shape[1] for part in (input, *more)], 1)
        output = F.linear(input, first, bias)
        for part, own in zip(more, rest, strict=True):
            output.addmm_(part, own.T)
        return output if self.training else snap(output)

    def _round(self) -> tuple[Tensor, Tensor]:
        """Weights and biases, each row on the finest grid at which its largest sum fits 24 bits."""
        rows = torch.cat([self.weight, self.bias[:, None]], 1).detach().double()
        rounded = torch.zeros_like(rows)
        for shift in range(17):
            whole = (rows * 2**shift).round()
            fits = whole.abs().sum(1, keepdim=True) * (UNIT * LIMIT) < 2**24
            rounded = torch.where(fits, whole / 2**shift, rounded)
        return rounded[:, :-1].float().contiguous(), rounded[:, -1].float().contiguous()


class Pass(NamedTuple):
    """One group of weights on one colour of the checkerboard.

    table: (cell, weight), real numbers in 0..63. expected: (cell, weight), or None for 0.
    """

    group: int
    half: int
    table: Tensor
    expected: Tensor | None


# Settles a pass: gives its weights (expected + symbol) and the compressed magnitudes of its symbols.
Settle = Callable[[Pass], tuple[Tensor, Tensor]]


class Checkerboard:
    """Moves between (batch, row, column, channel) and the two colours' lists of cells, each (cell, channel)."""

    def __init__(self, shape: tuple[int, int, int], device: torch.device) -> None:
        self.shape = shape
        _, rows, columns = shape
        black = ((torch.arange(rows)[:, None] + torch.arange(columns)) % 2 == 0).expand(shape).flatten()
        cells = [black.nonzero()[:, 0], (~black).nonzero()[:, 0]]
        self.cells = [half.to(device) for half in cells]
        self.place = torch.cat(cells).argsort().to(device)
        # A neighbour's place in the other colour's list, counted from 1; 0 lies outside the picture.
        number = F.pad((torch.where(black, black.cumsum(0), (~black).cumsum(0))).view(shape), (1, 1, 1, 1))
        around = [number[:, y : y + rows, x : x + columns] for y, x in ((0, 1), (1, 0), (1, 2), (2, 1))]
        self.neighbours = [torch.stack(around, 3).view(-1, 4)[half].flatten().to(device) for half in cells]

    def split(self, values: Tensor) -> list[Tensor]:
        return [values.flatten(0, 2).index_select(0, half) for half in self.cells]

    def join(self, halves: Sequence[Tensor]) -> Tensor:
        return torch.cat(list(halves)).index_select(0, self.place).unflatten(0, self.shape)

    def around(self, half: int, others: Tensor) -> Tensor:
        """For each cell of `half`, its four neighbours' rows of `others`, side by side."""
        rows = F.pad(others, (0, 0, 1, 0)).index_select(0, self.neighbours[half])
        return rows.view(-1, 4 * others.shape[1])


checkerboard = lru_cache(maxsize=8)(Checkerboard)


class _Step(nn.Module):
    def __init__(self, count: int, signed: bool, width: int, message: int, table: float) -> None:
        super().__init__()
        self.count, self.signed = count, signed
        self.listen = Layer(5 * message, width)
        self.think = Layer(width, width)
        self.predict = Layer(width, count * (1 + signed))
        self.tell = Layer(width + count * (1 + signed), message)
        with torch.no_grad():
            self.predict.weight.mul_(0.1)
            self.predict.bias.zero_()[:count] = table / TABLE_GAIN


class ContextModel(nn.Module):
    """Walks the groups of weights from coarse to fine, each in two checkerboard passes.

    Every cell keeps a state. After a pass it sends a short message to its four neighbours.
    The first `signed` groups get expected values as well as tables.
    """

    def __init__(self, groups: Sequence[int], signed: int, width: int, message: int) -> None:
        super().__init__()
        self.groups = list(groups)
        self.begin = Layer(8 * 3 + 1, width)
        self.greet = Layer(width, message)
        self.steps = nn.ModuleList(
            _Step(count, group < signed, width, message, table=26 - 18 * group / len(groups))
            for group, count in enumerate(groups)
            for _ in range(2)
        )

    def forward(self, means: Tensor, coarseness: Tensor, settle: Settle) -> tuple[Tensor, Tensor]:
        """Return the weights (batch, row, column, weight) and the last messages (batch, row, column, message).

        means: (batch, 3, row, column), in steps and on the grid. coarseness: (batch,), on the grid.
        """
        batch, _, rows, columns = means.shape
        board = checkerboard((batch, rows, columns), means.device)
        padded = F.pad(means, (1, 1, 1, 1), mode="replicate")
        slopes = [
            padded[..., y : y + rows, x : x + columns] - means for y in range(3) for x in range(3) if (y, x) != (1, 1)
        ]
        given = torch.cat(
            [self._feature(torch.cat(slopes, 1)), coarseness.view(-1, 1, 1, 1).expand(-1, 1, rows, columns)], 1
        )
        states = [self.begin(half).clamp_(-LIMIT, LIMIT) for half in board.split(given.permute(0, 2, 3, 1))]
        messages = [self.greet(state.relu()).clamp_(-LIMIT, LIMIT) for state in states]
        settled: list[list[Tensor]] = [[], []]
        for number, step in enumerate(self.steps):
            assert isinstance(step, _Step)
            group, half = divmod(number, 2)
            heard = step.listen(messages[half], board.around(half, messages[1 - half]))
            states[half] = F.hardtanh_(heard.add_(states[half]), -LIMIT, LIMIT)
            thought = F.hardtanh_(step.think(states[half].relu()), 0, LIMIT)
            predicted = step.predict(thought)
            table = _Bounded.apply(predicted[:, : step.count] * TABLE_GAIN)
            expected = predicted[:, step.count :].clamp(-128, 128) if step.signed else None
            weights, magnitudes = settle(Pass(group, half, table, expected))
            settled[half].append(weights)
            news = [thought, magnitudes, self._feature(weights)] if step.signed else [thought, magnitudes]
            messages[half] = F.hardtanh_(step.tell(*news), -LIMIT, LIMIT)
        return board.join([torch.cat(parts, 1) for parts in settled]), board.join(messages)

    def _feature(self, values: Tensor) -> Tensor:
        return compress(values) if self.training else snap(compress(values))


class _Bounded(torch.autograd.Function):
    """Clamp to the tables' numbers, but let through the gradients that lead back inside."""

    @staticmethod
    def forward(ctx: Any, table: Tensor) -> Tensor:
        bounded = table.clamp(0, tables.COUNT - 1)
        ctx.save_for_backward(table, bounded)
        return bounded

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        table, bounded = ctx.saved_tensors
        return grad * ((table - bounded) * grad >= 0)
