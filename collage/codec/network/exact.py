"""Layers whose results are the same on every machine.

One wrong bit in the context model and the range decoder loses its place. So in evaluation mode every activation lies on
a grid and within ±16, every weight is rounded, and no sum can need more than float32's 24 bits. The order of summation
then makes no difference.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.codec.model.layout import KNEES, LIMIT, MAX_BIAS, MAX_WEIGHT, UNIT


def snap(values: Tensor, unit: int = UNIT) -> Tensor:
    """Round to multiples of 1/unit in place, ties to even. Gradients pass straight through."""
    values.detach().mul_(unit).round_().div_(unit)
    return values


def to_bytes(values: Tensor, unit: int, signed: bool) -> Tensor:
    """The nearest of a byte's 256 values. It overwrites its input."""
    low = -128 * signed
    return F.hardtanh_(snap(values, unit), low / unit, (low + 255) / unit)


def compand(values: Tensor) -> Tensor:
    """A piecewise linear stand-in for a signed logarithm, within ±8.25. Exact on the grid."""
    (knee, slope), *rest = KNEES
    total = values.clamp(-knee, knee).mul(slope)
    for knee, slope in rest:
        total = total.add(values.clamp(-knee, knee), alpha=slope)
    return total


class ExactLinear(nn.Linear):
    """A linear layer that, in evaluation mode, maps the grid of 64ths to itself without rounding error."""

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


class ByteLinear(nn.Linear):
    """A linear layer on bytes, which runs three times as fast. Its sums are whole numbers, and one product scales them.

    units: each input is a whole number of 1/unit. Training rounds the weights too, and so learns to live with that.
    """

    units: Tensor

    def __init__(self, units: list[int], outputs: int) -> None:
        super().__init__(len(units), outputs)
        self.register_buffer("units", torch.tensor(units, dtype=torch.float32), persistent=False)

    def forward(self, input: Tensor) -> Tensor:
        weight = self.weight.detach() / self.units
        scale = weight.abs().amax(1).clamp_min(2**-20) / MAX_WEIGHT
        whole = (weight / scale[:, None]).round_()
        if self.training:
            error = whole.mul_(scale[:, None]).mul_(self.units).sub_(self.weight.detach())
            return F.linear(input, self.weight + error, self.bias)
        return (
            F.linear(
                input * self.units, whole, (self.bias / scale).round().clamp(-MAX_BIAS, MAX_BIAS)
            )
            * scale
        )
