"""The learned part of the encoder: one pass that guesses what iterative refinement would find."""

import torch
from torch import Tensor, nn

from collage.codec.model.architecture import REFINER_GAIN
from collage.codec.network.quantiser import Targets


class LatentRefiner(nn.Module):
    """Adjusts one level's coefficients, and predicts their rate slopes. It starts as the identity.

    Args:
        count: The number of coefficients of a cell.
        width: The number of hidden features.
        conditions: The number of values that describe the steps.
    """

    def __init__(self, count: int, width: int, conditions: int) -> None:
        super().__init__()
        self.embed = nn.Linear(count + conditions, width)
        self.conv = nn.Conv2d(width, width, 3, padding=1)
        self.out = nn.Linear(width, 2 * count)
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)

    def forward(self, coefficients: Tensor, conditions: Tensor) -> Targets:
        """Both tensors are (batch, row, column, feature). Each coefficient is in its own step."""
        values = coefficients.detach()
        log_magnitudes = values.abs().log1p_()
        hidden = self.embed(torch.cat([log_magnitudes, conditions], 3)).relu()
        from_neighbours = self.conv(hidden.permute(0, 3, 1, 2)).permute(0, 2, 3, 1).relu()
        gains, rate_slopes = self.out(hidden + from_neighbours).float().chunk(2, 3)
        refined = torch.addcmul(coefficients, gains, values.clamp(-1, 1), value=REFINER_GAIN)
        return Targets(refined, rate_slopes)
