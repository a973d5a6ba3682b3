"""A ConvMixer that gives each tile's collage, and the auxiliary domains that it learns with."""

from collections.abc import Mapping
from typing import NamedTuple

import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from collage.nn.convmixer import ConvMixer
from collage.operator import (
    CellDomains,
    Collage,
    ConstantTerm,
    LearnedDomains,
    Ranges,
    premultiply,
    transforms,
)
from collage.support.files import PathLike
from collage.support.weights import save_model


class Code(NamedTuple):
    """weights: (tile, channel or 1, range, domain), γ·a, the self-referring domains first.

    offsets: (tile, channel, range). All lie in −1..1, or are whole numbers once quantised.
    """

    weights: Tensor
    offsets: Tensor


def to_signed(pixels: Tensor) -> Tensor:
    """uint8 (tile, height, width, 3) to float (tile, 3, height, width) in −1..1."""
    return pixels.float().sub_(127.5).div_(127.5).permute(0, 3, 1, 2)


class Network(nn.Module):
    """From tiles to their collages. `mixer` gives the width, blocks and kernel of the ConvMixer.

    Without `self_reference` the code has no weights for the tile's own domains, and the collage is its constant term.
    """

    def __init__(
        self,
        *,
        tile_size: int,
        range_size: int,
        domain_size: int,
        domain_stride: int,
        rotations: bool,
        shared_maps: bool,
        learned_domains: int,
        digits: int,
        gain: float,
        patch_size: int,
        mixer: Mapping[str, int],
        self_reference: bool = True,
    ) -> None:
        config = {
            name: value for name, value in locals().items() if name not in ("self", "__class__")
        }
        super().__init__()
        self.config, self.tile_size, self.digits = config, tile_size, digits
        ranges = Ranges(tile_size, range_size)
        self.domains = CellDomains(
            ranges, domain_size, domain_stride, transforms(rotations=rotations)
        )
        self.learned = LearnedDomains(learned_domains, 3, ranges.size, gain)
        self.own = self.domains.count if self_reference else 0
        self.weights_shape = (1 if shared_maps else 3, ranges.count, self.own + learned_domains)
        outputs = 2 * self.weights_shape[0] * self.weights_shape[2] + 3
        self.hypernetwork = ConvMixer(3, outputs, range_size, patch_size, **mixer)

    def forward(self, tiles: Tensor) -> Code:
        """The code of (tile, 3, height, width) in −1..1 or as uint8, not yet quantised."""
        raw, offsets = self.hypernetwork(tiles).float().tensor_split([-3], 2)
        logits, scales = rearrange(
            raw, "b k (two c n) -> two b c k n", two=2, c=self.weights_shape[0]
        )
        return Code(premultiply(logits, scales), offsets.tanh().mT)

    def collage(self, code: Code) -> Collage:
        own, learned = code.weights.tensor_split([self.own], 3)
        own = F.pad(own, (0, self.domains.count - self.own))
        return Collage(
            self.domains,
            own,
            ConstantTerm(self.domains.ranges, code.offsets, learned, self.learned()),
        )

    def save(self, path: PathLike) -> None:
        save_model(path, "compressor", self.config, self.state_dict())
