"""One level of the quadtree: the learned domains and the codebooks of one size of range."""

import math
from collections.abc import Sequence

import torch
from einops import rearrange
from torch import Tensor, nn

from collage.compressor.network import CHANNELS
from collage.compressor.tuned.network.codebooks import nearest
from collage.operator import ConstantTerm, Ranges


def range_vectors(tiles: Tensor, ranges: Ranges) -> Tensor:
    """Cut tiles (tile, 3, height, width) into (tile, range, sample), with the channels fastest."""
    height, width = ranges.size
    return rearrange(tiles, "b c (i y) (j x) -> b (i j) (y x c)", y=height, x=width)


class Level(nn.Module):
    """The learned domains of one size of range, in colour, each with the codebook of its weight.

    The domains are orthonormal, so the best weights are inner products, and this level's
    hypernetwork is one linear layer.

    Args:
        ranges: The level's ranges.
        widths: The bits of each domain's weight.

    Attributes:
        mean: The mean colour, of shape (3,).
        domains: Shape (domain, height, width, 3).
        codebooks: Shape (domain, entry). The first 2^width entries of a row are in ascending
            order. The rest are padding, and too large ever to be chosen.
    """

    mean: Tensor
    domains: Tensor
    codebooks: Tensor

    def __init__(self, ranges: Ranges, widths: Sequence[int]) -> None:
        super().__init__()
        self.ranges = ranges
        self.widths = widths
        self.register_buffer("mean", torch.zeros(CHANNELS))
        self.register_buffer("domains", torch.zeros(len(widths), *ranges.size, CHANNELS))
        self.register_buffer("codebooks", torch.zeros(len(widths), 2 ** max(widths, default=0)))

    def forward(self, tiles: Tensor) -> tuple[Tensor, Tensor]:
        """Quantise every range of tiles of shape (tile, 3, height, width), in −1..1.

        Returns:
            The symbols, (tile, range, domain), which are indices into the codebooks, and the
            squared error that they leave, (tile, range).
        """
        mean = self.mean.repeat(math.prod(self.ranges.size))
        centred = range_vectors(tiles, self.ranges) - mean
        tiles_by_ranges = centred.shape[:2]

        # Weights and symbols are of shape (domain, tile × range).
        weights = self.domains.flatten(1) @ centred.flatten(0, 1).T
        symbols = nearest(self.codebooks, weights)

        # The domains are orthonormal, so the error follows from the weights, without decoding.
        quantisation_errors = (weights - self.codebooks.gather(1, symbols)).square()
        explained = (weights.square() - quantisation_errors).sum(0).view(tiles_by_ranges)
        energy = torch.linalg.vector_norm(centred, dim=2).square()
        return symbols.T.unflatten(0, tiles_by_ranges), energy - explained

    def term(self, symbols: Tensor, painted: Tensor | None = None) -> ConstantTerm:
        """Return the constant term that symbols of shape (tile, range, domain) stand for.

        Args:
            symbols: Indices into the codebooks.
            painted: What the self-referring domains paint, (tile, 3, range, pixel). Its mean and
                its part along the learned domains are subtracted from the term, because the
                symbols already give those. Self-reference thus adds only what they cannot express.
        """
        tiles, ranges, _ = symbols.shape
        by_domain = symbols.flatten(0, 1).T  # (domain, tile × range)
        entries = self.codebooks.gather(1, by_domain)
        weights = entries.T.unflatten(0, (tiles, ranges))
        offsets = self.mean.view(1, CHANNELS, 1).expand(tiles, CHANNELS, ranges)

        if painted is not None:
            means = painted.mean(3)
            offsets = offsets - means
            centred = painted - means[..., None]
            # b is the tile, c the channel, k the range, p the pixel, and v the learned domain.
            projections = torch.einsum("bckp,vpc->bkv", centred, self.domains.flatten(1, 2))
            weights = weights - projections

        patches = self.domains.movedim(3, 0)[None].contiguous()
        return ConstantTerm(self.ranges, offsets, weights[:, None], patches)
