"""Self-referring weights that cost no bits: the decoder derives them from a coarse decode."""

import torch
from einops import rearrange
from torch import Tensor, nn

from collage.operator import CellDomains, Ranges, premultiply

MIN_CONTRAST = 1e-2  # about one grey level
MAX_EXPLAINED = 0.999  # caps the squared correlation, so that the likeness stays finite
LOG_CONTRAST_SHIFT = 2  # brings the logarithm of a typical contrast near zero
SHARPNESS = 3  # the factor on the softmax's logits
FEATURES = 3  # for each (range, domain) pair: their likeness, and the contrast of each


class Attention(nn.Module):
    """Each range attends to all cells of twice its side in its tile, by their correlation with it.

    A small network looks at each pair of a range and a domain. It corrects the pair's share, and
    gates the factor that least squares would give the domain.

    Args:
        ranges: The ranges of one level.
        stride: The distance between the cells.
        width: The hidden channels of the network.
    """

    def __init__(self, ranges: Ranges, stride: int, width: int) -> None:
        super().__init__()
        self.domains = CellDomains(ranges, 2 * ranges.size[0], stride)
        self.hidden = nn.Linear(FEATURES, width)
        self.out = nn.Linear(width, 2)  # a correction of the logit, and a gate
        # The gates start at zero, so an untrained attention adds nothing.
        nn.init.zeros_(self.out.weight)
        nn.init.zeros_(self.out.bias)

    def forward(self, tiles: Tensor) -> tuple[Tensor, Tensor]:
        """Weight the domains of tiles of shape (tile, 3, height, width).

        Returns:
            The weights, (tile, 1, range, domain), and what they paint, (tile, 3, range, pixel).
        """
        domains = self.domains.cells(tiles)
        queries = _centred_vectors(self.domains.ranges.split(tiles))
        keys = _centred_vectors(domains)
        range_contrast = _contrast(queries)
        domain_contrast = _contrast(keys)
        sample_count = keys.shape[2]

        # From here on, tensors broadcast to (tile, range, domain).
        products = (queries / range_contrast) @ (keys / domain_contrast).mT
        correlation = products / sample_count
        # The likeness is −log(1 − r²), where 1 − r² is the fraction of variance unexplained.
        likeness = -torch.log1p(-correlation.square().clamp_max(MAX_EXPLAINED))
        features = torch.broadcast_tensors(
            likeness,
            range_contrast.log() + LOG_CONTRAST_SHIFT,
            domain_contrast.mT.log() + LOG_CONTRAST_SHIFT,
        )
        hidden = self.hidden(torch.stack(features, dim=3)).relu()
        corrections, gates = self.out(hidden).float().unbind(3)

        logits = SHARPNESS * (likeness + corrections)
        # Without the gate, this is the least-squares factor from the domain to the range.
        scales = gates * correlation * range_contrast / domain_contrast.mT
        weights = premultiply(logits, scales)[:, None]
        return weights, weights @ domains


def _centred_vectors(cells: Tensor) -> Tensor:
    """Remove each channel's mean, and reshape (tile, 3, cell, pixel) to (tile, cell, sample)."""
    return rearrange(cells - cells.mean(3, keepdim=True), "b c n p -> b n (c p)")


def _contrast(vectors: Tensor) -> Tensor:
    """Return the root mean square of each vector, (tile, cell, 1), kept away from zero."""
    return (vectors.square().mean(2, keepdim=True) + MIN_CONTRAST**2).sqrt()
