"""From the codec's collage to colour planes, at any magnification."""

from typing import NamedTuple

import torch
from torch import Tensor

from collage.codec.magnify import magnify
from collage.operator import Collage, NeighbourhoodDomains, Ranges

RANGE = 4
TOLERANCE = 0.5 / 255  # of luma, which is √3 times a grey value: under a third of a level
MAX_STEPS = 80  # enough for the slowest contraction that the weights allow


class Weave(NamedTuple):
    """The collage z = (1 − Σwₙ)·b + Σ wₙ·Dₙ(z). Only luma refers to itself; chroma is its constant term.

    planes: b, (batch, 3, height, width). weights: w, (batch, height/4, width/4, domain).
    """

    planes: Tensor
    weights: Tensor

    def part(self, rows: slice, columns: slice) -> "Weave":
        """The slices count pixels, in whole ranges."""
        down, across = (slice(span.start // RANGE, span.stop // RANGE) for span in (rows, columns))
        return Weave(self.planes[:, :, rows, columns], self.weights[:, down, across])

    def picture(self, scale: int = 1, steps: int | None = None) -> Tensor:
        """The fixed point (batch, 3, scale·height, scale·width), or where `steps` towards it lead from b."""
        luma, chroma = magnify(self.planes, scale).split([1, 2], 1)
        rows = self.weights.shape[1]
        kept = (1 - self.weights.sum(3)).repeat_interleave(RANGE * scale, 2)[:, None, :, None]
        constant = (luma.unflatten(2, (rows, -1)) * kept).flatten(2, 3)
        domains = NeighbourhoodDomains(Ranges((self.planes.shape[2], self.planes.shape[3]), RANGE))
        # Laid out domain by domain once, as every step reads them.
        weights = self.weights.flatten(1, 2).mT.contiguous().mT[:, None]
        collage = Collage(domains, weights, lambda _: constant)
        solution = collage.decode(scale, steps=steps or MAX_STEPS, tolerance=None if steps else TOLERANCE, start=luma)
        return torch.cat([solution.image, chroma], 1)
