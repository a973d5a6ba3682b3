"""The definition of a version 1 model in torch. Refinement runs it; it is no longer trained."""

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from collage.codec.legacy.early_model.file import (
    CORRECTION_GAIN,
    DOMAINS,
    EDGE_GAIN,
    FILTER_BLOCKS,
    LIPSCHITZ,
    WEIGHT_GAIN,
)
from collage.codec.model.architecture import MERGE_GAIN, RANGES_PER_CELL, Architecture
from collage.codec.model.domains import RANGE
from collage.codec.model.fixed_point import LIMIT
from collage.codec.network.context import ContextModel
from collage.codec.network.fixed_point import ExactLinear, compand
from collage.codec.network.model import CodecModel
from collage.operator import Collage, NeighbourhoodDomains, Ranges, contract


class FloatContextModel(ContextModel):
    """A context model whose activations all lie on the grid of 64ths, and are never bytes."""

    def _layer(self, units: list[int], outputs: int) -> nn.Linear:
        return ExactLinear(len(units), outputs)

    def _signed_(self, values: Tensor) -> Tensor:
        return F.hardtanh_(values, -LIMIT, LIMIT)

    def _unsigned_(self, values: Tensor) -> Tensor:
        return F.hardtanh_(values, 0, LIMIT)

    def _context_(self, values: Tensor) -> Tensor:
        return values

    def _latent_features(self, latents: Tensor) -> Tensor:
        return self._on_grid_(compand(latents))


class IteratedFilter(nn.Module):
    """Corrects planes to b, and iterates z = (1 − Σwₙ)·b + Σ wₙ·Dₙ(z) on their luma.

    Args:
        width: The number of hidden features.
        hints: The number of further inputs for each cell of 8×8 px.
    """

    steps = 3  # towards the fixed point, as in its training

    def __init__(self, width: int, hints: int) -> None:
        super().__init__()
        chroma_width = width // 4
        self.edges = nn.Conv2d(1, width, 2 * RANGE, stride=RANGE, bias=False)
        self.tints = nn.Conv2d(2, chroma_width, 2 * RANGE, stride=RANGE, bias=False)
        self.hints = nn.Linear(hints, RANGES_PER_CELL * width)
        self.merge = nn.Conv2d(2 * width + chroma_width, width, 1)
        blocks = [nn.Conv2d(width, width, 3, padding=1) for _ in range(FILTER_BLOCKS)]
        self.blocks = nn.ModuleList(blocks)
        self.out = nn.Conv2d(width, DOMAINS + 3 * RANGE**2, 1)

    def forward(self, planes: Tensor, hints: Tensor) -> Tensor:
        """Filter planes, with the arguments and the result of `PostFilter.forward`."""
        weights, correction = self.out(self._features(planes, hints)).tensor_split([DOMAINS], 1)
        corrected = planes.add(F.pixel_shuffle(correction, RANGE), alpha=CORRECTION_GAIN)
        luma, chroma = corrected.split([1, 2], 1)

        weights = contract(weights.permute(0, 2, 3, 1) * WEIGHT_GAIN, LIPSCHITZ)
        own_weights = (1 - weights.sum(3)).repeat_interleave(RANGE, 1).repeat_interleave(RANGE, 2)
        constant = luma * own_weights[:, None]
        _, _, height, width = luma.shape
        domains = NeighbourhoodDomains(Ranges((height, width), RANGE))
        collage = Collage(domains, weights.flatten(1, 2)[:, None], lambda _: constant)
        luma = collage.decode(steps=self.steps, start=luma).image
        return torch.cat([luma, chroma], 1)

    def _features(self, planes: Tensor, hints: Tensor) -> Tensor:
        hidden = rearrange(self.hints(hints), "b i j (y x c) -> b c (i y) (j x)", y=2, x=2)
        luma, chroma = F.pad(planes, (RANGE // 2,) * 4, mode="replicate").split([1, 2], 1)
        edges = _edges(self.edges, luma)
        chroma_edges = _edges(self.tints, chroma)
        hidden = hidden + MERGE_GAIN * self.merge(torch.cat([edges, edges.abs(), chroma_edges], 1))
        for block in self.blocks:
            hidden = block(hidden.relu()).add_(hidden)
        return hidden.relu()


def _edges(layer: nn.Conv2d, planes: Tensor) -> Tensor:
    """Apply a layer's filters less their means, and squash the result to within ±1."""
    kernel = EDGE_GAIN * (layer.weight - layer.weight.mean((2, 3), keepdim=True))
    return F.softsign(F.conv2d(planes, kernel, stride=RANGE))


class EarlyCodecModel(CodecModel):
    """A version 1 model. It is used exactly as a `CodecModel` is."""

    _context_type = FloatContextModel

    def _make_post_filter(self, architecture: Architecture) -> nn.Module:
        return IteratedFilter(architecture.filter_width, architecture.hints)
