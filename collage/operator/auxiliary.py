"""Auxiliary domains that do not depend on the iterate, and the constant term that they make."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.operator.cells import Ranges, Size, pool, scaled


def resize(patches: Tensor, size: Size) -> Tensor:
    """Bring the last two dimensions to `size`: pooled if they are large enough, otherwise interpolated."""
    height, width = patches.shape[-2:]
    if height >= size[0] and width >= size[1]:
        return pool(patches, size)
    planes = F.interpolate(
        patches.reshape(-1, 1, height, width), size, mode="bicubic", antialias=True
    )
    return planes.reshape(*patches.shape[:-2], *size)


class LearnedDomains(nn.Module):
    """`count` trainable patches per channel.

    A range's weights sum to at most 1 over all its domains, so the patches must be large to matter.
    `gain` makes them so while the optimiser sees values of ordinary size.
    """

    def __init__(self, count: int, channels: int, size: Size, gain: float = 1.0) -> None:
        super().__init__()
        self.gain = gain
        self.patches = nn.Parameter(0.02 * torch.randn(1, channels, count, *size))

    def forward(self) -> Tensor:
        """(1, channel, domain, height, width)."""
        return self.gain * self.patches


@dataclass(frozen=True)
class ConstantTerm:
    """Each range's offset, plus its weighted sum of auxiliary domains.

    offsets: (batch, channel, range).
    weights: (batch, channel or 1, range, domain).
    patches: (batch or 1, channel or 1, domain, height, width), learned or the caller's own, of any size.
        A magnified decode draws on all the resolution that they have.
    """

    ranges: Ranges
    offsets: Tensor
    weights: Tensor | None = None
    patches: Tensor | None = None

    def __call__(self, scale: int) -> Tensor:
        height, width = scaled(self.ranges.patch, scale)
        cells = self.offsets[..., None].expand(-1, -1, -1, height * width)
        if self.weights is not None and self.patches is not None and self.patches.numel():
            cells = cells + self.weights @ resize(self.patches, (height, width)).flatten(3)
        return self.ranges.assemble(cells, scale)
