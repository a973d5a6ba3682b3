"""A fractal's collage, on the unit square: a grid of ranges, each made of the whole picture and its rotations."""

from dataclasses import dataclass

import torch
from torch import Tensor

from collage.operator import CellDomains, Collage, ConstantTerm, Ranges, transforms
from collage.operator.auxiliary import resize


def turned(image: Tensor) -> Tensor:
    """(channel, side, side) to (channel, turn, side, side), in the operator's order."""
    return torch.stack([image.rot90(turn, (1, 2)) for turn in range(4)], 1)


def whole_picture(
    copies: int, cell: int, *, rotations: bool = True, negation: bool = False
) -> CellDomains:
    return CellDomains(
        Ranges(copies * cell, cell), transforms=transforms(rotations=rotations, negation=negation)
    )


@dataclass(frozen=True)
class Maps:
    """Pixel values are 0..1. A negated domain needs no place of its own: it is a negative weight.

    weights: (channel, row, column, turn), with four turns or only the first.
    offsets: (channel, row, column).
    detail: (channel, height, width), added over the whole square.
    texture: (channel, height, width), an auxiliary domain, with `texture_weights` (channel, row, column, 4).
    """

    weights: Tensor
    offsets: Tensor
    detail: Tensor | None = None
    texture: Tensor | None = None
    texture_weights: Tensor | None = None

    @property
    def copies(self) -> int:
        return self.weights.shape[1]

    @property
    def turns(self) -> int:
        return self.weights.shape[3]

    def collage(self, cell: int) -> Collage:
        """The operator on a square image whose ranges have `cell` px a side."""
        domains = whole_picture(self.copies, cell, rotations=self.turns > 1)

        def constant(scale: int) -> Tensor:
            side, auxiliary = cell * scale, []
            if self.texture is not None and self.texture_weights is not None:
                auxiliary = [
                    self.texture_weights.flatten(1, 2)[None],
                    turned(resize(self.texture, (side, side)))[None],
                ]
            term = ConstantTerm(domains.ranges, self.offsets.flatten(1)[None], *auxiliary)(scale)
            return (
                term
                if self.detail is None
                else term + resize(self.detail, (side * self.copies,) * 2)
            )

        return Collage(domains, self.weights.flatten(1, 2)[None], constant)
