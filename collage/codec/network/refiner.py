"""The learned part of the encoder: one pass that guesses what iterative refinement would find."""

import torch
from torch import Tensor, nn

from collage.codec.network.quantiser import Targets


class LatentRefiner(nn.Module):
    """Adjusts one level's coefficients, and predicts their rate slopes."""

    def __init__(self, count: int, width: int, conditions: int) -> None:
        super().__init__()
        self.embed = nn.Linear(count + conditions, width)
        self.conv = nn.Conv2d(width, width, 3, padding=1)
        self.out = nn.Linear(width, 2 * count)
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)

    def forward(self, coefficients: Tensor, conditions: Tensor) -> Targets:
        """Both (batch, row, column, ·); each coefficient is in its own step."""
        seen = coefficients.detach()
        hidden = self.embed(torch.cat([seen.abs().log1p_(), conditions], 3)).relu()
        hidden = hidden + self.conv(hidden.permute(0, 3, 1, 2)).permute(0, 2, 3, 1).relu()
        gains, slopes = self.out(hidden).float().chunk(2, 3)
        return Targets(torch.addcmul(coefficients, gains, seen.clamp(-1, 1), value=0.125), slopes)
