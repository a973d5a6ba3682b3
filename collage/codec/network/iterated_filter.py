"""The post-filter of version 1 models, whose collage has 19 domains a range and is iterated."""

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from collage.codec.model.layout import RANGE
from collage.operator import Collage, NeighbourhoodDomains, Ranges, contract

LIPSCHITZ = 0.9


class IteratedFilter(nn.Module):
    """The collage z = (1 − Σwₙ)·b + Σ wₙ·Dₙ(z), of luma. It was trained with three steps towards its fixed point."""

    steps = 3

    def __init__(self, width: int, hints: int) -> None:
        super().__init__()
        self.edges = nn.Conv2d(1, width, 2 * RANGE, RANGE, bias=False)
        self.tints = nn.Conv2d(2, width // 4, 2 * RANGE, RANGE, bias=False)
        self.hints = nn.Linear(hints, 4 * width)
        self.merge = nn.Conv2d(2 * width + width // 4, width, 1)
        self.blocks = nn.ModuleList(nn.Conv2d(width, width, 3, padding=1) for _ in range(2))
        self.out = nn.Conv2d(width, NeighbourhoodDomains.count + 3 * RANGE**2, 1)

    def forward(self, planes: Tensor, hints: Tensor) -> Tensor:
        """As `PostFilter`."""
        hidden = rearrange(self.hints(hints), "b i j (y x c) -> b c (i y) (j x)", y=2, x=2)
        luma, chroma = F.pad(planes, (RANGE // 2,) * 4, mode="replicate").split([1, 2], 1)
        edges, tints = _contrast(self.edges, luma), _contrast(self.tints, chroma)
        hidden = hidden + 2 * self.merge(torch.cat([edges, edges.abs(), tints], 1))
        for block in self.blocks:
            hidden = block(hidden.relu()).add_(hidden)
        weights, change = self.out(hidden.relu()).tensor_split([NeighbourhoodDomains.count], 1)
        luma, chroma = planes.add(F.pixel_shuffle(change, RANGE), alpha=1 / 32).split([1, 2], 1)
        weights = contract(weights.permute(0, 2, 3, 1) / 8, LIPSCHITZ)
        constant = (
            luma
            * (1 - weights.sum(3)).repeat_interleave(RANGE, 1).repeat_interleave(RANGE, 2)[:, None]
        )
        domains = NeighbourhoodDomains(Ranges((luma.shape[2], luma.shape[3]), RANGE))
        collage = Collage(domains, weights.flatten(1, 2)[:, None], lambda _: constant)
        return torch.cat([collage.decode(steps=self.steps, start=luma).image, chroma], 1)


def _contrast(layer: nn.Conv2d, planes: Tensor) -> Tensor:
    kernel = 4 * (layer.weight - layer.weight.mean((2, 3), keepdim=True))
    return F.softsign(F.conv2d(planes, kernel, stride=RANGE))
