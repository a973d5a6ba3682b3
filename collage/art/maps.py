"""The parameters of a fractal: a grid of ranges, each built from copies of the whole picture."""

from dataclasses import dataclass

import torch
from torch import Tensor

from collage.operator import CellDomains, Collage, ConstantTerm, Ranges, transforms
from collage.operator.auxiliary import resize

TURNS = 4  # A "turn" is a rotation by 0, 1, 2 or 3 quarters of a circle, anticlockwise.


def quarter_turns(image: Tensor) -> Tensor:
    """Stack the turns of (channel, side, side) as (channel, turn, side, side).

    Their order is the same as in the operator.
    """
    return torch.stack([image.rot90(turn, (1, 2)) for turn in range(TURNS)], dim=1)


def whole_picture_domains(copies: int, range_side: int, *, rotations: bool = True) -> CellDomains:
    """Return the domains of a square picture whose only domain cell is the whole picture.

    Args:
        copies: The number of ranges along each side.
        range_side: The side of a range, in pixels.
        rotations: Whether to add the picture's three other turns.
    """
    ranges = Ranges(copies * range_side, range_side)
    return CellDomains(ranges, transforms=transforms(rotations=rotations))


@dataclass(frozen=True)
class Maps:
    """A fractal's affine maps, which do not depend on a resolution. Pixel values are 0 to 1.

    One collage step computes each range as

        Σ weights · turned picture + Σ texture_weights · turned texture + offset + detail

    A negated domain needs no weight of its own, since it is the same as a negative weight.

    Attributes:
        weights: Shape (channel, row, column, turn), with all four turns or only the upright one.
        offsets: Shape (channel, row, column).
        detail: An optional image (channel, height, width) that is added over the whole picture.
        texture: An optional auxiliary domain, (channel, height, width).
        texture_weights: The texture's weights, (channel, row, column, 4).
    """

    weights: Tensor
    offsets: Tensor
    detail: Tensor | None = None
    texture: Tensor | None = None
    texture_weights: Tensor | None = None

    @property
    def channels(self) -> int:
        """1 for grey, or 3 for RGB."""
        return self.weights.shape[0]

    @property
    def copies(self) -> int:
        """The number of ranges along each side."""
        return self.weights.shape[1]

    @property
    def turns(self) -> int:
        """The number of the picture's turns that are used: 1 or 4."""
        return self.weights.shape[3]

    def collage(self, range_side: int) -> Collage:
        """Return the operator for a square image whose ranges are `range_side` px wide."""
        domains = whole_picture_domains(self.copies, range_side, rotations=self.turns > 1)
        offsets = self.offsets.flatten(1)[None]

        def constant_term(scale: int) -> Tensor:
            side = range_side * scale
            if self.texture is None or self.texture_weights is None:
                term = ConstantTerm(domains.ranges, offsets)
            else:
                weights = self.texture_weights.flatten(1, 2)[None]
                patches = quarter_turns(resize(self.texture, (side, side)))[None]
                term = ConstantTerm(domains.ranges, offsets, weights, patches)
            if self.detail is None:
                return term(scale)
            picture_side = side * self.copies
            return term(scale) + resize(self.detail, (picture_side, picture_side))

        return Collage(domains, self.weights.flatten(1, 2)[None], constant_term)
