"""Layers whose results are the same on every machine.

One wrong bit in the context model and the range decoder loses its place. So in evaluation mode every
activation is a multiple of 1/64 within ±16, every weight a multiple of a power of two, and no sum can
need more than float32's 24 bits. The order of summation then makes no difference.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.codec.format.layout import LIMIT, UNIT


def snap(values: Tensor) -> Tensor:
    """Round to the grid in place, ties to even. Gradients pass straight through."""
    values.detach().mul_(UNIT).round_().div_(UNIT)
    return values


def compand(values: Tensor) -> Tensor:
    """A piecewise linear stand-in for a signed logarithm, within ±8.25. Exact on the grid."""
    return (
        values.clamp(-2, 2).mul(0.5).add(values.clamp(-12, 12), alpha=3 / 16).add(values.clamp(-80, 80), alpha=1 / 16)
    )


class ExactLinear(nn.Linear):
    """A linear layer that, in evaluation mode, maps the grid to the grid without rounding error."""

    rounded: tuple[Tensor, Tensor] | None = None

    def train(self, mode: bool = True) -> "ExactLinear":
        self.rounded = None
        return super().train(mode)

    def forward(self, input: Tensor) -> Tensor:
        if self.training:
            return super().forward(input)
        self.rounded = self.rounded or self._round()
        return snap(F.linear(input, *self.rounded))

    def _round(self) -> tuple[Tensor, Tensor]:
        """Weights and biases, each row on the finest grid at which its largest sum fits 24 bits."""
        rows = torch.cat([self.weight, self.bias[:, None]], 1).detach().double()
        rounded = torch.zeros_like(rows)
        for shift in range(17):
            whole = (rows * 2**shift).round()
            fits = whole.abs().sum(1, keepdim=True) * (UNIT * LIMIT) < 2**24
            rounded = torch.where(fits, whole / 2**shift, rounded)
        return rounded[:, :-1].float().contiguous(), rounded[:, -1].float().contiguous()
