"""The network that gives the codec's collage its self-referring weights, at no cost in bits."""

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from collage.codec.picture import RANGE, Weave
from collage.operator import NeighbourhoodDomains, contract

LIPSCHITZ = 0.9
STRONGEST = 63  # of the fine weights, those that it is told of


class Weaver(nn.Module):
    """Reads the painted picture and the code. Besides the weights it gives a touch-up of the constant term."""

    def __init__(self, width: int, message: int) -> None:
        super().__init__()
        self.edges = nn.Conv2d(1, width, 2 * RANGE, RANGE, bias=False)
        self.tints = nn.Conv2d(2, width // 4, 2 * RANGE, RANGE, bias=False)
        self.hints = nn.Linear(message + STRONGEST + 1, 4 * width)
        self.merge = nn.Conv2d(2 * width + width // 4, width, 1)
        self.blocks = nn.ModuleList(nn.Conv2d(width, width, 3, padding=1) for _ in range(2))
        self.out = nn.Conv2d(width, NeighbourhoodDomains.count + 3 * RANGE**2, 1)
        with torch.no_grad():
            self.out.weight.mul_(0.02)
            self.out.get_parameter("bias").zero_()

    def forward(self, painted: Tensor, fine: Tensor, messages: Tensor, level: Tensor) -> Weave:
        """painted: (batch, 3, height, width), in steps like the result. fine, messages: (batch, row, column, ·)."""
        told = [messages, fine[..., :STRONGEST].abs().clamp_max_(2), level.view(-1, 1, 1, 1).expand_as(fine[..., :1])]
        hidden = rearrange(self.hints(torch.cat(told, 3)), "b i j (y x c) -> b (i y) (j x) c", y=2, x=2)
        luma, chroma = F.pad(painted, (RANGE // 2,) * 4, mode="replicate").split([1, 2], 1)
        edges, tints = _contrast(self.edges, luma), _contrast(self.tints, chroma)
        # `merge`, part by part: joining its inputs would take longer than multiplying them.
        total = hidden.flatten(0, 2) + self.merge.get_parameter("bias")
        parts = self.merge.weight.flatten(1).split(edges.shape[1], 1)
        for features, weight in zip((edges, edges.abs(), tints), parts, strict=True):
            total.addmm_(features, weight.T, alpha=2)
        hidden = total.view_as(hidden).permute(0, 3, 1, 2)
        for block in self.blocks:
            hidden = block(hidden.relu()).add_(hidden)
        # Ranges along the last axis, which is how the collage's steps read their weights.
        out = (self.out.weight.flatten(1).expand(len(hidden), -1, -1) @ hidden.relu_().flatten(2)).add_(
            self.out.get_parameter("bias")[:, None]
        )
        weights, touch = out.unflatten(2, hidden.shape[2:]).tensor_split([NeighbourhoodDomains.count], 1)
        touch = F.pixel_shuffle(touch, RANGE)
        return Weave(painted.add(touch, alpha=1 / 32), contract(weights.permute(0, 2, 3, 1) / 8, LIPSCHITZ))


def _contrast(layer: nn.Conv2d, planes: Tensor) -> Tensor:
    """(range, filter). Blind to brightness, and squashed: edges vary over three orders of magnitude."""
    kernel = 4 * (layer.weight - layer.weight.mean((2, 3), keepdim=True))
    windows = planes.unfold(2, 2 * RANGE, RANGE).unfold(3, 2 * RANGE, RANGE)
    response = rearrange(windows, "b c i j y x -> (b i j) (c y x)") @ kernel.flatten(1).T
    return response / response.abs().add_(1)
