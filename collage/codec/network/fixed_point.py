"""Layers and roundings in the number formats of `collage.codec.model.fixed_point`.

In evaluation mode, their results are the same on every machine.
"""

from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.codec.model.fixed_point import (
    EXACT_RANGE,
    KNEES,
    LIMIT,
    MAX_BIAS,
    MAX_WEIGHT,
    MAX_WEIGHT_SHIFT,
    MIN_WEIGHT_PEAK,
    SIGNED_UNIT,
    UNIT,
    UNSIGNED_UNIT,
)


def snap_(values: Tensor, unit: int = UNIT) -> Tensor:
    """Round to multiples of 1/unit in place, with ties to even. Gradients pass straight through."""
    values.detach().mul_(unit).round_().div_(unit)
    return values


def to_signed_bytes_(values: Tensor) -> Tensor:
    """Round and clamp, in place, to the 256 values that a signed byte stands for."""
    return F.hardtanh_(snap_(values, SIGNED_UNIT), -128 / SIGNED_UNIT, 127 / SIGNED_UNIT)


def to_unsigned_bytes_(values: Tensor) -> Tensor:
    """Round and clamp, in place, to the 256 values that an unsigned byte stands for."""
    return F.hardtanh_(snap_(values, UNSIGNED_UNIT), 0.0, 255 / UNSIGNED_UNIT)


def compand(values: Tensor) -> Tensor:
    """A piecewise linear stand-in for a signed logarithm, within ±8.25. It is exact on the grid."""
    knee, slope = KNEES[0]
    total = values.clamp(-knee, knee).mul(slope)
    for knee, slope in KNEES[1:]:
        total = total.add(values.clamp(-knee, knee), alpha=slope)
    return total


class ExactLinear(nn.Linear):
    """A linear layer whose inputs and outputs are multiples of 1/64 in evaluation mode.

    Its weights are then rounded, so that its sums are exact in float32.

    Attributes:
        rounded: The weight and the bias that evaluation mode uses, cached at its first call.
    """

    rounded: tuple[Tensor, Tensor] | None = None

    def train(self, mode: bool = True) -> Self:
        self.rounded = None
        return super().train(mode)

    def forward(self, input: Tensor) -> Tensor:
        if self.training:
            return super().forward(input)
        if self.rounded is None:
            self.rounded = self._round()
        return snap_(F.linear(input, *self.rounded))

    def _round(self) -> tuple[Tensor, Tensor]:
        """Round each output's weights to the finest power of two at which its sum fits 24 bits."""
        rows = torch.cat([self.weight, self.bias[:, None]], 1).detach().double()
        rounded = torch.zeros_like(rows)
        # From coarse to fine, so each row ends with the finest rounding that fits.
        for shift in range(MAX_WEIGHT_SHIFT + 1):
            integers = (rows * 2**shift).round()
            largest_sums = integers.abs().sum(1, keepdim=True) * (UNIT * LIMIT)
            rounded = torch.where(largest_sums < EXACT_RANGE, integers / 2**shift, rounded)
        weight = rounded[:, :-1].float().contiguous()
        bias = rounded[:, -1].float().contiguous()
        return weight, bias


class ByteLinear(nn.Linear):
    """A linear layer on bytes, which the runtime computes three times as fast as one on floats.

    Each output is an integer sum times one float scale. The weights are rounded during training
    too, so that the model learns to tolerate that.

    Args:
        units: For each input, the number n such that it is a multiple of 1/n.
        outputs: The number of outputs.
    """

    units: Tensor

    def __init__(self, units: list[int], outputs: int) -> None:
        super().__init__(len(units), outputs)
        self.register_buffer("units", torch.tensor(units, dtype=torch.float32), persistent=False)

    def forward(self, input: Tensor) -> Tensor:
        weight = self.weight.detach() / self.units
        scale = weight.abs().amax(1).clamp_min(MIN_WEIGHT_PEAK) / MAX_WEIGHT
        integer_weight = (weight / scale[:, None]).round_()
        if self.training:
            rounded_weight = integer_weight * scale[:, None] * self.units
            rounding_error = rounded_weight - self.weight.detach()
            return F.linear(input, self.weight + rounding_error, self.bias)
        integer_bias = (self.bias / scale).round().clamp(-MAX_BIAS, MAX_BIAS)
        return F.linear(input * self.units, integer_weight, integer_bias) * scale
